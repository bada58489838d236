//! Links, messages and reports.

use lockstep_clock::ReplicaId;
use lockstep_order::Ack;

use crate::message::{Fetch, Message, Report, Supply};
use crate::peer::Peer;
use crate::{Fault, NodeId, Replica, RunId, Stranger, catch_up};

impl Replica {
    /// This data directory's identity.
    pub fn node(&self) -> NodeId {
        self.identity.node
    }

    /// Takes a new link from a peer, unless the peer is not the one that it was before. From now on,
    /// messages of its other runs are ignored.
    pub fn handle_link_from(
        &mut self,
        id: ReplicaId,
        node: NodeId,
        run: RunId,
    ) -> Result<Result<(), Stranger>, Fault> {
        let verdict = self.identity.recognise(&*self.disk, id, node)?;
        if let (Ok(()), Some(peer)) = (&verdict, self.peers.get_mut(&id)) {
            if peer.run != Some(run) {
                *peer = Peer { run: Some(run), ..Peer::default() };
                self.state.orderer.handle_peer_restart(id);
            }
            // So that its next report counts as its first.
            peer.round = None;
        }
        Ok(verdict)
    }

    /// Notes that messages to a peer get through again.
    pub fn handle_link_to(&mut self, id: ReplicaId) {
        if let Some(peer) = self.peers.get_mut(&id) {
            peer.is_owed_report = true;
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
        let Some(peer) = self.peers.get_mut(&from).filter(|peer| peer.run == Some(run)) else {
            return Ok(());
        };
        peer.silent_ticks = 0;
        match Message::decode(bytes) {
            Ok(Message::Batch(batch)) => self.state.orderer.handle_batch(batch)?,
            Ok(Message::Ack(ack)) => self.handle_ack(from, &ack),
            Ok(Message::Report(report)) => self.handle_report(from, &report)?,
            Ok(Message::Fetch(fetch)) => {
                let supply = catch_up::supply(&self.state, &self.log, fetch)?;
                self.send(from, &Message::Supply(supply));
            }
            Ok(Message::Supply(supply)) => self.handle_supply(supply)?,
            Err(error) => tracing::warn!("dropped a message from {}: {error}", self.name(from)),
        }
        Ok(())
    }

    fn handle_ack(&mut self, from: ReplicaId, ack: &Ack) {
        if self.state.orderer.handle_ack(from, ack) {
            self.trace.ack(from, &ack.counts);
        }
    }

    fn handle_report(&mut self, from: ReplicaId, report: &Report) -> Result<(), Fault> {
        self.state.check(&report.mark, || self.name(from))?;
        if let Some(ack) = &report.ack {
            self.handle_ack(from, ack);
        }
        let Some(peer) = self.peers.get_mut(&from) else {
            return Ok(());
        };
        peer.held.merge(report.held.counts());
        peer.is_running |= report.ack.is_some();
        if peer.round.is_none() {
            self.fetcher.suspect_gap();
        }
        if peer.round < Some(report.round) {
            peer.round = Some(report.round);
            peer.is_owed_report = true;
        }
        if let Some((_, round)) = report.answers.filter(|&(run, _)| run == self.run) {
            self.state.orderer.handle_report(from, &report.held)?;
            if report.ack.is_some() {
                peer.answered = peer.answered.max(round);
            }
        }
        if !self.state.orderer.is_running() {
            self.fetcher.suspect_gap();
            self.notice_rollback(from, report);
        }
        Ok(())
    }

    /// A peer cannot have applied a batch, or hold one from here, that was never on this disk.
    fn notice_rollback(&mut self, from: ReplicaId, report: &Report) {
        let (me, received) = (self.settings.me, self.state.orderer.received().counts());
        let is_shown = !received.covers(&report.mark.applied)
            || received.get(me) < report.held.counts().get(me);
        if is_shown && !std::mem::replace(&mut self.is_rolled_back, true) {
            tracing::warn!(
                "{} has updates that this replica once held and now lacks, as in an older copy of its data; fetching them before going on",
                self.name(from)
            );
        }
    }

    fn handle_supply(&mut self, supply: Supply) -> Result<(), Fault> {
        for batch in supply.batches {
            self.state.orderer.handle_batch(batch)?;
        }
        self.state.orderer.handle_settled(&supply.settled);
        self.fetcher.handle_supply(supply.has_more);
        Ok(())
    }

    /// Ends the start once this replica holds all that it or any peer knows of.
    pub(super) fn try_to_start(&mut self) -> Result<(), Fault> {
        let orderer = &mut self.state.orderer;
        if orderer.is_running() || orderer.unmatched().next().is_some() {
            return Ok(());
        }
        let held = orderer.received().counts().clone();
        if let Some(refill) = self.refill.take_if(|refill| refill.is_done(&held, &self.settings)) {
            refill.finish(&*self.disk)?;
        }
        if self.refill.is_none() && orderer.start() {
            tracing::info!("in step with every member; taking updates");
            self.held_at_start = held;
            self.owe_reports();
        }
        Ok(())
    }

    pub(super) fn fetch_gaps(&mut self) {
        let received = self.state.orderer.received().counts();
        if !self.must_await_checkpoint()
            && let Some(peer) = self.fetcher.poll(received, &self.peers)
        {
            let applied = self.state.orderer.applied().counts().clone();
            self.send(peer, &Message::Fetch(Fetch { received: received.clone(), applied }));
        }
    }

    pub(super) fn owe_reports(&mut self) {
        self.peers.values_mut().for_each(|peer| peer.is_owed_report = true);
    }

    /// Call this only after a write, so that all that is reported is on disk.
    pub(super) fn send_reports(&mut self) {
        if std::mem::take(&mut self.wants_round) {
            self.round += 1;
            self.owe_reports();
        }
        // A starting peer takes an answer to mean "I never held more than this".
        let held = self.state.orderer.received().counts();
        let is_whole =
            self.refill.as_ref().is_none_or(|refill| refill.is_done(held, &self.settings));
        for (&id, peer) in self.peers.iter_mut().filter(|(_, peer)| peer.is_owed_report) {
            peer.is_owed_report = false;
            let report = Report {
                held: self.state.orderer.received().clone(),
                mark: self.state.mark(),
                ack: self.state.orderer.ack(),
                round: self.round,
                answers: peer.run.zip(peer.round).filter(|_| is_whole),
            };
            self.messages.push_back((id, Message::Report(report.into()).encode()));
        }
    }

    fn send(&mut self, to: ReplicaId, message: &Message) {
        self.messages.push_back((to, message.encode()));
    }

    fn name(&self, id: ReplicaId) -> String {
        self.identity.founding.name(id)
    }
}
