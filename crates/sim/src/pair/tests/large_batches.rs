//! Batches that are much work to apply.

use lockstep_ledger::{Currency, Operation, Selection, Update};
use lockstep_replica::Filter;

use super::*;
use crate::statements::pages;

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

/// Submits deposits under these ids at the first replica. Tells in how many turns it was in the middle
/// of their batch.
fn turns_in_batch(pair: &mut [Replica; 2], ids: std::ops::Range<u32>) -> usize {
    let updates = ids.map(|id| Action::Deposit("a", 1).update(&format!("k{id:05}"))).collect();
    pair[0].submit(Ticket::new(1), updates, Detail::Brief).unwrap();
    let is_mid_batch = |_: &u32| talk(pair, 1).map(|()| pair[0].is_mid_batch()).unwrap();
    (0..30).filter(is_mid_batch).count()
}

#[test]
fn an_overtaken_id_needs_no_index_and_ids_that_are_read_from_disk_shorten_the_slices() {
    let disks = [SimDisk::default(), SimDisk::default()];
    let open = |at: usize| {
        let mut settings = settings(at);
        settings.checkpoint_every = 100_000;
        let (node, run) = (NodeId::new(NODE), RunId::new(RUN));
        let mut replica = Replica::open(disks[at].shared(), settings, run, node).unwrap();
        replica.apply_in_slices();
        replica.handle_link_from(IDS[1 - at], node, run);
        replica
    };
    let mut pair = [0, 1].map(open);
    talk_until_ready(&mut pair).unwrap();
    turns_in_batch(&mut pair, 0..1000);
    pair.into_iter().for_each(|replica| replica.close().unwrap());

    let mut pair = [0, 1].map(open);
    talk_until_ready(&mut pair).unwrap();
    assert_eq!([2000..3000, 1000..2000].map(|ids| turns_in_batch(&mut pair, ids)), [0, 0]);
    assert_eq!(disks[0].contents().ids_screened, 0);
    // Only the last id is new. Without the reads, the batch would take two slices.
    assert!(turns_in_batch(&mut pair, 0..3001) >= 5);
    assert_eq!(pair.each_ref().map(Replica::applied), [3001; 2]);
}

#[test]
fn history_that_is_written_in_the_middle_of_a_batch_reads_the_same() {
    let disks = [SimDisk::default(), SimDisk::default()];
    let mut pair = [0, 1].map(|at| {
        let mut settings = settings(at);
        settings.checkpoint_every = [100, 1_000_000][at];
        let (node, run) = (NodeId::new(NODE), RunId::new(RUN));
        let mut replica = Replica::open(disks[at].shared(), settings, run, node).unwrap();
        replica.handle_link_from(IDS[1 - at], node, run);
        replica
    });
    talk_until_ready(&mut pair).unwrap();
    let (usd, rate) = (Currency::new("USD", None).unwrap(), "1%".parse().unwrap());
    let names = Vec::from_iter((0..600).map(|number| format!("a{number}")));
    let opens = names.iter().flat_map(|name| {
        [Operation::open(name, usd.clone(), ""), Operation::deposit(name, "100".parse().unwrap())]
    });
    let runs = (0..70).flat_map(|period| {
        let all = Selection::new("USD", "").unwrap();
        let run = Operation::interest_run(&period.to_string(), all, rate);
        // Every other reversal is of an interest run that is already on disk, and already reversed.
        [run, Operation::reverse(&(1200 + period / 2 * 4).to_string())]
    });
    let update =
        |(id, it): (u32, Result<_, _>)| Update::new(id.to_string().parse().unwrap(), it.unwrap());
    let mut updates = Vec::from_iter((0..).zip(opens.chain(runs)).map(update));
    updates.extend_from_within(1195..1205);
    pair[0].submit(Ticket::new(1), updates, Detail::Brief).unwrap();
    talk(&mut pair, 4).unwrap();
    assert!(disks[0].contents().ingestions > 100 && disks[1].contents().ingestions == 0);

    let [written, kept] = pair.each_ref().map(|replica| {
        let entries = replica.entries(1, usize::MAX).unwrap();
        let postings = entries.iter().map(|it| replica.postings(it, 0, usize::MAX).unwrap());
        let statement =
            |name: &String| pages(replica, &name.parse().unwrap(), Filter::default()).unwrap();
        let statements = Vec::from_iter(names.iter().step_by(99).map(statement));
        (replica.status().digest, Vec::from_iter(postings), statements, entries)
    });
    assert_eq!((kept.3.len(), kept.2[0].len()), (1340, 1 + 70 + 35));
    assert!(written == kept);
}
