//! Faults that are too particular for the simulator to come upon by chance.

use std::time::Duration;

use lockstep_replica::{Detail, Hindrance, Ticket, verify};

use super::*;
use crate::Action;
use crate::disk::Contents;

/// Lets the two talk for this many ticks.
fn talk(pair: &mut [Replica; 2], ticks: u32) -> Result<(), Fault> {
    for from in (0..ticks).flat_map(|_| [0, 1]) {
        for message in turn(&mut pair[from])? {
            pair[1 - from].handle_message(IDS[from], RunId::new(RUN), &message)?;
        }
    }
    Ok(())
}

fn submit(replica: &mut Replica, id: u64) {
    replica
        .submit(
            Ticket::new(id),
            vec![Action::Deposit("a", 1).update(&id.to_string())],
            Detail::Postings,
        )
        .unwrap();
}

fn open_pair(disks: &[SimDisk; 2]) -> [Replica; 2] {
    [0, 1].map(|at| open(&disks[at], at).unwrap())
}

/// Adds one batch for each id, and stops both replicas cleanly.
fn add_history(disks: &[SimDisk; 2], ids: std::ops::Range<u64>) {
    let mut pair = open_pair(disks);
    talk(&mut pair, 4).unwrap();
    for id in ids {
        submit(&mut pair[1], id);
        talk(&mut pair, 4).unwrap();
    }
    pair.into_iter().for_each(|replica| replica.close().unwrap());
}

fn spoil_segment(disk: &SimDisk, which: usize) {
    let mut disk = disk.contents();
    let name = disk.segments().remove(which);
    disk.files.get_mut(&name).unwrap().tamper(|bytes| bytes[40..].fill(1));
}

#[test]
fn books_that_differ_stop_the_replicas() {
    let disks = [SimDisk::default(), SimDisk::default()];
    add_history(&disks, 0..3);
    disks[0].contents().forgets_ids = true;
    let mut pair = open_pair(&disks);
    submit(&mut pair[0], 0);
    assert!(matches!(talk(&mut pair, 10), Err(Fault::Diverged { .. })));
}

#[test]
fn an_older_copy_does_not_start_on_the_word_of_a_peer_whose_log_is_cut() {
    let disks = [SimDisk::default(), SimDisk::default()];
    add_history(&disks, 0..10);
    let older = disks[1].contents().clone();
    add_history(&disks, 10..20);
    *disks[1].contents() = older;
    spoil_segment(&disks[0], 0);

    let mut pair = open_pair(&disks);
    assert!(pair[0].begin_backup().is_none());
    submit(&mut pair[1], 20);
    talk(&mut pair, 30).unwrap();
    let ids = pair[0].entries(1, 99).unwrap().into_iter().map(|entry| entry.update.id.to_string());
    assert!(ids.eq((0..21).map(|id| id.to_string())));
}

#[test]
fn any_flipped_byte_and_any_lost_or_shortened_segment_is_found_and_repaired() {
    let sound = [SimDisk::default(), SimDisk::default()];
    add_history(&sound, 0..8);
    let check = |disk: &SimDisk| verify(&disk.shared(), SimDisk::default().shared(), &settings(0));
    let whole = check(&sound[0]).unwrap();
    let try_harm = |harm: &dyn Fn(&mut Contents)| {
        let disks = [SimDisk::default(), SimDisk::default()];
        (0..2).for_each(|at| *disks[at].contents() = sound[at].contents().clone());
        harm(&mut disks[0].contents());
        assert!(check(&disks[0]).unwrap_err().is_repairable());

        let mut pair = open_pair(&disks);
        if let Err(fault) = talk(&mut pair, 8) {
            Replica::repair(&disks[0].shared(), &settings(0), fault).unwrap();
            pair = open_pair(&disks);
            talk(&mut pair, 8).unwrap();
        }
        pair.into_iter().for_each(|replica| replica.close().unwrap());
        assert_eq!(check(&disks[0]).unwrap().digest, whole.digest);
    };

    let segments = sound[0].contents().segments();
    let start = |name: &String| name[4..24].parse::<u64>().unwrap();
    let ends = segments.iter().skip(1).map(start).chain([whole.log_bytes]);
    assert!(segments.len() >= 3);
    for (name, end) in segments.iter().zip(ends) {
        try_harm(&|disk| _ = disk.files.remove(name));
        for offset in 0..32 + (end - start(name)) as usize {
            try_harm(&|disk| disk.files.get_mut(name).unwrap().tamper(|bytes| bytes[offset] ^= 4));
            try_harm(&|disk| {
                disk.files.get_mut(name).unwrap().tamper(|bytes| bytes.truncate(offset))
            });
        }
    }
}

fn open_with_failover(disk: &SimDisk, at: usize) -> Replica {
    let mut settings = settings(at);
    settings.failover = Some(Duration::from_secs(1));
    let mut replica =
        Replica::open(disk.shared(), settings, RunId::new(RUN), NodeId::new(NODE)).unwrap();
    replica.handle_link_from(IDS[1 - at], NodeId::new(NODE), RunId::new(RUN));
    replica
}

/// Gives each proposal to a register that takes it, and tells whether there was one.
fn decide(replica: &mut Replica) -> bool {
    let proposal = replica.poll_proposal().filter(|next| next.succeeds(replica.charter()));
    proposal.map(|next| replica.handle_charter(next).unwrap()).is_some()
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
        decide(&mut pair[0]);
    }
    assert_eq!(*pair[0].charter().members(), [IDS[0]].into());
    assert!(pair[0].applied() > pair[1].applied() + 20);
}

