//! A batch that is sent before its sync.

use lockstep_replica::{Hindrance, Version};

use super::*;

fn start(disks: &[SimDisk; 2], version: Version) -> [Replica; 2] {
    let mut pair = open_pair(disks);
    (0..2).for_each(|at| pair[at].handle_peer_version(IDS[1 - at], version));
    talk_until_ready(&mut pair).unwrap();
    submit(&mut pair[0], 0);
    pair[0].stamp().unwrap();
    pair
}

#[test]
fn a_replica_that_crashes_before_the_sync_fetches_its_batch_and_is_not_taken_for_an_older_copy() {
    for earlier in 0..2 {
        let disks = Default::default();
        let mut pair = start(&disks, Version::NEWEST);
        // An earlier batch that is stored and not applied is withheld after the start.
        if earlier > 0 {
            pair[0].commit().unwrap();
            submit(&mut pair[0], 1);
            pair[0].stamp().unwrap();
        }
        while let Some((_, message)) = pair[0].poll_message() {
            pair[1].handle_message(IDS[0], RunId::new(RUN), &message).unwrap();
        }
        pair[1].commit().unwrap();
        assert_eq!(pair[1].received().total(), earlier + 1);

        pair[0] = open(&disks[0], 0).unwrap();
        assert_eq!(pair[0].status().queued, earlier);
        for message in turn(&mut pair[1]).unwrap() {
            pair[0].handle_message(IDS[1], RunId::new(RUN), &message).unwrap();
        }
        assert_ne!(pair[0].status().hindrance, Some(Hindrance::RolledBack));
        talk_until_ready(&mut pair).unwrap();
        talk(&mut pair, 4).unwrap();
        assert_eq!(pair.each_ref().map(Replica::applied), [earlier + 1; 2]);
    }
}

/// Release 0.1.0 would take a peer's extra batch for a sign of an older copy.
#[test]
fn at_version_1_a_batch_is_sent_only_after_its_sync() {
    let mut pair = start(&Default::default(), Version::FIRST);
    assert_eq!(pair[0].poll_message(), None);
    pair[0].commit().unwrap();
    assert!(pair[0].poll_message().is_some_and(|(_, it)| crate::encoding::has_batches(&it)));
}
