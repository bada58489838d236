//! Links and messages: which part gets what a peer sends, and what this replica reports.

use bytes::Bytes;
use lockstep_clock::ReplicaId;
use lockstep_order::{Ack, BatchHash, Stance};

use crate::format::charter::Era;
use crate::format::codec::Undecodable;
use crate::format::message::{Addition, Message, Report};
use crate::format::payload;
use crate::format::record::Mark;
use crate::peers::{OwnState, Peer};
use crate::{Fault, NodeId, Replica, RunId, Version};

impl Replica {
    /// Takes a new link from a peer. From now on, messages of its other runs are ignored.
    pub fn handle_link_from(&mut self, id: ReplicaId, node: NodeId, run: RunId) {
        if self.peers.handle_link_from(id, node, run) {
            self.orderer.handle_peer_restart(id);
        }
    }

    /// Notes the newest version that a peer knows. Call this after each
    /// [`handle_link_from`](Self::handle_link_from); otherwise the peer counts as release 0.1.0.
    pub fn handle_peer_version(&mut self, id: ReplicaId, newest: Version) {
        self.peers.handle_newest_version(id, newest);
    }

    /// Takes a new link to a peer, over which messages get through again.
    pub fn handle_link_to(&mut self, id: ReplicaId) {
        self.peers.handle_link_to(id);
    }

    /// Takes a message that came over a link from `run` of a peer.
    pub fn handle_message(
        &mut self,
        from: ReplicaId,
        run: RunId,
        bytes: &[u8],
    ) -> Result<(), Fault> {
        if self.peers.get(from).and_then(Peer::run) != Some(run) {
            return Ok(());
        }
        let Some((era, message)) = self.decode(from, bytes)? else { return Ok(()) };
        if self.peers.is_unchecked(from) && !matches!(message, Message::Probe(_)) {
            return Ok(());
        }
        if let Message::Report(report) = &message {
            self.peers.handle_seen(from, report);
        }
        let own_era = self.charter().era();
        match message {
            Message::Charter(theirs) => self.learn_charter(Some(from), theirs)?,
            Message::Probe(number) => self.peers.send(from, &Message::Echo(number)),
            Message::Echo(number) => self.peers.handle_echo(from, number),
            Message::FetchCuts(start) => {
                self.peers.handle_fetch_cuts(from, start, self.membership.identity().cuts());
            }
            Message::Cuts(start, cuts) => {
                if let Some((charter, archive)) = self.peers.handle_cuts(from, start, cuts) {
                    self.learn_whole_charter(Some(from), charter, archive)?;
                }
            }
            _ if era == own_era => self.handle_message_of_this_era(from, message)?,
            // The peer has missed a change of epoch.
            Message::Report(report) if own_era.succeeds(era) => {
                if era.is_founded() {
                    self.context().check_old_report(from, &report)?;
                }
                self.peers.send_charter(from);
            }
            _ => {}
        }
        Ok(())
    }

    /// The message, unless it or an update in it cannot be read. This replica stops at a batch of a
    /// later version, since it could not follow its cluster.
    fn decode(&mut self, from: ReplicaId, bytes: &[u8]) -> Result<Option<(Era, Message)>, Fault> {
        let why = match Message::decode(bytes) {
            Ok((era, message)) => {
                let (batches, newest) = (message.batches(), self.settings.newest_version);
                if let Some(version) = batches.iter().map(payload::version).find(|&it| it > newest)
                {
                    let what = format!("a batch from {}", self.charter().name(from));
                    return Err(Fault::later_version(&what, version, newest));
                }
                if batches.iter().all(|batch| self.books.queued().check(batch)) {
                    return Ok(Some((era, message)));
                }
                Undecodable::Unknown
            }
            Err(why) => why,
        };
        tracing::warn!("dropped a message from {}: {why}", self.charter().name(from));
        Ok(None)
    }