#[test]
fn a_member_that_is_restarted_again_and_again_on_a_full_disk_is_left_out() {
    let disks = [SimDisk::default(), SimDisk::default()];
    add_history(&disks, 0..3);
    let mut pair = [0, 1].map(|at| open_with_failover(&disks[at], at));
    talk(&mut pair, 4).unwrap();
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
        decide(&mut pair[0]);
    }
    assert!(failures > 3);
    assert_eq!((pair[0].charter().members().len(), pair[0].applied()), (1, 4));
}

#[test]
fn an_older_copy_that_a_follower_has_shown_up_does_not_go_on_alone() {
    let disks = [SimDisk::default(), SimDisk::default()];
    let mut pair = [0, 1].map(|at| open_with_failover(&disks[at], at));
    talk(&mut pair, 4).unwrap();
    pair[1].leave();
    while !decide(&mut pair[1]) {
        talk(&mut pair, 1).unwrap();
    }
    talk(&mut pair, 4).unwrap();
    let older = disks[0].contents().clone();
    submit(&mut pair[0], 0);
    talk(&mut pair, 4).unwrap();
    *disks[0].contents() = older;

    for _restart in 0..2 {
        pair = [0, 1].map(|at| open_with_failover(&disks[at], at));
        submit(&mut pair[0], 1);
        talk(&mut pair, 40).unwrap();
        assert!(!decide(&mut pair[0]));
        assert_eq!(
            (pair[0].applied(), pair[0].status().hindrance),
            (1, Some(Hindrance::RolledBack))
        );
    }
}

fn open_alone(disk: &SimDisk, accept_loss_at: Option<u64>) -> Result<(Replica, Settings), Fault> {
    let mut settings = settings(0);
    settings.founding = Founding::new("alone", vec![settings.me.clone()]);
    settings.accept_loss_at = accept_loss_at;
    Ok((
        Replica::open(disk.shared(), settings.clone(), RunId::new(RUN), NodeId::new(NODE))?,
        settings,
    ))
}

fn lone_disk() -> SimDisk {
    let disk = SimDisk::default();
    let (mut replica, _) = open_alone(&disk, None).unwrap();
    while !replica.status().is_ready {
        turn(&mut replica).unwrap();
    }
    for id in 0..30 {
        submit(&mut replica, id);
        turn(&mut replica).unwrap();
    }
    replica.close().unwrap();
    disk
}

#[test]
fn a_lone_replica_notices_that_its_last_segment_is_gone() {
    let disk = lone_disk();
    let last = disk.contents().segments().pop().unwrap();
    disk.contents().files.remove(&last);
    assert!(matches!(open_alone(&disk, None), Err(Fault::BeyondRepair { .. })));
}

#[test]
fn a_lone_replica_builds_nothing_on_damage_that_it_has_found() {
    let disk = lone_disk();
    spoil_segment(&disk, 3);
    let (mut replica, settings) = open_alone(&disk, None).unwrap();
    let found = turn(&mut replica).unwrap_err();
    assert!(Replica::repair(&disk.shared(), &settings, found).is_err());

    let Err(Fault::BeyondRepair { damage }) = open_alone(&disk, None) else { panic!("it started") };
    let (mut replica, _) = open_alone(&disk, Some(damage.position.get())).unwrap();
    submit(&mut replica, 29);
    for _ in 0..5 {
        turn(&mut replica).unwrap();
    }
    let ids: Vec<_> = replica
        .entries(1, 99)
        .unwrap()
        .into_iter()
        .map(|entry| entry.update.id.to_string())
        .collect();
    let kept = ids.len() - 1;
    assert!(
        (1..29).contains(&kept)
            && ids.into_iter().eq((0..kept).chain([29]).map(|id| id.to_string()))
    );
}

#[test]
fn a_replica_with_much_to_apply_stops_to_speak_after_each_large_batch() {
    let mut pair = [0, 1].map(|at| {
        let mut settings = settings(at);
        (settings.ack_window, settings.checkpoint_every) = (2.try_into().unwrap(), 100_000);
        let (disk, node, run) = (SimDisk::default().shared(), NodeId::new(NODE), RunId::new(RUN));
        let mut replica = Replica::open(disk, settings, run, node).unwrap();
        replica.handle_link_from(IDS[1 - at], node, run);
        replica
    });
    talk(&mut pair, 4).unwrap();
    let updates: Vec<_> =
        (0..8192).map(|id| Action::Deposit("a", 1).update(&id.to_string())).collect();
    for (ticket, half) in (0..).zip(updates.chunks(4096)) {
        pair[0].submit(Ticket::new(ticket), half.to_vec(), Detail::Postings).unwrap();
    }
    for message in [turn(&mut pair[0]).unwrap(), turn(&mut pair[0]).unwrap()].concat() {
        pair[1].handle_message(IDS[0], RunId::new(RUN), &message).unwrap();
    }
    for message in turn(&mut pair[1]).unwrap() {
        pair[0].handle_message(IDS[1], RunId::new(RUN), &message).unwrap();
    }
    let steps = [(); 3].map(|()| (pair[0].advance_a_step().unwrap(), pair[0].applied()));
    assert_eq!(steps, [(true, 4096), (true, 8192), (false, 8192)]);
}
