//! Changing the members.

use std::num::NonZeroUsize;

use lockstep_clock::{ReplicaId, Vector};
use lockstep_order::{Batch, Epochs, Frontier, Orderer, Violation};

use crate::cluster::{running, stamp};
use crate::{NY, SF};

const LDN: ReplicaId = ReplicaId::new(3);

fn three() -> [Orderer; 3] {
    [1, 2, 3].map(|me| running(me, 3, 1))
}

fn store(orderer: &mut Orderer, batch: &Batch) {
    orderer.handle_batch(batch.clone()).expect("an honest batch");
    orderer.handle_synced();
}

/// The next epoch, of these two.
fn propose(sf: &Orderer, ny: &Orderer) -> Option<Epochs> {
    sf.epochs().propose([SF, NY].into(), &[(SF, &sf.status()), (NY, &ny.status())].into())
}

fn go_on_without_ldn(sf: &mut Orderer, ny: &mut Orderer) -> Epochs {
    sf.freeze();
    ny.freeze();
    let next = propose(sf, ny).expect("both hold the cut");
    sf.handle_epochs(next.clone(), true).expect("a sound cut");
    ny.handle_epochs(next.clone(), true).expect("a sound cut");
    sf.handle_status(NY, &ny.status()).expect("one history");
    ny.handle_status(SF, &sf.status()).expect("one history");
    assert!(sf.start() && ny.start());
    next
}

#[test]
fn a_frozen_member_neither_stamps_nor_acknowledges() {
    let [mut sf, mut ny, _] = three();
    ny.freeze();
    store(&mut ny, &stamp(&mut sf, "deposit"));
    assert_eq!((ny.stamp(b"interest"), ny.poll_ack(), ny.start()), (None, None, false));
}

#[test]
fn an_epoch_is_proposed_only_once_all_who_stay_are_frozen_and_hold_the_cut() {
    let [mut sf, mut ny, mut ldn] = three();
    let last_batch = stamp(&mut ldn, "deposit");
    sf.freeze();
    assert_eq!(propose(&sf, &ny), None);

    ny.freeze();
    store(&mut sf, &last_batch);
    assert_eq!(propose(&sf, &ny), None);

    store(&mut ny, &last_batch);
    go_on_without_ldn(&mut sf, &mut ny);
    assert_eq!([sf.poll_apply(), ny.poll_apply()], [Some(last_batch.clone()), Some(last_batch)]);
}

#[test]
fn a_batch_that_missed_the_cut_is_never_applied_however_late_it_comes() {
    let [mut sf, mut ny, mut ldn] = three();
    let stranded = stamp(&mut ldn, "deposit");
    let next = go_on_without_ldn(&mut sf, &mut ny);

    store(&mut sf, &stranded);
    ldn.handle_epochs(next, true).unwrap();
    assert_eq!((sf.queue().count(), ldn.queue().count()), (0, 0));
    assert_eq!(ldn.received().counts().get(LDN), 0);
}

#[test]
fn an_ack_of_an_ended_epoch_does_not_count() {
    let [mut sf, mut ny, _] = three();
    let (mut sf_before, mut ny_before) = (sf.clone(), ny.clone());
    store(&mut ny_before, &stamp(&mut sf_before, "dropped"));
    go_on_without_ldn(&mut sf, &mut ny);

    stamp(&mut sf, "with the same count");
    sf.handle_ack(NY, &ny_before.poll_ack().unwrap());
    assert_eq!(sf.poll_apply(), None);
}

#[test]
fn a_wiped_member_vouches_for_nothing() {
    let blank = |me| {
        let epochs = Epochs::first([SF, NY].into());
        Orderer::new(me, epochs, false, NonZeroUsize::MIN, Frontier::default())
    };
    let (mut sf, mut ny) = (blank(SF), blank(NY));
    sf.freeze();
    ny.freeze();
    assert_eq!(propose(&sf, &ny), None);

    let mut restarted = crate::cluster::starting(1, 2, 1);
    restarted.handle_status(NY, &ny.status()).unwrap();
    assert!(!restarted.start());
}

#[test]
fn a_cut_that_leaves_out_an_applied_batch_is_refused() {
    let mut solo = running(1, 1, 1);
    stamp(&mut solo, "deposit");
    assert!(solo.poll_apply().is_some());
    let (epoch, next) =
        (solo.epochs().current(), solo.epochs().force(Vector::default(), [SF].into()));
    assert_eq!(solo.handle_epochs(next, true), Err(Violation::Severed { epoch }));
}

#[test]
fn epochs_of_another_history_are_refused() {
    let cut = |sf, ny| Vector::from_iter([(SF, sf), (NY, ny)]);
    let first = Epochs::first([SF, NY].into());
    let [ours, theirs] = [cut(1, 0), cut(0, 1)].map(|cut| first.force(cut, [SF].into()));
    let [our_next, their_next] = [&ours, &theirs].map(|it| it.force(cut(1, 1), [SF].into()));
    assert_eq!(our_next.current().get(), 3);
    assert!(first.follows(&first) && our_next.follows(&ours) && !first.follows(&ours));

    let mut ny = Orderer::new(NY, ours, true, NonZeroUsize::MIN, Frontier::default());
    let epoch = ny.epochs().current();
    assert_eq!(ny.handle_epochs(their_next, true), Err(Violation::Severed { epoch }));
    assert_eq!(ny.handle_epochs(our_next, true), Ok(()));
}

#[test]
fn a_member_that_lacks_the_last_cut_neither_starts_nor_ends_its_epoch() {
    let deposit = stamp(&mut running(3, 3, 1), "deposit");
    let epochs = Epochs::first([SF, LDN].into()).force(deposit.vector().clone(), [SF].into());
    let mut sf = Orderer::new(SF, epochs, true, NonZeroUsize::MIN, Frontier::default());
    let mut frozen = sf.clone();
    frozen.freeze();
    assert_eq!(frozen.epochs().propose([SF].into(), &[(SF, &frozen.status())].into()), None);
    assert!(!sf.start());

    store(&mut sf, &deposit);
    assert!(sf.start());
}
