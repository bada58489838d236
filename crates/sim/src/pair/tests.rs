//! Faults that are too specific for the simulator to meet by chance.

mod cache;
mod clocks;
mod damage;
mod early_send;
mod grace;
mod large_batches;
mod members;
mod restores;
mod room;
mod versions;

use std::time::Duration;

use lockstep_replica::{Detail, Ticket};

use super::*;
use crate::Action;

/// Lets the two talk for this many ticks.
fn talk(pair: &mut [Replica; 2], ticks: u32) -> Result<(), Fault> {
    talk_with_loss(pair, ticks, |_, _| false)
}

/// Like `talk`, but loses each message for which `is_lost` is true. That is given the sender too.
fn talk_with_loss(
    pair: &mut [Replica; 2],
    ticks: u32,
    is_lost: impl Fn(usize, &[u8]) -> bool,
) -> Result<(), Fault> {
    for from in (0..ticks).flat_map(|_| [0, 1]) {
        for message in turn(&mut pair[from])?.iter().filter(|message| !is_lost(from, message)) {
            pair[1 - from].handle_message(IDS[from], RunId::new(RUN), message)?;
        }
        decide(pair, from)?;
    }
    Ok(())
}

/// Answers a replica's proposal, as a register would whose value is the other replica's charter.
fn decide(pair: &mut [Replica; 2], at: usize) -> Result<(), Fault> {
    let Some(proposal) = pair[at].poll_proposal() else { return Ok(()) };
    let other = pair[1 - at].charter().clone();
    pair[at].handle_charter(if proposal.succeeds(&other) { proposal } else { other })
}

/// Lets the two talk until both are ready.
fn talk_until_ready(pair: &mut [Replica; 2]) -> Result<(), Fault> {
    for _ in 0..40 {
        talk(pair, 1)?;
        if pair.iter().all(|replica| replica.status().is_ready) {
            return Ok(());
        }
    }
    panic!("not ready: {:?}", pair.each_ref().map(Replica::status));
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
    talk_until_ready(&mut pair).unwrap();
    for id in ids {
        submit(&mut pair[1], id);
        talk(&mut pair, 4).unwrap();
    }
    pair.into_iter().for_each(|replica| replica.close().unwrap());
}

fn open_with_failover(disk: &SimDisk, at: usize) -> Replica {
    let mut settings = settings(at);
    settings.failover = Some(Duration::from_secs(1));
    let mut replica =
        Replica::open(disk.shared(), settings, RunId::new(RUN), NodeId::new(NODE)).unwrap();
    replica.handle_link_from(IDS[1 - at], NodeId::new(NODE), RunId::new(RUN));
    replica
}

/// A pair whose second replica has left the epoch, and does not ask to come back.
fn sole_member_and_follower(disks: &[SimDisk; 2]) -> [Replica; 2] {
    let mut pair = [0, 1].map(|at| open_with_failover(&disks[at], at));
    talk_until_ready(&mut pair).unwrap();
    pair[1].leave();
    talk(&mut pair, 8).unwrap();
    assert_eq!(*pair[0].charter().members(), [IDS[0]].into());
    pair
}
