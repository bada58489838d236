//! Members that hold the others up, or disagree with them.

use lockstep_replica::Hindrance;

use super::*;
use crate::encoding::has_batches;

#[test]
fn books_that_differ_stop_the_replicas() {
    let disks = [SimDisk::default(), SimDisk::default()];
    add_history(&disks, 0..3);
    disks[0].contents().forgets_ids = true;
    let mut pair = open_pair(&disks);
    talk_until_ready(&mut pair).unwrap();
    submit(&mut pair[0], 0);
    assert!(matches!(talk(&mut pair, 10), Err(Fault::Diverged { .. })));
}

#[test]
fn a_member_that_reports_and_never_acks_is_left_out() {
    for (healthy, victim) in [(0, 1), (1, 0)] {
        let mut pair = [0, 1].map(|at| open_with_failover(&SimDisk::default(), at));
        talk_until_ready(&mut pair).unwrap();
        submit(&mut pair[healthy], 0);
        talk_with_loss(&mut pair, 30, |from, it| from != victim && has_batches(it)).unwrap();
        assert_eq!(*pair[healthy].charter().members(), [IDS[healthy]].into());
        assert_eq!(pair[healthy].applied(), 1);
    }
}

#[test]
fn without_failover_nobody_is_ready_while_a_member_never_acks() {
    let mut pair = open_pair(&[SimDisk::default(), SimDisk::default()]);
    talk_until_ready(&mut pair).unwrap();
    submit(&mut pair[0], 0);
    talk_with_loss(&mut pair, 30, |_, message| has_batches(message)).unwrap();
    for status in pair.each_ref().map(Replica::status) {
        assert_eq!((status.is_ready, status.hindrance), (false, Some(Hindrance::Stalled)));
    }
    talk_until_ready(&mut pair).unwrap();
    assert_eq!(pair.each_ref().map(Replica::applied), [1, 1]);
}

#[test]
fn when_two_histories_meet_both_stop_and_say_what_each_has() {
    // The first replica goes on alone, and the second follows it. Then both are put back, and the
    // first goes on differently. At last the second gets its newer copy back.
    let disks = [SimDisk::default(), SimDisk::default()];
    let mut pair = sole_member_and_follower(&disks);
    let older = disks.each_ref().map(|disk| disk.contents().clone());
    submit(&mut pair[0], 0);
    talk(&mut pair, 4).unwrap();
    let newer = disks[1].contents().clone();
    (0..2).for_each(|at| *disks[at].contents() = older[at].clone());
    let mut pair = [0, 1].map(|at| open_with_failover(&disks[at], at));
    talk_until_ready(&mut pair).unwrap();
    (1..3).for_each(|id| submit(&mut pair[0], id));
    talk(&mut pair, 4).unwrap();

    *disks[1].contents() = newer;
    pair[1] = open_with_failover(&disks[1], 1);
    let first = talk(&mut pair, 4).unwrap_err().to_string();
    let mut messages = pair[0].conflict_messages().into_iter();
    let second =
        messages.try_for_each(|(_, it)| pair[1].handle_message(IDS[0], RunId::new(RUN), &it));
    for said in [first, second.unwrap_err().to_string()] {
        assert!(said.contains("1 has 2 entries") && said.contains("2 has 1 entries"), "{said}");
    }
}

#[test]
fn a_member_that_goes_on_reporting_while_its_checkpoint_hangs_is_left_out() {
    let mut pair = [0, 1].map(|at| open_with_failover(&SimDisk::default(), at));
    let mut hung = None;
    for id in 0..60 {
        submit(&mut pair[0], id);
        for from in [0, 1] {
            if from == 1 {
                pair[1].commit().unwrap();
                hung = hung.or(pair[1].poll_checkpoint());
            }
            for message in turn(&mut pair[from]).unwrap() {
                pair[1 - from].handle_message(IDS[from], RunId::new(RUN), &message).unwrap();
            }
        }
        decide(&mut pair, 0).unwrap();
    }
    assert_eq!(*pair[0].charter().members(), [IDS[0]].into());
    assert!(pair[0].applied() > pair[1].applied() + 20);
}

#[test]
fn a_member_that_is_restarted_again_and_again_on_a_full_disk_is_left_out() {
    let disks = [SimDisk::default(), SimDisk::default()];
    add_history(&disks, 0..3);
    let mut pair = [0, 1].map(|at| open_with_failover(&disks[at], at));
    talk_until_ready(&mut pair).unwrap();
    submit(&mut pair[0], 3);
    let mut failures = 0;
    for _ in 0..60 {
        disks[1].contents().is_full = true;
        if talk(&mut pair, 1).is_err() {
            failures += 1;
            disks[1].contents().is_full = false;
            pair[1] = open_with_failover(&disks[1], 1);
            pair[0].handle_link_from(IDS[1], NodeId::new(NODE), RunId::new(0));
            pair[0].handle_link_from(IDS[1], NodeId::new(NODE), RunId::new(RUN));
        }
        decide(&mut pair, 0).unwrap();
    }
    assert!(failures > 3);
    assert_eq!((pair[0].charter().members().len(), pair[0].applied()), (1, 4));
}

#[test]
fn an_older_copy_that_a_follower_has_shown_up_does_not_go_on_alone() {
    let disks = [SimDisk::default(), SimDisk::default()];
    let mut pair = sole_member_and_follower(&disks);
    let older = disks[0].contents().clone();
    submit(&mut pair[0], 0);
    talk(&mut pair, 4).unwrap();
    *disks[0].contents() = older;

    for _restart in 0..2 {
        pair = [0, 1].map(|at| open_with_failover(&disks[at], at));
        submit(&mut pair[0], 1);
        talk(&mut pair, 40).unwrap();
        assert_eq!(pair[0].charter().epoch().get(), 2);
        assert_eq!(
            (pair[0].applied(), pair[0].status().hindrance),
            (1, Some(Hindrance::RolledBack))
        );
    }
}
