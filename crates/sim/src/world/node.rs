//! A simulated machine, which drives its replica as the daemon does.

use std::num::NonZeroUsize;

use lockstep_clock::ReplicaId;
use lockstep_ledger::Update;
use lockstep_replica::{
    CheckpointJob, Fault, Founding, Member, NodeId, ReadPoint, Replica, RunId, Settings, Ticket,
};
use rand::seq::IndexedRandom;
use rand::{Rng, RngExt};

use super::network::Packet;
use super::{Checked, Control, Event, TICK, World};
use crate::disk::{Contents, SimDisk};

pub(super) struct Node {
    pub(super) disk: SimDisk,
    pub(super) settings: Settings,
    pub(super) process: Option<Process>,
    /// Whether the power goes when the disk's fuse blows.
    pub(super) loses_power: bool,
    /// Whether its files have been tampered with, so that it has cause to find damage.
    pub(super) is_tampered: bool,
    pub(super) paused_until: u64,
    pub(super) old_copy: Option<Contents>,
}

pub(super) struct Process {
    pub(super) replica: Replica,
    pub(super) run: RunId,
    inbox: Vec<Input>,
    has_turn_coming: bool,
    checkpoint: Option<CheckpointJob>,
    /// Linearizable reads, each with the time at which it came.
    reads: Vec<(ReadPoint, u64)>,
    /// How many of its entries the observer has seen.
    observed: u64,
    pub(super) started: u64,
}

pub(super) enum Input {
    Tick,
    Packet(Packet),
    Submit(Ticket, Vec<Update>),
    Read(u64),
    ListLog,
}

pub(super) fn id(at: usize) -> ReplicaId {
    ReplicaId::new(at as u32)
}

impl Node {
    pub(super) fn new(
        rng: &mut impl Rng,
        at: usize,
        size: usize,
        control: Option<Control>,
    ) -> Self {
        let members = (0..size).map(|at| Member::new(id(at), at.to_string())).collect();
        let mut settings = Settings::new(Founding::new("sim", members), id(at));
        settings.ack_window =
            [1, 1, 2, 64].choose(rng).and_then(|&n| NonZeroUsize::new(n)).expect("a window");
        settings.segment_bytes = rng.random_range(500..8_000);
        settings.checkpoint_every = rng.random_range(20..400);
        let disk = SimDisk::default();
        disk.contents().syncs_late = control == Some(Control::AckBeforeSync);
        disk.contents().forgets_ids = control == Some(Control::NoIdCheck);
        Self {
            disk,
            settings,
            process: None,
            loses_power: false,
            is_tampered: false,
            paused_until: 0,
            old_copy: None,
        }
    }

    pub(super) fn replica(&self) -> Option<&Replica> {
        self.process.as_ref().map(|process| &process.replica)
    }
}

impl World {
    pub(super) fn start(&mut self, at: usize) -> Checked {
        let (run, fresh) = (RunId::new(self.rng.random()), NodeId::new(self.rng.random()));
        let node = &mut self.nodes[at];
        if node.process.is_some() {
            return Ok(());
        }
        match Replica::open(node.disk.shared(), node.settings.clone(), run, fresh) {
            Err(fault) => self.fail(at, fault),
            Ok(replica) => {
                let (inbox, reads) = (Vec::new(), Vec::new());
                node.process = Some(Process {
                    replica,
                    run,
                    inbox,
                    has_turn_coming: false,
                    checkpoint: None,
                    reads,
                    observed: 0,
                    started: self.now,
                });
                for peer in (0..self.nodes.len()).filter(|&peer| peer != at) {
                    self.within(30, Event::Dial(at, peer));
                    self.within(30, Event::Dial(peer, at));
                }
                Ok(())
            }
        }
    }

    pub(super) fn tick(&mut self, at: usize) {
        self.after(TICK, Event::Tick(at));
        let mut disk = self.nodes[at].disk.contents();
        if disk.syncs_late {
            disk.sync_all();
        }
        drop(disk);
        if self.nodes[at].paused_until <= self.now {
            self.give(at, Input::Tick);
        }
    }

