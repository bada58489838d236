//! The protocol, told as stories.

mod cluster;
mod epochs;
mod resumes;

use std::collections::VecDeque;

use cluster::{Cluster, running, stamp, starting};
use lockstep_clock::ReplicaId;
use lockstep_order::{Batch, Violation};
use proptest::prelude::*;
use proptest::sample::Index;
use proptest::test_runner::RngSeed;

const SF: ReplicaId = ReplicaId::new(1);
const NY: ReplicaId = ReplicaId::new(2);

#[test]
fn a_lone_replica_applies_at_once() {
    let mut sites = Cluster::of(["sf"]);
    sites.submit("sf", "deposit");
    assert_eq!(sites.applied("sf"), ["deposit"]);
}

#[test]
fn a_deposit_and_interest_race_as_the_manual_tells_it() {
    let mut sites = Cluster::of(["sf", "ny"]);
    sites.submit("sf", "deposit");
    sites.submit("ny", "interest");
    sites.deliver_updates("ny", "sf");
    sites.deliver_acks("ny", "sf");
    assert!(sites.applied("sf").is_empty());

    sites.deliver_acks("sf", "ny");
    sites.deliver_updates("sf", "ny");
    assert_eq!(sites.applied("ny"), ["deposit"]);
    sites.deliver_acks("ny", "sf");
    assert_eq!(sites.applied("sf"), ["deposit", "interest"]);
    sites.deliver_acks("sf", "ny");
    assert_eq!(sites.applied("ny"), ["deposit", "interest"]);
}

#[test]
fn an_ack_from_the_head_does_not_cover_a_later_stamp() {
    let mut sites = Cluster::of(["sf", "ny"]);
    sites.submit("sf", "deposit");
    sites.submit("ny", "interest");
    sites.deliver_updates("ny", "sf");
    sites.deliver_acks("ny", "sf");
    sites.deliver_acks("sf", "ny");
    assert!(sites.applied("ny").is_empty());

    sites.settle();
    assert_eq!(sites.applied("sf"), ["deposit", "interest"]);
    assert_eq!(sites.applied("ny"), ["deposit", "interest"]);
}

#[test]
fn an_ack_that_overtakes_an_update_cannot_reorder_it() {
    // With a window of 1, sf could not acknowledge the interest before ny had the deposit.
    let mut sites = Cluster::with_window(&["sf", "ny"], 8);
    sites.submit("sf", "deposit");
    sites.submit("ny", "interest");
    sites.deliver_updates("ny", "sf");
    sites.deliver_acks("sf", "ny");
    assert_eq!(sites.acked("sf"), 2);
    assert_eq!(sites.queued("ny"), ["interest"]);
    assert!(sites.applied("ny").is_empty());

    sites.deliver_updates("sf", "ny");
    assert_eq!(sites.applied("ny"), ["deposit", "interest"]);
}

#[test]
fn by_default_only_the_head_is_acknowledged() {
    let mut sites = Cluster::of(["sf", "ny", "ldn"]);
    sites.submit("sf", "first");
    sites.submit("sf", "second");
    sites.deliver_updates("sf", "ny");
    assert_eq!(sites.queued("ny"), ["first", "second"]);
    assert_eq!(sites.acked("ny"), 1);
}

#[test]
fn one_silent_member_holds_everyone_up() {
    let mut sites = Cluster::of(["sf", "ny", "ldn"]);
    sites.submit("sf", "deposit");
    sites.deliver_updates("sf", "ny");
    sites.deliver_acks("sf", "ny");
    sites.deliver_acks("ny", "sf");
    assert!(sites.applied("sf").is_empty() && sites.applied("ny").is_empty());

    sites.settle();
    assert_eq!(sites.applied("ldn"), ["deposit"]);
}

#[test]
fn a_replica_tells_whose_acks_it_has_and_whose_it_waits_for() {
    let [mut sf, mut ny] = [1, 2].map(|me| running(me, 3, 1));
    let deposit = stamp(&mut sf, "deposit");
    ny.handle_batch(deposit.clone()).unwrap();
    ny.handle_synced();
    assert_eq!(sf.acks_of(&deposit).count(), 0);

    let ack = ny.poll_ack().unwrap();
    assert_eq!([sf.handle_ack(NY, &ack), sf.handle_ack(NY, &ack)], [true, false]);
    assert!(sf.poll_ack().is_some() && sf.poll_ack().is_none());
    assert_eq!(Vec::from_iter(sf.acks_of(&deposit)), [NY, SF]);
    assert_eq!(Vec::from_iter(sf.awaited()), [ReplicaId::new(3)]);
}

#[test]
fn a_batch_that_leaves_the_hold_back_frees_only_its_own_room() {
    let (mut sf, mut ny) = (running(1, 2, 1), running(2, 2, 1));
    let all = Vec::from_iter((0..14).map(|_| stamp(&mut sf, &"x".repeat(4 << 20))));
    // Eight fill the room. One leaves it, and then only the first of two more fits.
    for at in [1, 3, 4, 5, 6, 7, 8, 9, 0, 10, 11, 2] {
        ny.handle_batch(all[at].clone()).unwrap();
    }
    assert_eq!(ny.received().counts().get(SF), 11);
}

