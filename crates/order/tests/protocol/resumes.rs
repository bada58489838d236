//! A replica that is resumed from a snapshot of its memory. A clone of its orderer is such a snapshot.

use lockstep_clock::Vector;
use lockstep_order::{Ack, Batch, BatchHash, Epochs, Orderer, Stance};

use crate::cluster::{running, stamp};
use crate::{NY, SF};

fn store(orderer: &mut Orderer, batch: &Batch) {
    orderer.handle_batch(batch.clone()).expect("an honest batch");
    orderer.handle_synced();
}

fn hashed_ack(orderer: &Orderer) -> (Ack, Vec<BatchHash>) {
    let ack = orderer.ack().expect("a running replica");
    let hashes = orderer.hashes_for(&ack);
    (ack, hashes)
}

/// sf, which has stamped two batches, and has then withheld them.
fn withholding() -> (Orderer, [Batch; 2]) {
    let mut sf = running(1, 2, 1);
    let batches = ["first", "second"].map(|payload| stamp(&mut sf, payload));
    sf.stop_running();
    sf.withhold(0);
    assert_eq!((sf.stance(), sf.withheld()), (Stance::Starting, &batches[..]));
    assert_eq!((sf.received().counts().total(), sf.queue().count()), (0, 0));
    (sf, batches)
}

#[test]
fn a_plain_ack_counts_for_another_batch_and_a_hashed_one_does_not() {
    let (mut sf, mut ny) = (running(1, 2, 1), running(2, 2, 1));
    let mut resumed = sf.clone();
    let deposit = stamp(&mut sf, "deposit");
    stamp(&mut resumed, "withdrawal");
    store(&mut ny, &deposit);
    let (ack, hashes) = hashed_ack(&ny);

    assert!(!resumed.handle_hashed_ack(NY, &ack, &hashes));
    assert!(!resumed.handle_hashed_ack(NY, &ack, &[]));
    assert_eq!(resumed.poll_apply(), None);
    assert!(resumed.handle_ack(NY, &ack) && resumed.poll_apply().is_some());

    assert!(sf.handle_hashed_ack(NY, &ack, &hashes));
    assert_eq!(sf.poll_apply(), Some(deposit));
}

#[test]
fn a_hashed_ack_that_comes_first_is_checked_when_its_batch_arrives() {
    for is_the_same in [true, false] {
        let (mut sf, mut ny) = (running(1, 2, 1), running(2, 2, 1));
        let other = stamp(&mut sf.clone(), "withdrawal");
        let deposit = stamp(&mut sf, "deposit");
        let (ack, hashes) = hashed_ack(&sf);
        assert!(ny.handle_hashed_ack(SF, &ack, &hashes));
        assert!(!ny.handle_hashed_ack(SF, &ack, &hashes));
        store(&mut ny, if is_the_same { &deposit } else { &other });
        assert_eq!(ny.poll_apply().is_some(), is_the_same);
    }
}

#[test]
fn a_hashed_ack_may_cover_batches_that_were_applied_long_ago() {
    let (mut sf, mut ny) = (running(1, 2, 1), running(2, 2, 1));
    let [first, second] = ["first", "second"].map(|payload| stamp(&mut sf, payload));
    store(&mut ny, &first);
    let (ack, hashes) = hashed_ack(&ny);
    sf.handle_decided(second.vector());
    while sf.poll_apply().is_some() {}
    assert!(sf.handle_hashed_ack(NY, &ack, &hashes));
}

#[test]
fn a_withheld_batch_comes_back_if_a_peer_has_it() {
    let (mut sf, [first, second]) = withholding();
    let mut ny = running(2, 2, 1);
    sf.reinstate_known(&ny.status());
    assert_eq!(sf.withheld().len(), 2);

    store(&mut ny, &first);
    sf.reinstate_known(&ny.status());
    assert!(sf.queue().eq([&first]));
    sf.handle_batch(second.clone()).unwrap();
    assert!(sf.queue().eq([&first, &second]) && sf.unsynced().is_empty());
    assert!(sf.poll_voided().is_empty());
}

#[test]
fn withheld_batches_are_void_once_another_has_their_count() {
    let (mut sf, batches) = withholding();
    let rival = stamp(&mut running(1, 2, 1), "from before the resume");
    store(&mut sf, &rival);
    assert_eq!(sf.poll_voided(), batches);
    sf.reinstate_all();
    assert!(sf.queue().eq([&rival]) && sf.poll_voided().is_empty());
}

