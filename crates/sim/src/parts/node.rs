//! A simulated machine: its disk, its process, and the faults that it has suffered.

use std::collections::{BTreeMap, BTreeSet};
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::time::Duration;

use lockstep_clock::{ReplicaId, Vector};
use lockstep_ledger::Update;
use lockstep_order::Batch;
use lockstep_replica::{
    Amendment, Charter, CheckpointJob, NodeId, ReadPoint, Replica, RunId, Settings, Status, Ticket,
};
use lockstep_store::{Position, Salt, Scan};
use rand::seq::IndexedRandom;
use rand::{Rng, RngExt};
use serde::Deserialize;

use super::causality::ProcessView;
use super::network::Packet;
use crate::Control;
use crate::batch_id::BatchId;
use crate::disk::{Contents, SimDisk};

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
    /// Whether a table of its ids has been tampered with. It may notice only when it reads that
    /// page.
    pub(crate) has_spoilt_ids: bool,
    /// Whether a write has failed half-way, which may have left a torn frame.
    pub(crate) may_be_torn: bool,
    /// Whether its volume was replaced, and it has not been ready since.
    pub(crate) is_put_back: bool,
    /// Whether it has started with a damaged log, and has not been ready since.
    pub(crate) has_started_damaged: bool,
    /// The batches that faults have destroyed on its volume.
    pub(crate) lost: BTreeSet<BatchId>,
    pub(crate) snapshots: Vec<Snapshot>,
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
}

pub(crate) struct Process {
    pub(crate) replica: Replica,
    pub(crate) run: RunId,
    /// The run of each peer that has a link to it.
    pub(crate) links: BTreeMap<usize, RunId>,
    pub(crate) inbox: Vec<Input>,
    pub(crate) has_turn_coming: bool,
    pub(crate) checkpoint: Option<CheckpointJob>,
    /// Linearizable reads, each with the time at which it came.
    pub(crate) reads: Vec<(ReadPoint, u64)>,
    /// How many of its entries the observer has seen.
    pub(crate) observed: u64,
    pub(crate) started: u64,
    /// The time by which it must have ended, once it has been told to stop.
    pub(crate) stop_by: Option<u64>,
    pub(crate) is_frozen: bool,
    pub(crate) view: Option<ProcessView>,
}

pub(crate) enum Input {
    Tick,
    Packet(Packet),
    Submit(Ticket, Vec<Update>),
    Read(u64),
    ListLog,
    Charter(Arc<Charter>),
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
            has_spoilt_ids: false,
            may_be_torn: false,
            is_put_back: false,
            has_started_damaged: false,
            lost: BTreeSet::new(),
            snapshots: Vec::new(),
            vote: None,
            has_forgotten: false,
            founded_at: None,
            paused_until: 0,
            is_off_until: 0,
            has_halted: false,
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
        self.process.as_ref().map(|process| &process.replica)
    }

    /// The batches of which its disk has intact and durable copies, in the log or set aside by a
    /// repair.
    pub(crate) fn copies(&self) -> BTreeSet<BatchId> {
        self.copies_on(self.disk.durable_logs(false))
    }

    pub(crate) fn copies_on(&self, disk: SimDisk) -> BTreeSet<BatchId> {
        let Some(directory) = self.directory else { return BTreeSet::new() };
        let mut copies = BTreeSet::new();
        let folders = disk.contents().folders();
        for folder in folders {
            let salt = Salt::new(directory.get());
            let scan = Scan::of_folder(disk.shared(), &folder, salt, Position::default());
            let mut scan = scan.expect("a disk in memory can be listed");
            while let Ok(Some(frame)) = scan.next_sound_frame() {
                let mut rest = &frame.body[..];
                while let Ok((record, after)) = postcard::take_from_bytes(rest) {
                    if let Record::Batch(batch) = record {
                        let (epoch, stamp, count) = (batch.epoch(), batch.stamp(), batch.count());
                        copies.insert(BatchId { epoch, stamp, count });
                    }
                    rest = after;
                }
            }
        }
        copies
    }
}
