//! A simulated machine: its disk, its process, and the faults that it has suffered.

use std::collections::{BTreeMap, BTreeSet};
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::time::Duration;

use lockstep_clock::{ReplicaId, Vector};
use lockstep_order::{Batch, Epoch};
use lockstep_replica::{
    Amendment, Charter, NodeId, Prefetched, ReadPoint, Replica, RunId, Settings, Status,
    Submission, Ticket, Version,
};
use lockstep_store::{Position, Salt, Scan, sealed};
use rand::seq::IndexedRandom;
use rand::{Rng, RngExt};
use serde::Deserialize;

use super::causality::ProcessView;
use super::memory::{Journal, Memory};
use super::network::Packet;
use crate::Control;
use crate::batch_id::BatchId;
use crate::disk::{Contents, FileData, SimDisk};

/// Small, so that a short simulation moves cuts to the archive, and has to fetch them.
pub(crate) const MOST_KEPT_CUTS: usize = 3;

pub(crate) struct Node {
    pub(crate) disk: SimDisk,
    pub(crate) settings: Settings,
    /// The random number of its data directory, if it has one.
    pub(crate) directory: Option<NodeId>,
    pub(crate) process: Option<Process>,
    /// Whether the power goes too when a scheduled failure of the disk comes.
    pub(crate) loses_power: bool,
    /// Whether its files have been tampered with, so that it has cause to find damage.
    pub(crate) is_tampered: bool,
    /// Whether a file of its index has been tampered with. It may notice only when it reads that part.
    pub(crate) has_spoilt_index: bool,
    /// Whether a write has failed half-way, which may have left a torn frame.
    pub(crate) may_be_torn: bool,
    /// Whether its volume was replaced, and it has not been ready since.
    pub(crate) is_put_back: bool,
    /// Whether it has started with a damaged log, and has not been ready since.
    pub(crate) has_started_damaged: bool,
    /// The batches that faults have destroyed on its volume.
    pub(crate) lost: BTreeSet<BatchId>,
    pub(crate) snapshots: Vec<Snapshot>,
    pub(crate) memory_snapshots: Vec<MemorySnapshot>,
    /// The batches that it has stamped after a resume, and that no other node has heard of.
    pub(crate) ghosts: Vec<Ghost>,
    /// The last value of the register that it accepted.
    pub(crate) vote: Option<Arc<Charter>>,
    /// Whether putting back a snapshot has made it forget a later vote than `vote`.
    pub(crate) has_forgotten: bool,
    /// Since when its volume has had a charter.
    pub(crate) founded_at: Option<u64>,
    pub(crate) paused_until: u64,
    pub(crate) is_off_until: u64,
    /// Whether it has stopped over a conflict, and waits for an operator.
    pub(crate) has_halted: bool,
    /// For a negative control: what its last prefetch has read.
    pub(crate) last_prefetched: Option<Prefetched>,
}

