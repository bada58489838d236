//! A simulated machine: its disk, and how its process starts and ends.

use std::collections::{BTreeMap, BTreeSet};
use std::num::NonZeroUsize;
use std::sync::Arc;
use std::time::Duration;

use lockstep_clock::ReplicaId;
use lockstep_ledger::Update;
use lockstep_replica::{
    Amendment, Charter, CheckpointJob, Fault, NodeId, ReadPoint, Replica, RunId, Settings, Status,
    Ticket,
};
use lockstep_store::Error;
use rand::seq::IndexedRandom;
use rand::{Rng, RngExt};

use super::causality::Viewpoint;
use super::disks::Snapshot;
use super::losses::BatchId;
use super::network::Packet;
use super::{Checked, Control, Event, World};
use crate::disk::SimDisk;

pub(super) struct Node {
    pub(super) disk: SimDisk,
    pub(super) settings: Settings,
    /// The identity that its disk has.
    pub(super) directory: Option<NodeId>,
    pub(super) process: Option<Process>,
    /// Whether the power goes when the disk's fuse blows.
    pub(super) loses_power: bool,
    /// Whether its files have been tampered with, so that it has cause to find damage.
    pub(super) is_tampered: bool,
    /// Whether a file of its ids has been, which it may find only when it reads that page.
    pub(super) has_spoilt_ids: bool,
    /// Whether a write has failed half-way, which may have left a torn frame.
    pub(super) may_be_torn: bool,
    /// Whether its volume was replaced, and it has not been ready since.
    pub(super) is_put_back: bool,
    /// Whether it has started with a damaged log, and has not been ready since.
    pub(super) has_started_damaged: bool,
    /// The batches that faults have destroyed on its volume.
    pub(super) lost: BTreeSet<BatchId>,
    pub(super) snapshots: Vec<Snapshot>,
    /// The last value of the register that it took, and whether a snapshot has cost it a later one.
    pub(super) vote: Option<Arc<Charter>>,
    pub(super) has_forgotten: bool,
    /// Since when its volume has had a charter.
    pub(super) founded_at: Option<u64>,
    pub(super) paused_until: u64,
    pub(super) is_off_until: u64,
    /// Whether it has stopped over a conflict, and waits for an operator.
    pub(super) has_halted: bool,
}

pub(super) struct Process {
    pub(super) replica: Replica,
    pub(super) run: RunId,
    /// The run of each peer that has a link to it.
    pub(super) links: BTreeMap<usize, RunId>,
    pub(super) inbox: Vec<Input>,
    pub(super) has_turn_coming: bool,
    pub(super) checkpoint: Option<CheckpointJob>,
    /// Linearizable reads, each with the time at which it came.
    pub(super) reads: Vec<(ReadPoint, u64)>,
    /// How many of its entries the observer has seen.
    pub(super) observed: u64,
    pub(super) started: u64,
    /// When it ends at the latest, once it has been told to stop.
    pub(super) stop_by: Option<u64>,
    pub(super) is_frozen: bool,
    pub(super) view: Option<Viewpoint>,
}

pub(super) enum Input {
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

pub(super) fn id(at: usize) -> ReplicaId {
    ReplicaId::new(at as u32)
}

impl Node {
    pub(super) fn new(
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

    pub(super) fn describe(&self) -> String {
        let Some(status) = self.replica().map(Replica::status) else { return "down".into() };
        let Status { role, charter, applied, queued, waiting_for, hindrance, .. } = status;
        let (name, epoch, members) = (&self.settings.me.name, charter.epoch(), charter.members());
        format!(
            "{name}: {role:?} in {epoch:?} of {members:?}, at {applied}+{queued}, awaits {waiting_for:?}, {hindrance:?}"
        )
    }

    /// Whether a fault has damaged its log, and the repair of that has begun and not ended.
    pub(super) fn is_under_repair(&self) -> bool {
        let files = &self.disk.contents().files;
        (self.is_tampered || self.may_be_torn)
            && (files.contains_key("repair") || files.contains_key("suspect"))
    }

    pub(super) fn replica(&self) -> Option<&Replica> {
        self.process.as_ref().map(|process| &process.replica)
    }
}

impl World {
    pub(super) fn node(&self, id: ReplicaId) -> &Node {
        &self.nodes[id.get() as usize]
    }