#[test]
#[allow(deprecated)]
fn the_names_of_release_0_1_0_still_work() {
    let (mut sf, mut ny) = (running(1, 2, 1), starting(2, 2, 1));
    let deposit = stamp(&mut sf, "deposit");
    ny.handle_batch(deposit.clone()).unwrap();
    ny.handle_synced();
    ny.handle_report(SF, &sf.report()).unwrap();
    assert!(ny.start());
    ny.handle_settled(deposit.vector());
    assert_eq!(ny.poll_apply().as_ref(), Some(&deposit));
    assert_eq!(ny.applied().counts(), deposit.vector());
}

#[test]
fn the_hold_back_is_bounded_in_batches_and_in_bytes() {
    for (sent, size, kept) in [(1030, 0, 1024), (12, 4 << 20, 8)] {
        let (mut sf, mut ny) = (running(1, 2, 1), running(2, 2, 1));
        // The second time shows that the room is free again.
        for _ in 0..2 {
            let first = stamp(&mut sf, "first");
            let early = Vec::from_iter((0..sent).map(|_| stamp(&mut sf, &"x".repeat(size))));
            // A repeat takes no room.
            for batch in [&early[0], &early[0]].into_iter().chain(&early).chain([&first]) {
                ny.handle_batch(batch.clone()).unwrap();
            }
            assert_eq!(ny.unsynced().len(), 1 + kept);
            early.into_iter().for_each(|batch| ny.handle_batch(batch).unwrap());
            ny.handle_synced();
        }
    }
}

#[test]
fn an_effect_is_held_back_until_its_cause_arrives() {
    let mut sites = Cluster::of(["sf", "ny", "ldn"]);
    sites.submit("sf", "cause");
    sites.deliver_updates("sf", "ny");
    sites.submit("ny", "effect");
    sites.deliver_updates("ny", "ldn");
    assert!(sites.queued("ldn").is_empty());

    sites.deliver_updates("sf", "ldn");
    assert_eq!(sites.queued("ldn"), ["cause", "effect"]);
}

#[test]
fn nothing_is_acknowledged_before_it_is_on_disk() {
    let (mut sf, mut ny) = (running(1, 2, 1), running(2, 2, 1));
    ny.handle_batch(stamp(&mut sf, "deposit")).unwrap();
    ny.handle_ack(SF, &sf.poll_ack().unwrap());
    assert_eq!((ny.poll_ack(), ny.poll_apply()), (None, None));

    ny.handle_synced();
    assert_eq!(ny.poll_ack().unwrap().counts.get(SF), 1);
    assert!(ny.poll_apply().is_some());
}

#[test]
fn a_replica_that_lost_its_own_batch_fetches_it_before_it_stamps() {
    let mut ny = running(2, 2, 1);
    let lost = stamp(&mut running(1, 2, 1), "deposit");
    ny.handle_batch(lost.clone()).unwrap();

    let mut sf = starting(1, 2, 1);
    assert!(!sf.start());
    sf.handle_status(NY, &ny.status()).unwrap();
    assert!(!sf.start());
    assert_eq!((sf.stamp(b"too soon"), sf.ack()), (None, None));

    sf.handle_batch(lost.clone()).unwrap();
    sf.handle_synced();
    assert!(sf.start());
    let next = stamp(&mut sf, "withdrawal");
    assert!(next.stamp() > lost.stamp() && next.count() == 2);
}

#[test]
fn a_decided_prefix_needs_no_acks_but_all_of_its_batches() {
    let (mut sf, mut ny) = (running(1, 3, 1), running(2, 3, 1));
    let (first, second) = (stamp(&mut sf, "first"), stamp(&mut ny, "second"));
    let prefix = [(SF, 1), (NY, 1)].into_iter().collect();

    let mut ldn = starting(3, 3, 1);
    ldn.handle_batch(second.clone()).unwrap();
    ldn.handle_synced();
    ldn.handle_decided(&prefix);
    assert_eq!(ldn.poll_apply(), None);

    ldn.handle_batch(first.clone()).unwrap();
    ldn.handle_decided(&prefix);
    assert_eq!(ldn.poll_apply(), None);
    ldn.handle_synced();
    assert_eq!((ldn.poll_apply(), ldn.poll_apply()), (Some(first), Some(second)));
}

#[test]
fn two_batches_with_one_count_are_noticed_wherever_they_meet() {
    let (mut sf, mut twin, mut ny) = (running(1, 2, 1), running(1, 2, 1), running(2, 2, 1));
    ny.handle_batch(stamp(&mut sf, "deposit")).unwrap();
    let fork = Err(Violation::Fork { origin: SF, count: 1 });

    assert_eq!(ny.handle_batch(stamp(&mut twin, "withdrawal")), fork);
    assert_eq!(ny.handle_status(SF, &twin.status()), fork);
    assert_eq!(ny.handle_batch(stamp(&mut twin, "built on it")), fork);
    assert_eq!(twin.handle_status(NY, &ny.status()), fork, "the one that is ahead sees it too");
}

