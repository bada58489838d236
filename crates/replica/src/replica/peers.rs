//! Links, messages and reports.

use std::time::Duration;

use lockstep_clock::{ReplicaId, Vector};
use lockstep_order::{Ack, Stance};

use crate::catch_up::{self, Fetcher, Offers};
use crate::contact::{Contact, Contacts};
use crate::message::{Fetch, MalformedMessage, Message, Report, Supply};
use crate::peer::Peer;
use crate::{Fault, NodeId, Replica, RunId};

impl Replica {
    /// This data directory's identity.
    pub fn node(&self) -> NodeId {
        self.identity.node
    }

    /// This node's name.
    pub fn name(&self) -> &str {
        &self.settings.me.name
    }

    /// Takes a new link from a peer. From now on, messages of its other runs are ignored.
    pub fn handle_link_from(&mut self, id: ReplicaId, node: NodeId, run: RunId) {
        let Some(peer) = self.peers.get_mut(&id) else { return };
        if peer.link != Some((node, run)) {
            // Restarting over and over is no way to stay a member.
            let Peer { silent_for, behind_for, tenure, clock, is_skewed, .. } = *peer;
            let link = Some((node, run));
            *peer =
                Peer { link, silent_for, behind_for, tenure, clock, is_skewed, ..Peer::default() };
            peer.clock.handle_restart();
            self.state.orderer.handle_peer_restart(id);
        }
        // So that its next report counts as its first.
        peer.round = None;
    }

    /// Notes that messages to a peer get through again.
    pub fn handle_link_to(&mut self, id: ReplicaId) {
        if let Some(peer) = self.peers.get_mut(&id) {
            (peer.is_owed_report, peer.is_owed_charter) = (true, true);
        }
        self.fetcher.handle_supply(true);
    }

    /// Takes a message that came over a link from `run` of a peer.
    pub fn handle_message(
        &mut self,
        from: ReplicaId,
        run: RunId,
        bytes: &[u8],
    ) -> Result<(), Fault> {
        let charter = &self.identity.charter;
        let Some(peer) = self.peers.get_mut(&from).filter(|peer| peer.run() == Some(run)) else {
            return Ok(());
        };
        let is_sound = |(_, message): &(_, Message)| {
            message.batches().iter().all(|batch| self.state.decoded.check(batch))
        };
        let Some((era, message)) = Message::decode(bytes).ok().filter(is_sound) else {
            tracing::warn!("dropped a message from {}: {MalformedMessage}", charter.name(from));
            return Ok(());
        };
        if let Message::Report(report) = &message {
            peer.last_seen = Some((report.standing.epoch, report.index, report.mark.clone()));
        }
        match message {
            Message::Charter(theirs) => return self.learn_charter(Some(from), theirs),
            _ if era == charter.era() => {}
            Message::Report(report) if charter.era().succeeds(era) => {
                if era.is_founded() {
                    self.check_old_report(from, &report)?;
                }
                self.send(from, &Message::Charter(self.charter().clone()));
                return Ok(());
            }
            _ => return Ok(()),
        }
        peer.silent_for = Duration::ZERO;
        match message {
            Message::Batch(batch) => self.state.orderer.handle_batch(batch)?,
            Message::Ack(ack) => self.handle_ack(from, &ack),
            Message::Report(report) => self.handle_report(from, *report)?,
            Message::Fetch(fetch) => {
                let is_member = peer.stance().is_some_and(|stance| stance != Stance::Following);
                let with_queue = shares_queue(self.stance(), is_member);
                let supply = catch_up::supply(&self.state, &self.log, fetch, with_queue)?;
                self.send(from, &Message::Supply(supply));
            }
            Message::Supply(supply) => self.handle_supply(supply)?,
            Message::Charter(_) => {}
        }
        Ok(())
    }

    fn handle_ack(&mut self, from: ReplicaId, ack: &Ack) {
        if self.state.orderer.handle_ack(from, ack) {
            self.trace.ack(from, ack);
        }
    }

    fn handle_report(&mut self, from: ReplicaId, report: Report) -> Result<(), Fault> {
        self.state.check(&report.mark, || self.charter().name(from))?;
        if let Some(ack) = &report.ack {
            self.handle_ack(from, ack);
        }
        self.state.orderer.handle_settled(&report.mark.applied);
        self.change.applied_elsewhere.merge(&report.mark.applied);
        if !self.state.orderer.is_running() {
            self.fetcher.suspect_gap();
            self.notice_rollback(from, &report)?;
        }
        if report.standing.stance == Stance::Frozen {
            self.freeze()?;
        }
        self.change.is_review_due = true;

        let is_overtaken = |peer: &&mut Peer| {
            peer.report.as_ref().is_some_and(|last| last.serial >= report.serial)
        };
        let Some(peer) = self.peers.get_mut(&from).filter(|peer| !is_overtaken(peer)) else {
            return Ok(());
        };
        // It takes part in this epoch under other terms, so the epoch was decided twice.
        peer.is_owed_charter |= report.standing.stance != Stance::Following
            && !self.identity.charter.members().contains(&from);
        if peer.round.is_none() {
            self.fetcher.suspect_gap();
        }
        if peer.round < Some(report.round) {
            peer.round = Some(report.round);
            peer.is_owed_report = true;
        }
        if !report.is_behind {
            peer.behind_for = Duration::ZERO;
        }
        let answer = report.answers.filter(|&(run, _)| run == self.run);
        peer.clock.handle_heartbeat(report.heartbeat, answer.is_some(), self.reading);
        if let Some((_, round)) = answer {
            self.state.orderer.handle_report(from, &report.standing)?;
            (peer.has_answered, peer.heard) = (true, peer.heard.max(round));
            if report.standing.stance == Stance::Running {
                peer.answered = peer.answered.max(round);
            }
        }
        peer.report = Some(report);
        Ok(())
    }