pub(crate) struct Process {
    pub(crate) replica: Memory,
    pub(crate) run: RunId,
    /// The newest version that its release knows.
    pub(crate) newest_version: Version,
    /// The run of each peer that has a link to it.
    pub(crate) links: BTreeMap<usize, RunId>,
    pub(crate) inbox: Vec<Input>,
    pub(crate) has_turn_coming: bool,
    /// Linearizable reads, each with the time at which it came, and its account if it reads only one.
    pub(crate) reads: Vec<(ReadPoint, u64, Option<&'static str>)>,
    /// How many of its entries the observer has seen.
    pub(crate) observed: u64,
    /// When its steady clock began.
    pub(crate) booted: u64,
    /// When it was started or resumed.
    pub(crate) started: u64,
    pub(crate) resume: Option<Resume>,
    /// The last epoch in which it was ready, and how many fresh starts it had made by then.
    pub(crate) was_ready_in: Option<(Epoch, u64)>,
    /// If voters that had forgotten later epochs have answered it: the epoch that they gave, and when.
    pub(crate) outdated_answer: Option<(Epoch, u64)>,
    /// The time by which it must have ended, once it has been told to stop.
    pub(crate) stop_by: Option<u64>,
    pub(crate) is_frozen: bool,
    pub(crate) view: Option<ProcessView>,
}

/// What the simulator knows of a process that it has resumed.
#[derive(Clone, Copy)]
pub(crate) struct Resume {
    /// When the snapshot was taken, and when it was resumed.
    pub(crate) taken_at: u64,
    pub(crate) resumed_at: u64,
    /// How many fresh starts the process had made. It is `None` if the process had not met its
    /// cluster, and so has yet to take the steps of its real start.
    pub(crate) fresh_starts: Option<u64>,
    /// The serial of the next event in its trace.
    pub(crate) next_event: u64,
    /// The clients of this submission and all earlier ones have lost their connections.
    pub(crate) last_ticket: Ticket,
}

/// A batch that a resumed process has stamped before it noticed the resume.
pub(crate) struct Ghost {
    pub(crate) batch: Batch,
    pub(crate) resume: Resume,
}

/// A copy of a whole machine.
#[derive(Clone)]
pub(crate) struct MemorySnapshot {
    pub(crate) volume: Snapshot,
    pub(crate) journal: Journal,
    pub(crate) run: RunId,
    pub(crate) inbox: Vec<Input>,
    pub(crate) booted: u64,
    pub(crate) is_stopping: bool,
    pub(crate) taken_at: u64,
    pub(crate) status: Status,
}

#[derive(Clone)]
pub(crate) enum Input {
    Tick,
    Packet(Packet),
    Submit(Ticket, Submission),
    Read(u64, Option<&'static str>),
    ListLog,
    Charter(Arc<Charter>),
    /// The charter of a caller that the node does not know.
    StrangersCharter(Arc<Charter>),
    /// The register's answer to a proposal.
    Answer(Arc<Charter>),
    Amend(Amendment),
    Stop,
}

/// A copy of a node's volume. The default is a blank one.
#[derive(Clone, Default)]
pub(crate) struct Snapshot {
    pub(crate) contents: Contents,
    pub(crate) directory: Option<NodeId>,
    pub(crate) vote: Option<Arc<Charter>>,
    pub(crate) is_founded: bool,
}

/// A record of the log, as `docs/format.md` gives it.
#[derive(Deserialize)]
enum Record {
    Mark(#[expect(dead_code, reason = "it is only skipped")] (Vector, [u8; 32])),
    Batch(Batch),
}

/// The id of the node with the number `at`.
pub(crate) fn id(at: usize) -> ReplicaId {
    ReplicaId::new(at as u32)
}

impl Process {
    pub(crate) fn new(replica: Memory, (run, newest_version): (RunId, Version), now: u64) -> Self {
        Self {
            replica,
            run,
            newest_version,
            links: BTreeMap::new(),
            inbox: Vec::new(),
            has_turn_coming: false,
            reads: Vec::new(),
            observed: 0,
            booted: now,
            started: now,
            resume: None,
            was_ready_in: None,
            outdated_answer: None,
            stop_by: None,
            is_frozen: false,
            view: None,
        }
    }

    /// Whether it was resumed so soon after the snapshot that its clocks did not seem to jump. It then
    /// has only the short grace of a node that has lost its links.
    pub(crate) fn has_short_grace(&self, settings: &Settings) -> bool {
        let unnoticed = (settings.patience() * 3 / 5).as_millis() as u64;
        self.resume.is_some_and(|it| it.resumed_at - it.taken_at <= unnoticed)
    }