    pub(super) fn start(&mut self, at: usize) -> Checked {
        let (run, fresh) = (RunId::new(self.rng.random()), NodeId::new(self.rng.random()));
        let node = &mut self.nodes[at];
        if node.process.is_some() || node.has_halted {
            return Ok(());
        }
        if let Some(rest @ 1..) = node.is_off_until.checked_sub(self.now) {
            self.after(rest, Event::Start(at));
            return Ok(());
        }
        match Replica::open(node.disk.shared(), node.settings.clone(), run, fresh) {
            Err(fault) => self.fail(at, fault),
            Ok(replica) => {
                node.directory = Some(replica.node());
                node.has_started_damaged |= node.is_under_repair();
                let (inbox, reads) = (Vec::new(), Vec::new());
                node.process = Some(Process {
                    replica,
                    run,
                    links: BTreeMap::new(),
                    inbox,
                    has_turn_coming: false,
                    checkpoint: None,
                    reads,
                    observed: 0,
                    started: self.now,
                    stop_by: None,
                    is_frozen: false,
                    view: None,
                });
                for peer in (0..self.nodes.len()).filter(|&peer| peer != at) {
                    self.within(30, Event::Dial(at, peer));
                    self.within(30, Event::Dial(peer, at));
                }
                Ok(())
            }
        }
    }

    pub(super) fn checkpoint(&mut self, at: usize) -> Checked {
        let Some(process) = &mut self.nodes[at].process else {
            return Ok(());
        };
        match process.checkpoint.take().map(CheckpointJob::run) {
            Some(Err(fault)) => return self.fail(at, fault),
            Some(Ok(())) => process.replica.handle_checkpointed(),
            None => return Ok(()),
        }
        self.count("checkpoints");
        self.wake(at);
        Ok(())
    }

    pub(super) fn stop_cleanly(&mut self, at: usize) -> Checked {
        self.checkpoint(at)?;
        match self.nodes[at].process.take().map(|process| process.replica.close()) {
            Some(Err(fault)) => self.fail(at, fault),
            _ => {
                self.kill(at, false);
                Ok(())
            }
        }
    }

    /// Ends the node's process, and has it started again before long.
    pub(super) fn kill(&mut self, at: usize, loses_power: bool) {
        self.note_bad_sectors(at);
        let node = &mut self.nodes[at];
        node.process = None;
        node.paused_until = 0;
        let mut disk = node.disk.contents();
        if loses_power {
            disk.lose_power(&mut self.rng);
        }
        node.may_be_torn |= std::mem::take(&mut disk.has_failed);
        drop(disk);
        self.within(self.weather.downtime, Event::Start(at));
    }

    /// A replica may stop only for a cause that the simulator gave it.
    pub(super) fn fail(&mut self, at: usize, fault: Fault) -> Checked {
        self.say(format_args!("{at} stops: {fault}"));
        self.note_bad_sectors(at);
        if fault.is_conflict() {
            self.look_for_lost_repeats()?;
        }
        let node = &mut self.nodes[at];
        node.process = None;
        if node.disk.contents().has_failed {
            let loses_power = node.loses_power;
            self.count(if loses_power { "power cuts at a write" } else { "deaths at a write" });
            self.kill(at, loses_power);
            return Ok(());
        }
        if fault.is_conflict() && self.losses.excuse.is_some() {
            node.has_halted = true;
            return Ok(());
        }
        if let Fault::BeyondRepair { damage } = &fault {
            return self.accept_loss(at, damage.position.get());
        }
        let is_of_ids = node.has_spoilt_ids && matches!(fault, Fault::Store(Error::Index(_)));
        if !(is_of_ids || fault.is_repairable() && node.is_tampered) {
            return Err(format!("replica {at} stopped: {fault}"));
        }
        if let Err(fault) = Replica::repair(&node.disk.shared(), &node.settings, fault) {
            return self.fail(at, fault);
        }
        self.count(if is_of_ids {
            "bad ids found while running"
        } else {
            "damage found while running"
        });
        self.kill(at, false);
        Ok(())
    }
}
