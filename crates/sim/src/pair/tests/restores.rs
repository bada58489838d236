//! Restores that stop at a chosen entry.

use lockstep_replica::{Backup, BackupReader, Restoration, Until};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use super::*;

/// A replica whose history has several epochs, both origins, and batches with repeats in them.
fn with_history(seed: u64) -> Replica {
    let (mut random, disks) =
        (ChaCha8Rng::seed_from_u64(seed), [(); 2].map(|()| SimDisk::default()));
    for _ in 0..3 {
        let mut pair = open_pair(&disks);
        talk_until_ready(&mut pair).unwrap();
        for ticket in 0..4 {
            let ids =
                Vec::from_iter((0..random.random_range(1..7)).map(|_| random.random_range(0..40)));
            let updates = ids.iter().map(|id: &u8| Action::Deposit("a", 1).update(&id.to_string()));
            let origin = &mut pair[random.random_range(0..2)];
            origin.submit(Ticket::new(ticket), updates.collect(), Detail::Brief).unwrap();
            talk(&mut pair, 4).unwrap();
        }
        pair.into_iter().for_each(|replica| replica.close().unwrap());
    }
    open(&disks[0], 0).unwrap()
}

fn bytes_of(replica: &Replica, mut backup: Backup) -> Vec<u8> {
    let chunks = std::iter::repeat_with(|| replica.continue_backup(&mut backup).unwrap());
    chunks.take_while(|chunk| !chunk.is_empty()).flatten().collect()
}

#[test]
fn a_restore_stops_at_any_index_and_its_cluster_goes_on_from_there() {
    for seed in 0..3 {
        let old = with_history(seed);
        let file = bytes_of(&old, old.begin_stale_backup().unwrap());
        for index in 0..=old.applied() {
            let (mut reader, charter) = BackupReader::new(&file[..]).unwrap();
            let disks = [SimDisk::default(), SimDisk::default()];
            let mut all = [0, 1].map(|at| {
                Restoration::begin(
                    disks[at].shared(),
                    settings(at),
                    NodeId::new(NODE),
                    charter.clone(),
                )
                .unwrap()
            });
            assert!(Restoration::read(&mut all, &mut reader, Until::Index(index)).unwrap());
            all.into_iter().for_each(|it| drop(it.finish().unwrap()));

            let mut pair = open_pair(&disks);
            talk_until_ready(&mut pair).unwrap();
            assert_eq!(pair[1].entries(1, 100).unwrap(), old.entries(1, index as usize).unwrap());
            (0..2).for_each(|at| submit(&mut pair[at], 100 + at as u64));
            talk(&mut pair, 6).unwrap();
            assert_eq!(pair.each_ref().map(Replica::applied), [index + 2; 2]);
        }
    }
}

#[test]
fn a_part_must_lead_to_its_digest_and_follow_the_parts_before_it() {
    let old = with_history(0);
    let end = old.bookmark(old.status().batches).unwrap().unwrap();
    let restore = |after, digest| {
        let part = bytes_of(&old, old.begin_part(after));
        let (mut reader, charter) = BackupReader::of_part(&part[..], end.batches, digest)?;
        let mut all = [Restoration::begin(
            SimDisk::default().shared(),
            settings(0),
            NodeId::new(NODE),
            charter,
        )?];
        Restoration::read(&mut all, &mut reader, Until::End).map(|_| all[0].applied())
    };
    assert_eq!(restore(0, end.digest).unwrap(), old.applied());
    assert!(restore(0, [1; 32]).unwrap_err().to_string().contains("but its updates lead to"));
    assert!(restore(1, end.digest).unwrap_err().to_string().contains("does not follow"));
}