    /// The resume that it has been through and has not noticed, if there is one.
    pub(crate) fn unnoticed_resume(&self) -> Option<Resume> {
        self.resume.filter(|it| it.fresh_starts == Some(self.replica.status().fresh_starts))
    }
}

impl Node {
    pub(crate) fn new(
        rng: &mut impl Rng,
        mut settings: Settings,
        control: Option<Control>,
    ) -> Self {
        settings.ack_window =
            [1, 1, 2, 64].choose(rng).and_then(|&n| NonZeroUsize::new(n)).expect("a window");
        settings.segment_bytes = rng.random_range(500..8_000);
        settings.checkpoint_every = rng.random_range(20..400);
        // The smallest cache holds two accounts and no hold. With none, it is run as 0.1.0's callers do.
        let caches = [None, Some(1 << 10), Some(2 << 10), Some(4 << 10), Some(16 << 10)];
        settings.cache_bytes = caches.choose(rng).copied().flatten();
        settings.kept_cuts = rng.random_range(1..=MOST_KEPT_CUTS);
        if control == Some(Control::NoGrace) {
            settings.start_grace = Duration::ZERO;
        }
        let disk = SimDisk::default();
        disk.contents().syncs_late = control == Some(Control::AckBeforeSync);
        disk.contents().forgets_ids = control == Some(Control::NoIdCheck);
        Self {
            disk,
            settings,
            directory: None,
            process: None,
            loses_power: false,
            is_tampered: false,
            has_spoilt_index: false,
            may_be_torn: false,
            is_put_back: false,
            has_started_damaged: false,
            lost: BTreeSet::new(),
            snapshots: Vec::new(),
            memory_snapshots: Vec::new(),
            ghosts: Vec::new(),
            vote: None,
            has_forgotten: false,
            founded_at: None,
            paused_until: 0,
            is_off_until: 0,
            has_halted: false,
            last_prefetched: None,
        }
    }

    pub(crate) fn describe(&self) -> String {
        let Some(status) = self.replica().map(Replica::status) else { return "down".into() };
        let Status { role, charter, applied, queued, waiting_for, hindrance, .. } = status;
        let (name, epoch, members) = (&self.settings.me.name, charter.epoch(), charter.members());
        format!(
            "{name}: {role:?} in {epoch:?} of {members:?}, at {applied}+{queued}, awaits {waiting_for:?}, {hindrance:?}"
        )
    }

    /// Whether a fault has damaged its log, and the repair of that has begun and not ended.
    pub(crate) fn is_under_repair(&self) -> bool {
        let files = &self.disk.contents().files;
        (self.is_tampered || self.may_be_torn)
            && (files.contains_key("repair") || files.contains_key("suspect"))
    }

    pub(crate) fn replica(&self) -> Option<&Replica> {
        self.process.as_ref().map(|process| &*process.replica)
    }

    /// The format version of each of its sealed files.
    pub(crate) fn formats(&self) -> BTreeMap<String, Version> {
        let format = |(name, file): (&String, &FileData)| {
            Some((name.clone(), Version::new(sealed::version(file.bytes())?)))
        };
        let is_in_use = |(name, _): &(&String, _)| !name.contains('.');
        self.disk.contents().files.iter().filter(is_in_use).filter_map(format).collect()
    }

    /// The batches of which its disk has intact and durable copies, in the log or set aside by a
    /// repair.
    pub(crate) fn copies(&self) -> BTreeSet<BatchId> {
        self.copies_on(self.disk.durable_logs(false))
    }

    pub(crate) fn copies_on(&self, disk: SimDisk) -> BTreeSet<BatchId> {
        // A ghost may have the stamp and the count of another batch, and is no copy of that.
        let is_real = |batch: &Batch| self.ghosts.iter().all(|ghost| ghost.batch != *batch);
        self.batches_on(disk).into_iter().filter(is_real).map(|it| BatchId::of_batch(&it)).collect()
    }

    pub(crate) fn batches_on(&self, disk: SimDisk) -> Vec<Batch> {
        let Some(directory) = self.directory else { return Vec::new() };
        let mut copies = Vec::new();
        let folders = disk.contents().folders();
        for folder in folders {
            let salt = Salt::new(directory.get());
            let scan = Scan::of_folder(disk.shared(), &folder, salt, Position::default());
            let mut scan = scan.expect("a disk in memory can be listed");
            while let Ok(Some(frame)) = scan.next_sound_frame() {
                let mut rest = &frame.body[..];
                while let Ok((record, after)) = postcard::take_from_bytes(rest) {
                    if let Record::Batch(batch) = record {
                        copies.push(batch);
                    }
                    rest = after;
                }
            }
        }
        copies
    }
}