    fn handle_message_of_this_era(
        &mut self,
        from: ReplicaId,
        message: Message,
    ) -> Result<(), Fault> {
        self.peers.handle_heard(from);
        match message {
            Message::Batch(batch) => self.orderer.handle_batch(batch)?,
            Message::Ack(ack) => self.handle_ack(from, &ack, &[]),
            Message::HashedAck(ack, hashes) => self.handle_ack(from, &ack, &hashes),
            Message::Report(report) => self.handle_report(from, *report)?,
            Message::Fetch(fetch) => self.peers.handle_fetch(
                from,
                fetch,
                (&self.orderer, &self.books, self.storage.log()),
            )?,
            Message::Supply(supply) => self.peers.handle_supply(supply, &mut self.orderer)?,
            // These are handled whatever their era.
            Message::Charter(_) | Message::FetchCuts(_) | Message::Cuts(..) => {}
            Message::Probe(_) | Message::Echo(_) => {}
        }
        Ok(())
    }

    fn handle_ack(&mut self, from: ReplicaId, ack: &Ack, hashes: &[BatchHash]) {
        let is_new = match self.version().guards_against_resumes() {
            true => self.orderer.handle_hashed_ack(from, ack, hashes),
            false => self.orderer.handle_ack(from, ack),
        };
        if is_new {
            self.trace.ack(from, ack);
        }
    }

    fn handle_report(&mut self, from: ReplicaId, report: Report) -> Result<(), Fault> {
        self.books.check_mark(&report.mark, || self.charter().name(from))?;
        self.time.handle_heard(self.settings.timing());
        self.orderer.reinstate_known(&report.status);
        if let Some(ack) = &report.ack {
            self.handle_ack(from, ack, &report.addition.ack_hashes);
        }
        self.orderer.handle_decided(&report.mark.applied);
        self.membership.handle_report(&report);
        if !self.orderer.is_running() {
            self.peers.suspect_gap();
            self.with_membership(|it, context| it.notice_rollback(from, &report, context))?;
        }
        if report.status.stance == Stance::Frozen {
            self.freeze()?;
        }
        if self.with_membership(|it, context| it.follow_upgrade(&report, context))? {
            self.peers.owe_reports();
        }
        Ok(self.peers.handle_report(from, report, &mut self.orderer, self.time.reading())?)
    }

    /// Call this only after a write, so that every batch in the reports is stored.
    pub(super) fn send_reports(&mut self) {
        if self.reads.poll_begin() {
            self.peers.owe_reports_to_members();
        }
        if self.peers.are_reports_owed() {
            let own = self.own_state();
            self.peers.send_reports(&own);
        }
    }

    /// Messages that show the other nodes why this one stops. After a [`Fault`] that
    /// [is a conflict](Fault::is_conflict), send them a few times before dropping the replica.
    pub fn conflict_messages(&self) -> Vec<(ReplicaId, Bytes)> {
        let (charter, own, mut all) = (self.charter(), self.own_state(), Vec::new());
        for (id, peer) in self.peers.others() {
            let mut report =
                Report { ack: None, answers: None, ..self.peers.report_to((id, peer), &own, 0) };
            report.addition.lease_from = None;
            // A peer can check a digest only at a place that it has reached.
            if let Some((_, _, theirs)) = peer.last_seen()
                && let Ok(Some((_, digest))) = self.books.digest_at(theirs.applied.total())
                && digest != theirs.digest
            {
                report.mark = Mark { applied: theirs.applied.clone(), digest };
            }
            let messages = [Message::Report(report.into()), Message::Charter(charter.clone())];
            all.extend(messages.map(|message| (id, message.encode(charter.era()))));
        }
        all
    }

    fn own_state(&self) -> OwnState {
        let ack = self.orderer.ack();
        let addition = Addition {
            version: self.membership.identity().version,
            is_intact: self.membership.is_intact(),
            has_stayed_up: self.membership.has_stayed_up(self.context()),
            is_busy: self.books.is_busy(),
            is_withholding: self.membership.is_withholding(self.context()),
            room: self.storage.reserve().room,
            read_lease: self.settings.lease_wanted(),
            lease_from: None,
            ack_hashes: ack.iter().flat_map(|ack| self.orderer.hashes_for(ack)).collect(),
        };
        OwnState {
            status: self.orderer.status(),
            ack,
            addition,
            mark: self.books.mark(&self.orderer),
            index: self.applied(),
            round: self.reads.latest(),
            is_behind: self.membership.is_behind(self.context()),
            is_leaving: self.membership.wants_to_leave(),
            is_whole: self.context().is_whole(),
            now: self.time.reading(),
        }
    }
}
