//! A node's turns, which drive its replica as the daemon does.

use bytes::Bytes;
use lockstep_clock::ReplicaId;
use lockstep_replica::{Fault, Hindrance, Replica};
use rand::RngExt;

use super::World;
use crate::parts::event::Event;
use crate::parts::network::Packet;
use crate::parts::node::{Input, Process, id};
use crate::parts::observer::Checked;
use crate::{Control, encoding};

impl World {
    pub(crate) fn tick(&mut self, at: usize) {
        self.after(self.nodes[at].settings.tick().as_millis() as u64, Event::Tick(at));
        let mut disk = self.nodes[at].disk.contents();
        if disk.syncs_late {
            disk.sync_all();
        }
        drop(disk);
        if self.nodes[at].paused_until <= self.now {
            self.give_input(at, Input::Tick);
        }
    }

    /// Puts `input` in the node's inbox. Whatever else comes before its next turn shares that turn.
    pub(crate) fn give_input(&mut self, at: usize, input: Input) {
        if let Some(process) = &mut self.nodes[at].process {
            process.inbox.push(input);
            self.wake(at);
        }
    }

    pub(crate) fn wake(&mut self, at: usize) {
        let pause = self.nodes[at].paused_until.saturating_sub(self.now);
        if let Some(process) = &mut self.nodes[at].process
            && !std::mem::replace(&mut process.has_turn_coming, true)
        {
            let delay = pause + self.rng.random_range(0..=self.conditions.turn_delay);
            self.after(delay, Event::Turn(at));
        }
    }

    pub(crate) fn turn(&mut self, at: usize) -> Checked {
        let Some(mut process) = self.nodes[at].process.take() else {
            return Ok(());
        };
        process.has_turn_coming = false;
        let epoch = process.replica.charter().epoch();
        let ingestions = self.nodes[at].disk.contents().ingestions;
        let unnoticed = process.unnoticed_resume();
        let taken = self.take_turn(at, &mut process);
        unnoticed.into_iter().for_each(|resume| self.note_ghosts(at, resume, &process));
        self.observer.check_no_violation()?;
        if let Err(fault) = taken {
            let conflict_messages =
                fault.is_conflict().then(|| process.replica.conflict_messages());
            for message in conflict_messages.iter().flat_map(|all| [all; 3]).flatten() {
                self.send_from(at, &process, message.clone());
            }
            drop(process);
            return self.fail(at, fault);
        }
        if self.nodes[at].disk.contents().ingestions > ingestions {
            self.count("history written in mid-batch");
        }
        if process.replica.begin_checkpoint() {
            if process.replica.is_mid_batch() {
                self.count("accounts written in mid-batch");
            }
            self.end_job_soon(Event::Checkpoint(at));
            self.maybe_fail_in_checkpoint(at);
        }
        if process.replica.begin_prefetch() {
            self.end_job_soon(Event::Prefetch(at));
        }
        if process.replica.status().is_in_long_update {
            self.count("turns that end within an interest run");
        }
        let replica = &mut process.replica;
        let (has_work, proposal) = (replica.has_work(), replica.act(Replica::poll_proposal));
        let must_stop =
            process.stop_by.is_some_and(|time| self.now >= time || !replica.is_leaving());
        let has_adopted = replica.charter().epoch() > epoch;
        let status = replica.status();
        if has_adopted {
            self.look_for_hidden_epoch(at, &process)?;
        }
        let is_frozen =
            matches!(status.hindrance, Some(Hindrance::Changing | Hindrance::LeaseLasts));
        let is_current = Some(&status.charter) == self.register.latest.as_ref();
        if status.is_ready && is_current && process.unnoticed_resume().is_none() {
            process.was_ready_in = Some((status.charter.epoch(), status.fresh_starts));
            (self.nodes[at].is_put_back, self.nodes[at].has_started_damaged) = (false, false);
        }
        let has_frozen = !std::mem::replace(&mut process.is_frozen, is_frozen) && is_frozen;
        proposal.iter().for_each(|next| self.propose(at, &process, next.clone()));
        self.nodes[at].process = Some(process);
        if has_work {
            self.wake(at);
        }
        if is_frozen && self.control == Some(Control::CutNotHeld) {
            self.propose_too_soon(at);
        }
        if proposal.is_some() {
            self.maybe_crash(at, "deaths on proposing");
        } else if has_frozen {
            self.maybe_crash(at, "deaths on freezing");
        } else if has_adopted {
            self.maybe_crash(at, "deaths on adopting");
        }
        if must_stop { self.stop_cleanly(at) } else { Ok(()) }
    }