    fn handle_supply(&mut self, supply: Supply) -> Result<(), Fault> {
        for batch in supply.batches {
            self.state.orderer.handle_batch(batch)?;
        }
        self.state.orderer.handle_settled(&supply.settled);
        self.fetcher.handle_supply(supply.has_more);
        Ok(())
    }

    /// Runs `ask` with what the peers can supply.
    pub(super) fn with_offers<T>(
        &mut self,
        ask: impl FnOnce(&mut Fetcher, &Vector, &Offers) -> T,
    ) -> T {
        let is_member = self.stance() != Stance::Following;
        let offers = self.peers.iter().filter_map(|(&id, peer)| {
            let Report { standing, mark, .. } = peer.fresh_report(&self.settings)?;
            let with_queue = shares_queue(standing.stance, is_member);
            Some((id, if with_queue { standing.held.counts() } else { &mark.applied }))
        });
        ask(&mut self.fetcher, self.state.orderer.received().counts(), &offers.collect())
    }

    pub(super) fn fetch_gaps(&mut self) {
        // A member must ask again before it is taken for stalled. A follower's supplies are large.
        let patience = match self.stance() {
            Stance::Following => catch_up::FOLLOWER_PATIENCE,
            _ => self.settings.patience(),
        };
        if self.fetcher.is_due()
            && !self.settings.me.is_witness
            && !self.state.must_await_checkpoint()
            && let Some(peer) =
                self.with_offers(|fetcher, held, offers| fetcher.poll(held, offers, patience))
        {
            let applied = self.state.orderer.applied().counts().clone();
            self.send(peer, &Message::Fetch(Fetch { received: self.held().clone(), applied }));
        }
    }

    pub(super) fn meet_peers(&mut self) {
        for &id in self.identity.charter.seats.keys().filter(|&&id| id != self.settings.me.id) {
            self.peers.entry(id).or_default().begin_epoch();
        }
    }

    /// The other nodes that have not been removed.
    pub(super) fn others(&self) -> impl Iterator<Item = (ReplicaId, &Peer)> {
        self.charter().nodes().filter_map(|node| Some((node.id, self.peers.get(&node.id)?)))
    }

    /// The other members.
    pub(super) fn fellows(&self) -> impl Iterator<Item = (ReplicaId, &Peer)> {
        self.charter().members().iter().filter_map(|&id| Some((id, self.peers.get(&id)?)))
    }

    pub(super) fn contacts(&self) -> Contacts {
        let contact = |peer: &Peer| match peer.is_stalled(&self.settings) {
            true => Contact::Lost,
            false => peer.contact(&self.settings),
        };
        self.others().map(|(id, peer)| (id, contact(peer))).collect()
    }

    pub(super) fn owe_reports(&mut self) {
        self.peers.values_mut().for_each(|peer| peer.is_owed_report = true);
    }

    /// Call this only after a write, so that all that is reported is on disk.
    pub(super) fn send_reports(&mut self) {
        if std::mem::take(&mut self.wants_round) {
            self.round += 1;
            for id in self.identity.charter.members() {
                self.peers.get_mut(id).into_iter().for_each(|peer| peer.is_owed_report = true);
            }
        }
        let owed = self.others().filter(|(_, peer)| peer.is_owed_report).map(|(id, _)| id);
        let owed: Vec<_> = owed.collect();
        self.peers.values_mut().for_each(|peer| peer.is_owed_report = false);
        for id in owed {
            let Some(peer) = self.peers.get_mut(&id) else { continue };
            let is_owed_charter = std::mem::take(&mut peer.is_owed_charter);
            self.reports_sent += 1;
            let report = self.report_to(&self.peers[&id], self.reports_sent);
            self.send(id, &Message::Report(report.into()));
            if is_owed_charter {
                self.send(id, &Message::Charter(self.charter().clone()));
            }
        }
    }

    pub(super) fn report_to(&self, peer: &Peer, serial: u64) -> Report {
        Report {
            serial,
            standing: self.state.orderer.report(),
            mark: self.state.mark(),
            index: self.applied(),
            contacts: self.contacts(),
            is_behind: self.is_behind(),
            is_leaving: self.wants_to_leave,
            ack: self.state.orderer.ack(),
            round: self.round,
            // A peer takes an answer to mean "I never held more than this".
            answers: peer.run().zip(peer.round).filter(|_| self.is_whole()),
            heartbeat: peer.clock.heartbeat(self.reading),
        }
    }

    pub(super) fn send(&mut self, to: ReplicaId, message: &Message) {
        self.messages.push_back((to, message.encode(self.charter().era())));
    }
}

/// A restarted member asks only members which of its batches are about. So until the epoch is
/// frozen, a follower gets none that is not applied.
fn shares_queue(supplier: Stance, is_for_member: bool) -> bool {
    is_for_member || supplier == Stance::Frozen
}
