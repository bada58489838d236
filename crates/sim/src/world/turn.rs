//! A node's turns, which drive its replica as the daemon does.

use lockstep_replica::{Detail, Fault, Hindrance};
use rand::RngExt;

use super::membership::Peril;
use super::network::Packet;
use super::node::{Input, Process, id};
use super::{Checked, Control, Event, World};

impl World {
    pub(super) fn tick(&mut self, at: usize) {
        self.after(self.nodes[at].settings.tick().as_millis() as u64, Event::Tick(at));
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
        let epoch = process.replica.charter().epoch();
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
        let replica = &mut process.replica;
        let (has_work, proposal) = (replica.has_work(), replica.poll_proposal());
        let must_stop =
            process.stop_by.is_some_and(|time| self.now >= time || !replica.is_leaving());
        let has_adopted = replica.charter().epoch() > epoch;
        let is_frozen = self.layout.peril != Peril::FixedMembers
            && replica.status().hindrance == Some(Hindrance::Changing);
        let has_frozen = !std::mem::replace(&mut process.is_frozen, is_frozen) && is_frozen;
        self.nodes[at].process = Some(process);
        if has_work {
            self.wake(at);
        }
        if is_frozen && self.control == Some(Control::CutNotHeld) {
            self.propose_too_soon(at);
        }
        if let Some(proposal) = proposal {
            self.propose(at, proposal);
            self.ambush(at, "deaths on proposing");
        } else if has_frozen {
            self.ambush(at, "deaths on freezing");
        } else if has_adopted {
            self.ambush(at, "deaths on adopting");
        }
        if must_stop { self.stop_cleanly(at) } else { Ok(()) }
    }

    fn take_turn(&mut self, at: usize, process: &mut Process) -> Result<(), Fault> {
        let view = process.view.take().map_or_else(|| self.viewpoint(&process.replica), Ok)?;
        let has_tick = process.inbox.iter().any(|input| matches!(input, Input::Tick));
        let driven = self.drive(at, process);
        process.view = self.follow_trace(&process.replica, view);
        driven?;
        if has_tick && let Some(view) = &mut process.view {
            self.check_clocks(at, &process.replica);
            self.read_feed(&process.replica, view)?;
        }
        Ok(())
    }

    fn drive(&mut self, at: usize, process: &mut Process) -> Result<(), Fault> {
        let replica = &mut process.replica;
        replica.handle_time(self.reading(at, process.started));
        for input in process.inbox.drain(..) {
            match input {
                Input::Tick => replica.handle_tick()?,
                Input::Packet(packet) => {
                    replica.handle_message(id(packet.from), packet.run, &packet.bytes)?
                }
                Input::Submit(ticket, updates) => {
                    replica.submit(ticket, updates, Detail::Postings)?
                }
                Input::ListLog => self.observer.see(replica, 1)?,
                Input::Read(began) => {
                    process.reads.push((replica.begin_read(), began.min(self.now)))
                }
                Input::Charter(charter) => replica.handle_charter(charter)?,
                Input::Amend(amendment) => _ = replica.amend(amendment),
                Input::Stop => {
                    process.stop_by = Some(self.now + 1_000);
                    replica.leave();
                }
            }
        }
        process.replica.advance()?;
        self.flush(at, process)?;
        process.replica.commit()?;
        self.flush(at, process)
    }

    fn flush(&mut self, at: usize, process: &mut Process) -> Result<(), Fault> {
        let replica = &mut process.replica;
        if replica.charter().is_root() {
            self.see_founding(at, replica.charter());
        }
        if !replica.takes_updates() {
            process.reads.clear();
        }
        while let Some((to, bytes)) = replica.poll_message() {
            self.send(Packet { from: at, to: to.get() as usize, run: process.run, bytes });
        }
        while let Some((ticket, receipts)) = replica.poll_answer() {
            self.take_answer(at, ticket, receipts);
        }
        for (_, began) in process.reads.extract_if(.., |(point, _)| replica.has_reached(point)) {
            self.observer.see_read((began, self.now), replica);
            self.count("linearizable reads");
        }
        if replica.applied() > process.observed {
            // What it applied again while it was starting is looked at when the run ends.
            let from = if process.observed == 0 { replica.applied() } else { process.observed + 1 };
            let seen = self.observer.log.len();
            self.observer.see(replica, from)?;
            self.check_copies(seen);
            process.observed = replica.applied();
        }
        Ok(())
    }
}
