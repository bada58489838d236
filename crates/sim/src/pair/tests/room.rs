//! Disks that run short of room.

use lockstep_replica::{Hindrance, Version};
use lockstep_store::Space;

use super::*;

/// The free mebibytes of a disk whose reserve is 512.
const SHORT: u64 = 500;
const TIGHT: u64 = 600;
const AMPLE: u64 = 2000;

fn set_free(disks: &[SimDisk; 2], free: [u64; 2]) {
    for (disk, free) in disks.iter().zip(free) {
        disk.contents().space = Some(Space::new(free << 20, 10 << 30));
    }
}

fn start(disks: &[SimDisk; 2], open: fn(&SimDisk, usize) -> Replica) -> [Replica; 2] {
    let mut pair = [0, 1].map(|at| open(&disks[at], at));
    (0..2).for_each(|at| pair[at].handle_peer_version(IDS[1 - at], Version::NEWEST));
    talk_until_ready(&mut pair).unwrap();
    submit(&mut pair[0], 0);
    talk(&mut pair, 4).unwrap();
    pair
}

fn refuses(replica: &Replica, id: &str) -> bool {
    let updates = vec![Action::Deposit("a", 1).update(id)];
    replica
        .lacks_room_for(&lockstep_replica::Submission::new(updates, Detail::Brief, None))
        .unwrap()
}

#[test]
fn every_member_refuses_new_updates_while_one_is_short() {
    let disks = [SimDisk::default(), SimDisk::default()];
    let mut pair = start(&disks, |disk, at| open(disk, at).unwrap());
    for (free, is_refused) in [(TIGHT, false), (SHORT, true), (TIGHT, false)] {
        set_free(&disks, [AMPLE, free]);
        talk(&mut pair, 30).unwrap();
        for replica in &pair {
            assert_eq!((refuses(replica, "new"), refuses(replica, "0")), (is_refused, false));
            assert!(replica.status().is_ready);
        }
    }
}

#[test]
fn with_failover_a_member_that_is_short_alone_stays_out_until_it_has_room() {
    let disks = [SimDisk::default(), SimDisk::default()];
    let mut pair = start(&disks, open_with_failover);
    set_free(&disks, [AMPLE, SHORT]);
    talk(&mut pair, 30).unwrap();
    assert_eq!(*pair[0].charter().members(), [IDS[0]].into());
    assert!(!refuses(&pair[0], "1"));
    submit(&mut pair[0], 1);
    talk(&mut pair, 60).unwrap();
    assert_eq!(pair.each_ref().map(Replica::applied), [2, 1]);
    assert_eq!(pair[1].status().hindrance, Some(Hindrance::NoRoom));

    set_free(&disks, [AMPLE, TIGHT]);
    talk(&mut pair, 10).unwrap();
    talk_until_ready(&mut pair).unwrap();
    assert_eq!((pair[1].applied(), pair[0].charter().members().len()), (2, 2));
}

#[test]
fn disks_that_fill_up_together_all_stay_members() {
    let disks = [SimDisk::default(), SimDisk::default()];
    let mut pair = start(&disks, open_with_failover);
    set_free(&disks, [TIGHT, SHORT]);
    talk(&mut pair, 60).unwrap();
    assert!(pair[0].charter().members().len() == 2 && refuses(&pair[0], "1"));

    // One that has left for a restart comes back, unless half its reserve is gone.
    pair[1].leave();
    talk(&mut pair, 8).unwrap();
    submit(&mut pair[0], 1);
    set_free(&disks, [TIGHT, SHORT / 2]);
    pair[1] = open_with_failover(&disks[1], 1);
    talk(&mut pair, 60).unwrap();
    assert_eq!(pair.each_ref().map(Replica::applied), [2, 1]);
    set_free(&disks, [TIGHT, SHORT]);
    talk_until_ready(&mut pair).unwrap();
    assert!(pair[1].applied() == 2 && pair[0].charter().members().len() == 2);
}