#[test]
fn batches_are_equal_only_if_their_bytes_are() {
    let [deposit, withdrawal] =
        ["deposit", "withdrawal"].map(|it| stamp(&mut running(1, 2, 1), it));
    assert_ne!(deposit, withdrawal);
    assert_eq!(deposit.hash().as_bytes(), blake3::hash(deposit.bytes()).as_bytes());
    assert_eq!(postcard::from_bytes(&postcard::to_stdvec(&deposit).unwrap()), Ok(deposit));
}

#[test]
fn a_running_replica_refuses_a_batch_stamped_in_its_name() {
    let forged = stamp(&mut running(1, 2, 1), "withdrawal");
    let refusal = Violation::Impostor { stamp: forged.stamp() };
    assert_eq!(running(1, 2, 1).handle_batch(forged), Err(refusal));
}

#[test]
fn a_batch_whose_place_has_gone_by_is_refused() {
    let mut ny = running(2, 3, 1);
    let applied = stamp(&mut ny, "interest");
    ny.handle_decided(applied.vector());
    assert!(ny.poll_apply().is_some());

    let late = stamp(&mut running(1, 3, 1), "deposit");
    let refusal = Violation::Late { stamp: late.stamp(), applied: applied.stamp() };
    assert_eq!(ny.handle_batch(late), Err(refusal));
}

#[test]
fn a_site_that_began_earlier_does_not_keep_its_lead() {
    let (mut sf, mut ny) = (running(1, 2, 64), running(2, 2, 64));
    let mut to_ny: VecDeque<_> = (0..3).map(|_| stamp(&mut sf, "early")).collect();
    let mut to_sf = VecDeque::new();
    let mut leads = Vec::new();
    // Both now write at one rate, and a batch is three turns on its way.
    for turn in 0..10 {
        ny.handle_batch(to_ny.pop_front().unwrap()).unwrap();
        to_sf.pop_front_if(|_| turn >= 3).into_iter().for_each(|it| sf.handle_batch(it).unwrap());
        let [west, east] = [&mut sf, &mut ny].map(|site| stamp(site, "later"));
        leads.push(west.stamp().time.get() - east.stamp().time.get());
        to_ny.push_back(west);
        to_sf.push_back(east);
    }
    assert_eq!(leads, [2, 1, 0, 0, 0, 0, 0, 0, 0, 0]);
}

#[test]
fn an_absurd_stamp_does_not_move_the_clock() {
    let stamped_at = |time: u64| {
        let header = (1u64, (time, 1u32), vec![(1u32, 1u64)], [0u8; 32]);
        Batch::decode(postcard::to_stdvec(&header).unwrap().into()).unwrap()
    };
    for absurd in [65_537, u64::MAX].map(stamped_at) {
        let mut ny = running(2, 2, 1);
        assert_eq!(ny.handle_batch(absurd.clone()), Err(Violation::Leap { stamp: absurd.stamp() }));
        assert_eq!(stamp(&mut ny, "deposit").stamp().time.get(), 1);
    }
    assert_eq!(running(2, 2, 1).handle_batch(stamped_at(65_536)), Ok(()));
}

#[test]
fn what_a_peer_sent_before_it_restarted_is_not_released_afterwards() {
    let (mut sf, mut ny) = (running(1, 2, 1), running(2, 2, 1));
    let (kept, lost) = (stamp(&mut sf, "kept"), stamp(&mut sf, "lost"));
    ny.handle_batch(lost).unwrap();
    ny.handle_peer_restart(SF);
    ny.handle_status(SF, &starting(1, 2, 1).status()).unwrap();
    ny.handle_batch(kept.clone()).unwrap();
    assert_eq!(ny.unsynced(), [kept]);
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn links_that_reorder_and_repeat_still_give_one_order(
        size in 1..=5usize,
        window in 1..=4usize,
        steps in prop::collection::vec((0..8u8, any::<Index>()), 0..200),
    ) {
        let names = &["a", "b", "c", "d", "e"][..size];
        let mut sites = Cluster::with_window(names, window);
        let mut submitted = 0;
        for (action, choice) in steps {
            if action == 0 || sites.in_flight.is_empty() {
                submitted += 1;
                sites.submit(names[choice.index(size)], &submitted.to_string());
            } else if action == 1 {
                sites.deliver(choice.get(&sites.in_flight).clone());
            } else {
                let message = sites.in_flight.remove(choice.index(sites.in_flight.len()));
                sites.deliver(message);
            }
        }
        sites.settle();
        prop_assert_eq!(sites.applied("a").len(), submitted);
        for name in names {
            prop_assert_eq!(sites.applied(name), sites.applied("a"));
        }
    }

    #[test]
    fn any_bytes_are_refused_or_survive_being_handled(bytes in prop::collection::vec(0..3u8, 0..60)) {
        if let Ok(batch) = Batch::decode(bytes.clone().into()) {
            prop_assert_eq!(&batch.bytes()[..], &bytes[..]);
            let _ = running(1, 2, 1).handle_batch(batch);
        }
    }
}
