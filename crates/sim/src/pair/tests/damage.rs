//! Logs and indexes that are damaged.

use lockstep_replica::verify;

use super::*;
use crate::disk::Contents;

fn spoil_segment(disk: &SimDisk, which: usize) {
    let mut disk = disk.contents();
    let name = disk.segments().remove(which);
    disk.files.get_mut(&name).unwrap().tamper(|bytes| bytes[40..].fill(1));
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
        if let Err(fault) = talk_until_ready(&mut pair) {
            Replica::repair(&disks[0].shared(), &settings(0), fault).unwrap();
            pair = open_pair(&disks);
            talk_until_ready(&mut pair).unwrap();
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

/// Flips a byte of a sole member's log, and starts both again. `place` is given the number of
/// segments. It picks a segment, and the byte's distance from the end of that segment's frames.
fn flip_at_a_sole_member(place: impl Fn(usize) -> (usize, usize)) -> Result<[Replica; 2], Fault> {
    let disks = [SimDisk::default(), SimDisk::default()];
    let mut pair = sole_member_and_follower(&disks);
    for id in 0..10 {
        submit(&mut pair[0], id);
        talk(&mut pair, 4).unwrap();
    }
    assert_eq!(pair[1].applied(), 10);
    let mut disk = disks[0].contents();
    let segments = disk.segments();
    let (segment, from_end) = place(segments.len());
    disk.files.get_mut(&segments[segment]).unwrap().tamper(|bytes| {
        let last = bytes.iter().rposition(|&byte| byte != 0).unwrap();
        bytes[last - from_end] ^= 1;
    });
    disk.files.remove(crate::disk::CHECKPOINT);
    drop(disk);

    let mut pair = [0, 1].map(|at| open_with_failover(&disks[at], at));
    submit(&mut pair[0], 10);
    talk(&mut pair, 80).map(|()| pair)
}

#[test]
fn a_sole_member_gets_an_old_record_back_from_a_follower() {
    for from_end in [0, 50, 100, 150, 200] {
        let pair = flip_at_a_sole_member(|_| (0, from_end)).unwrap();
        assert_eq!(pair.each_ref().map(Replica::applied), [11, 11]);
    }
}

#[test]
fn a_sole_member_cannot_tell_what_its_last_write_had() {
    let ended = flip_at_a_sole_member(|segments| (segments - 1, 0));
    assert!(matches!(ended, Err(Fault::BeyondRepair { .. })));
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
fn an_index_that_fails_after_every_rebuild_is_blamed_on_the_disk() {
    let disk = lone_disk();
    disk.contents().has_bad_index = true;
    let Err(fault) = open_alone(&disk, None) else { panic!("it started") };
    assert!(!fault.is_damage() && fault.to_string().ends_with("check the disk"), "{fault}");
    disk.contents().has_bad_index = false;
    assert_eq!(open_alone(&disk, None).unwrap().0.applied(), 30);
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
fn a_repair_goes_on_in_an_epoch_whose_cut_has_batches_that_were_put_aside() {
    let disks = [SimDisk::default(), SimDisk::default()];
    let mut pair = open_pair(&disks);
    talk_until_ready(&mut pair).unwrap();
    // The first replica stores three batches. Only the first of them is decided.
    for id in ["before", "spoilt-id", "after"] {
        let update = Action::Deposit("a", 1).update(id);
        pair[0].submit(Ticket::new(1), vec![update], Detail::Brief).unwrap();
        talk_with_loss(&mut pair, 3, |from, _| from == 1).unwrap();
    }

    // After a restart, the next epoch is proposed. Before it begins, the second batch is damaged.
    let mut pair = open_pair(&disks);
    let proposes = |from: usize| {
        for message in turn(&mut pair[from]).unwrap() {
            pair[1 - from].handle_message(IDS[from], RunId::new(RUN), &message).unwrap();
        }
        let (proposal, current) = (pair[from].poll_proposal()?, pair[from].charter().clone());
        pair[from].handle_charter(current.clone()).unwrap();
        proposal.succeeds(&current).then_some(proposal)
    };
    let next = [0, 1].repeat(40).into_iter().find_map(proposes).unwrap();
    assert_eq!(pair[0].applied(), 1);
    for file in disks[0].contents().files.values_mut() {
        file.tamper(|bytes| {
            let found = bytes.windows(9).position(|it| it == b"spoilt-id");
            found.into_iter().for_each(|at| bytes[at] ^= 1);
        });
    }

    let mut pair = open_pair(&disks);
    turn(&mut pair[0]).unwrap();
    pair.iter_mut().for_each(|replica| replica.handle_charter(next.clone()).unwrap());
    let is_under_repair = || disks[0].contents().files.contains_key("repair");
    assert!(is_under_repair());
    talk_until_ready(&mut pair).unwrap();
    assert_eq!((pair.each_ref().map(Replica::applied), is_under_repair()), ([3, 3], false));
}