    fn take_turn(&mut self, at: usize, process: &mut Process) -> Result<(), Fault> {
        let view = process
            .view
            .take()
            .map_or_else(|| self.causality.begin_view(&process.replica, &mut self.observer), Ok)?;
        let has_tick = process.inbox.iter().any(|input| matches!(input, Input::Tick));
        let is_resumed = process.unnoticed_resume().is_some();
        let driven = self.drive(at, process);
        process.view = self.causality.follow_trace(
            (&process.replica, is_resumed),
            view,
            &mut self.losses.applied,
        );
        driven?;
        if has_tick && let Some(view) = &mut process.view {
            if self.clocks.check(at, &process.replica, self.now, &mut self.observer) {
                self.count("ticks with a bad clock outvoted");
            }
            self.causality.read_feed(
                &process.replica,
                view,
                &mut self.observer,
                &mut self.tally,
            )?;
        }
        Ok(())
    }

    fn drive(&mut self, at: usize, process: &mut Process) -> Result<(), Fault> {
        let replica = &mut process.replica;
        let reading = self.clocks.reading(at, process.booted, self.now);
        replica.act(move |it| it.handle_time(reading));
        for input in process.inbox.drain(..) {
            match input {
                Input::Tick => replica.act(Replica::handle_tick)?,
                Input::Packet(packet) => {
                    if process.links.get(&packet.from) == Some(&packet.run) && !packet.is_corrupt {
                        self.network.note_heard(&packet, self.now);
                    }
                    replica.act(move |it| {
                        it.handle_message(id(packet.from), packet.run, &packet.bytes)
                    })?
                }
                Input::Submit(ticket, submission) => replica.act(move |it| {
                    it.try_submit(ticket, submission.clone())
                        .map(|taken| taken.expect("it is small"))
                })?,
                Input::ListLog => self.observer.see(replica, 1)?,
                Input::Read(began, only) => {
                    if replica.has_read_lease() {
                        self.count("reads under a lease");
                    }
                    let account = only.and_then(|name| name.parse().ok());
                    let point = replica.act(move |it| it.begin_nearby_read(account.as_ref()));
                    process.reads.push((point, began.min(self.now), only));
                }
                Input::Charter(charter) => {
                    replica.act(move |it| it.hear_of_charter(charter.clone()))?
                }
                Input::StrangersCharter(charter) => {
                    replica.act(move |it| it.hear_from_stranger(charter.clone()))?
                }
                Input::Answer(charter) => {
                    if self.control == Some(Control::RestartKeepsEpoch) {
                        // This answer makes the replica believe that every epoch began after its
                        // start.
                        let forged = encoding::unfounded(&charter);
                        replica.act(move |it| it.handle_charter(forged.clone()))?;
                    }
                    replica.act(move |it| it.handle_charter(charter.clone()))?
                }
                Input::Amend(amendment) => _ = replica.act(move |it| it.amend(amendment.clone())),
                Input::Stop => {
                    process.stop_by = Some(self.now + 1_000);
                    replica.act(Replica::leave);
                }
            }
        }
        // The daemon takes as many steps as fit into a few milliseconds.
        for _ in 0..self.rng.random_range(1..40) {
            if !process.replica.act(Replica::advance_a_step)? {
                break;
            }
            self.flush(at, process)?;
        }
        self.flush(at, process)?;
        self.stamp(at, process)?;
        process.replica.act(Replica::commit)?;
        self.flush(at, process)
    }