    /// Puts `input` in the node's inbox. Whatever else comes before its next turn shares that turn.
    pub(super) fn give(&mut self, at: usize, input: Input) {
        if let Some(process) = &mut self.nodes[at].process {
            process.inbox.push(input);
            self.wake(at);
        }
    }

    pub(super) fn wake(&mut self, at: usize) {
        let pause = self.nodes[at].paused_until.saturating_sub(self.now);
        if let Some(process) = &mut self.nodes[at].process
            && !std::mem::replace(&mut process.has_turn_coming, true)
        {
            let delay = pause + self.rng.random_range(0..=self.weather.turn_delay);
            self.after(delay, Event::Turn(at));
        }
    }

    pub(super) fn turn(&mut self, at: usize) -> Checked {
        let Some(mut process) = self.nodes[at].process.take() else {
            return Ok(());
        };
        process.has_turn_coming = false;
        let taken = self.take_turn(at, &mut process);
        self.observer.verdict()?;
        if let Err(fault) = taken {
            drop(process);
            return self.fail(at, fault);
        }
        if let Some(job) = process.replica.poll_checkpoint() {
            process.checkpoint = Some(job);
            self.within(200, Event::Checkpoint(at));
        }
        let has_work = process.replica.has_work();
        self.nodes[at].process = Some(process);
        if has_work {
            self.wake(at);
        }
        Ok(())
    }

    fn take_turn(&mut self, at: usize, process: &mut Process) -> Result<(), Fault> {
        let replica = &mut process.replica;
        for input in process.inbox.drain(..) {
            match input {
                Input::Tick => replica.handle_tick()?,
                Input::Packet(packet) => {
                    replica.handle_message(id(packet.from), packet.run, &packet.bytes)?
                }
                Input::Submit(ticket, updates) => replica.submit(ticket, &updates)?,
                Input::ListLog => self.observer.see(replica, 1)?,
                Input::Read(began) => process.reads.push((replica.begin_read(), began)),
            }
        }
        process.replica.advance()?;
        self.flush(at, process)?;
        process.replica.commit()?;
        self.flush(at, process)
    }

    fn flush(&mut self, at: usize, process: &mut Process) -> Result<(), Fault> {
        let replica = &mut process.replica;
        while let Some((to, bytes)) = replica.poll_message() {
            self.send(Packet { from: at, to: to.get() as usize, run: process.run, bytes });
        }
        while let Some((ticket, receipts)) = replica.poll_answer() {
            self.take_answer(ticket, &receipts);
        }
        for (_, began) in process.reads.extract_if(.., |(point, _)| replica.has_reached(point)) {
            self.observer.see_read((began, self.now), replica);
            self.count("linearizable reads");
        }
        if replica.applied() > process.observed {
            // What it applied again while it was starting is looked at when the run ends.
            let from = if process.observed == 0 { replica.applied() } else { process.observed + 1 };
            self.observer.see(replica, from)?;
            process.observed = replica.applied();
        }
        Ok(())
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
        let node = &mut self.nodes[at];
        node.process = None;
        node.paused_until = 0;
        let mut disk = node.disk.contents();
        if loses_power {
            disk.lose_power(&mut self.rng);
        }
        disk.has_failed = false;
        drop(disk);
        self.within(self.weather.downtime, Event::Start(at));
    }

    /// A replica may stop only for a cause that the simulator gave it.
    pub(super) fn fail(&mut self, at: usize, fault: Fault) -> Checked {
        self.say(format_args!("{at} stops: {fault}"));
        let node = &mut self.nodes[at];
        node.process = None;
        if node.disk.contents().has_failed {
            let loses_power = node.loses_power;
            self.count(if loses_power { "power cuts at a write" } else { "deaths at a write" });
            self.kill(at, loses_power);
            return Ok(());
        }
        if self.may_halt && matches!(fault, Fault::Violation(_)) {
            self.count("halts after a double loss");
            self.has_halted = true;
            return Ok(());
        }
        if !(fault.is_repairable() && node.is_tampered) {
            return Err(format!("replica {at} stopped: {fault}"));
        }
        if let Err(fault) = Replica::repair(&node.disk.shared(), &node.settings, fault) {
            return self.fail(at, fault);
        }
        self.count("damage found while running");
        self.kill(at, false);
        Ok(())
    }
}
