//! How a node's process starts, writes checkpoints, and ends.

use lockstep_clock::ReplicaId;
use lockstep_replica::{Fault, NodeId, Replica, RunId};
use lockstep_store::Error;
use rand::RngExt;

use super::World;
use crate::Control;
use crate::parts::event::Event;
use crate::parts::memory::Memory;
use crate::parts::node::{Node, Process};
use crate::parts::observer::Checked;

impl World {
    pub(crate) fn node(&self, id: ReplicaId) -> &Node {
        &self.nodes[id.get() as usize]
    }

    pub(crate) fn start(&mut self, at: usize) -> Checked {
        let (run, fresh) = (RunId::new(self.rng.random()), NodeId::new(self.rng.random()));
        let node = &mut self.nodes[at];
        if node.process.is_some() || node.has_halted {
            return Ok(());
        }
        if let Some(rest @ 1..) = node.is_off_until.checked_sub(self.now) {
            self.after(rest, Event::Start(at));
            return Ok(());
        }
        match Memory::open(&node.disk, &node.settings, (run, fresh), self.conditions.has_resumes) {
            Err(fault) => self.fail(at, fault),
            Ok(replica) => {
                node.directory = Some(replica.node());
                node.has_started_damaged |= node.is_under_repair();
                node.process =
                    Some(Process::new(replica, (run, node.settings.newest_version), self.now));
                for peer in (0..self.nodes.len()).filter(|&peer| peer != at) {
                    self.within(30, Event::Dial(at, peer));
                    self.within(30, Event::Dial(peer, at));
                }
                Ok(())
            }
        }
    }

    pub(crate) fn checkpoint(&mut self, at: usize) -> Checked {
        let Some(process) = &mut self.nodes[at].process else {
            return Ok(());
        };
        match process.replica.end_checkpoint() {
            Err(fault) => {
                self.count("deaths in a checkpoint");
                return self.fail(at, fault);
            }
            Ok(true) => {}
            Ok(false) => return Ok(()),
        }
        self.count("checkpoints");
        self.wake(at);
        Ok(())
    }

    pub(crate) fn prefetch(&mut self, at: usize) -> Checked {
        let Node { process, last_prefetched, .. } = &mut self.nodes[at];
        let end = |process: &mut Process| match self.control {
            Some(Control::StalePrefetch) => process.replica.end_prefetch_with(last_prefetched),
            _ => process.replica.end_prefetch(),
        };
        match process.as_mut().map(end) {
            Some(Err(fault)) => return self.fail(at, fault),
            Some(Ok(true)) => {}
            Some(Ok(false)) | None => return Ok(()),
        }
        self.count("prefetches");
        self.wake(at);
        Ok(())
    }

    /// Schedules the end of a job. Most are quick, since a tiny cache waits for very many.
    pub(crate) fn end_job_soon(&mut self, end: Event) {
        let longest = if self.rng.random_ratio(1, 10) { 200 } else { 4 };
        self.within(longest, end);
    }

    /// Now and then, makes the disk fail at one of the writes of the checkpoint that has been begun.
    pub(crate) fn maybe_fail_in_checkpoint(&mut self, at: usize) {
        if !self.is_calm() && self.rng.random_ratio(1, 200) {
            let node = &mut self.nodes[at];
            node.disk.contents().changes_before_failure.get_or_insert(self.rng.random_range(0..40));
            node.loses_power = self.rng.random();
        }
    }

    pub(crate) fn stop_cleanly(&mut self, at: usize) -> Checked {
        self.checkpoint(at)?;
        match self.nodes[at].process.take().map(|process| process.replica.close()) {
            Some(Err(fault)) => self.fail(at, fault),
            _ => {
                self.kill(at, false);
                Ok(())
            }
        }
    }

    /// Ends the node's process, and schedules its next start.
    pub(crate) fn kill(&mut self, at: usize, loses_power: bool) {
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
        self.within(self.conditions.downtime, Event::Start(at));
    }

    /// Handles a replica that has stopped with `fault`. That is a violation, unless an injected
    /// fault explains it.
    pub(crate) fn fail(&mut self, at: usize, fault: Fault) -> Checked {
        self.print_event(format_args!("{at} stops: {fault}"));
        self.note_bad_sectors(at);
        if self.handle_refusal(at, &fault) {
            return Ok(());
        }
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
        if fault.is_conflict() && self.losses.exception.is_some() {
            node.has_halted = true;
            return Ok(());
        }
        if let Fault::BeyondRepair { damage } = &fault {
            return self.accept_loss(at, damage.position.get());
        }
        let is_of_index = node.has_spoilt_index && matches!(fault, Fault::Store(Error::Index(_)));
        if !(is_of_index || fault.is_repairable() && node.is_tampered) {
            return Err(format!("replica {at} stopped: {fault}"));
        }
        if let Err(fault) = Replica::repair(&node.disk.shared(), &node.settings, fault) {
            return self.fail(at, fault);
        }
        self.count(if is_of_index {
            "bad indexes found while running"
        } else {
            "damage found while running"
        });
        self.kill(at, false);
        Ok(())
    }
}