    /// Lets the replica send a new batch before it syncs it. Now and then, the sync then fails.
    fn stamp(&mut self, at: usize, process: &mut Process) -> Result<(), Fault> {
        process.replica.act(Replica::stamp)?;
        let messages =
            Vec::from_iter(std::iter::from_fn(|| process.replica.act(Replica::poll_message)));
        let may_strike = self.conditions.has_bulk_work && !self.is_calm() && !messages.is_empty();
        if may_strike && self.rng.random_ratio(1, 25) {
            let node = &mut self.nodes[at];
            (node.disk.contents().changes_before_failure, node.loses_power) =
                (Some(0), self.rng.random());
            self.count("deaths between sending a batch and syncing it");
        }
        messages.into_iter().for_each(|message| self.send_from(at, process, message));
        Ok(())
    }

    fn flush(&mut self, at: usize, process: &mut Process) -> Result<(), Fault> {
        let seen = self.see_steps_without_vote(at, process);
        self.observer.note(seen);
        while let Some(message) = process.replica.act(Replica::poll_message) {
            self.send_from(at, process, message);
        }
        let replica = &mut process.replica;
        if !replica.takes_updates() {
            process.reads.clear();
        }
        // Entries are read before answers are given, so that no client has an answer whose entry the
        // observer could not read.
        if replica.applied() > process.observed {
            let looked = self.look_for_overtaking(replica);
            self.observer.note(looked);
            // The entries that the replica replayed at its start are checked when the simulation
            // ends.
            let from = if process.observed == 0 { replica.applied() } else { process.observed + 1 };
            let seen = self.observer.log.len();
            self.observer.see(replica, from)?;
            self.check_copies(seen);
            process.observed = replica.applied();
            let looked = self.look_for_exception(seen);
            self.observer.note(looked);
        }
        while let Some((ticket, receipts)) = replica.act(Replica::poll_answer) {
            if process.resume.is_none_or(|resume| ticket > resume.last_ticket) {
                self.take_answer(at, ticket, receipts);
            }
        }
        let is_hasty = self.control == Some(Control::ReadWithoutLease)
            && !replica.is_mid_batch()
            && replica.status().queued == 0;
        for (_, began, only) in
            process.reads.extract_if(.., |(point, ..)| is_hasty || replica.has_reached(point))
        {
            self.observer.see_read(((began, self.now), only), replica)?;
            if replica.applied() < self.observer.log.len() as u64 && only.is_some() {
                self.count("reads of an account at a replica that is behind");
            }
            self.count("linearizable reads");
        }
        Ok(())
    }

    fn send_from(&mut self, at: usize, process: &Process, (to, bytes): (ReplicaId, Bytes)) {
        let (to, run) = (to.get() as usize, process.run);
        if self.network.broken.contains(&(at, to)) {
            return;
        }
        let looked = self.look_for_ghosts(at, process, &bytes);
        self.observer.note(looked);
        self.send(Packet { from: at, to, run, bytes, is_corrupt: false });
    }

    /// Notes it if the replica has founded a cluster, or goes on as its only replica. Neither step
    /// passes through the register.
    fn see_steps_without_vote(&mut self, at: usize, process: &Process) -> Checked {
        self.see_founding(at, process)?;
        let (charter, node) = (process.replica.charter(), &mut self.nodes[at]);
        if charter.lineage().is_some() {
            node.founded_at.get_or_insert(self.now);
        }
        let mut replicas = charter.seats().filter(|it| it.node.is_some() && !it.info().is_witness);
        let is_only_replica = replicas.all(|seat| *seat.info() == node.settings.me);
        let is_hit = node.is_put_back || node.settings.accept_loss_at.is_some();
        if !is_only_replica || !is_hit || !process.replica.status().is_ready {
            return Ok(());
        }
        if node.is_put_back && self.register.latest.as_ref() != Some(charter) {
            return self.go_back_to(charter.epoch());
        }
        let (copies, unreached) = (node.copies(), self.unreached(at, charter, process));
        self.go_on_without(&unreached, |key| copies.contains(&key))
    }
}