#[test]
fn withheld_batches_are_void_once_a_later_one_is_applied() {
    let (mut sf, batches) = withholding();
    let later = stamp(&mut running(2, 2, 1), "interest");
    store(&mut sf, &later);
    assert!(sf.poll_voided().is_empty());
    sf.handle_decided(later.vector());
    assert_eq!((sf.poll_apply(), sf.poll_voided()), (Some(later), batches.to_vec()));
}

#[test]
fn a_withheld_batch_outlasts_its_epoch_only_if_the_cut_counts_it() {
    let (mut sf, [first, _]) = withholding();
    sf.handle_epochs(sf.epochs().force(first.vector().clone(), [SF].into()), true).unwrap();
    assert_eq!((sf.poll_apply(), sf.withheld()), (None, std::slice::from_ref(&first)));
    sf.reinstate_all();
    assert_eq!(sf.poll_apply(), Some(first));
}

#[test]
fn a_batch_is_not_withheld_if_it_is_known_to_be_sound() {
    let (mut sf, mut ny) = (running(1, 2, 1), running(2, 2, 1));
    let batches = ["a", "b", "c", "d"].map(|payload| stamp(&mut sf, payload));
    let withheld = |mut sf: Orderer, sound| {
        sf.withhold(sound);
        sf.withheld().len()
    };
    assert_eq!([0, 1, 4].map(|sound| withheld(sf.clone(), sound)), [4, 3, 0]);

    store(&mut ny, &batches[0]);
    store(&mut sf, &stamp(&mut ny, "an effect of a"));
    assert_eq!(withheld(sf.clone(), 0), 3);
    sf.handle_decided(batches[1].vector());
    assert_eq!(withheld(sf, 0), 2);

    let mut alone = running(1, 1, 1);
    stamp(&mut alone, "as good as applied");
    assert_eq!(withheld(alone, 0), 0);
}

#[test]
fn a_later_cut_clips_the_earlier_ones() {
    let cut = |sf, ny| Vector::from_iter([(SF, sf), (NY, ny)]);
    let epochs = Epochs::from_cuts(vec![cut(1, 5), cut(4, 6), cut(3, 4)], [SF].into());
    assert_eq!(epochs.cuts(), [cut(1, 4), cut(3, 4), cut(3, 4)]);
    assert_eq!(epochs.current().get(), 4);
}

#[test]
fn a_hashed_ack_names_each_batch_of_its_window_and_the_last_applied_one() {
    let (mut sf, mut ny) = (running(1, 2, 8), running(2, 2, 8));
    let mut resumed = sf.clone();
    let [first, second] = ["first", "second"].map(|payload| stamp(&mut sf, payload));
    store(&mut ny, &first);
    let (ack, hashes) = hashed_ack(&ny);
    let other = stamp(&mut resumed, "other");
    resumed.handle_decided(other.vector());
    assert_eq!(resumed.poll_apply(), Some(other));
    assert!(!resumed.handle_hashed_ack(NY, &ack, &hashes));

    store(&mut ny, &second);
    let interest = stamp(&mut ny, "interest");
    assert_eq!(hashed_ack(&ny).1, [second.hash(), interest.hash()]);
}

#[test]
fn only_so_many_hashed_acks_wait_for_their_batches() {
    let (mut sf, mut ny) = (running(1, 2, 100), running(2, 2, 1));
    let mut stamp_and_ack = || (stamp(&mut sf, "deposit"), hashed_ack(&sf));
    let (batches, acks): (Vec<_>, Vec<_>) = (0..70).map(|_| stamp_and_ack()).unzip();
    assert!(!ny.handle_hashed_ack(SF, &acks[0].0, &[]));
    assert!(acks.iter().all(|(ack, hashes)| ny.handle_hashed_ack(SF, ack, hashes)));

    // The last ack has replaced those after the 63rd.
    batches[..69].iter().for_each(|batch| store(&mut ny, batch));
    assert_eq!(std::iter::from_fn(|| ny.poll_apply()).count(), 63);
    store(&mut ny, &batches[69]);
    assert_eq!(std::iter::from_fn(|| ny.poll_apply()).count(), 7);
}
