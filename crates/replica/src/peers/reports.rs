//! Sending reports, and taking those of the peers.

use std::time::Duration;

use lockstep_clock::{Reading, ReplicaId};
use lockstep_order::{Ack, Orderer, OrdererStatus, Stance, Violation};

use super::{Peer, Peers};
use crate::format::message::{Addition, Message, Report};
use crate::format::record::Mark;

/// What the rest of the replica has to say in its reports.
pub(crate) struct OwnState {
    pub(crate) status: OrdererStatus,
    pub(crate) ack: Option<Ack>,
    pub(crate) mark: Mark,
    pub(crate) index: u64,
    pub(crate) round: u64,
    pub(crate) is_behind: bool,
    pub(crate) is_leaving: bool,
    /// Whether the replica has every batch that it is known to have stored. A peer takes an answer
    /// to mean that, so there is no answer without it.
    pub(crate) is_whole: bool,
    pub(crate) now: Reading,
    pub(crate) addition: Addition,
}

impl Peers {
    /// Has the next commit send a report to every peer.
    pub(crate) fn owe_reports(&mut self) {
        self.all.values_mut().for_each(|peer| peer.is_owed_report = true);
    }

    /// Has the next commit send a report to every other member.
    pub(crate) fn owe_reports_to_members(&mut self) {
        for id in self.charter.members() {
            self.all.get_mut(id).into_iter().for_each(|peer| peer.is_owed_report = true);
        }
    }

    pub(crate) fn are_reports_owed(&self) -> bool {
        self.all.values().any(|peer| peer.is_owed_report)
    }

    pub(crate) fn send_reports(&mut self, own: &OwnState) {
        let owed = self.others().filter(|(_, peer)| peer.is_owed_report).map(|(id, _)| id);
        let owed: Vec<_> = owed.collect();
        self.all.values_mut().for_each(|peer| peer.is_owed_report = false);
        for id in owed {
            let Some(peer) = self.all.get_mut(&id) else { continue };
            let is_owed_charter = std::mem::take(&mut peer.is_owed_charter);
            self.reports_sent += 1;
            let report = self.report_to((id, &self.all[&id]), own, self.reports_sent);
            self.send(id, &Message::Report(report.into()));
            if is_owed_charter {
                self.send_charter(id);
            }
        }
    }

    pub(crate) fn report_to(
        &self,
        (id, peer): (ReplicaId, &Peer),
        own: &OwnState,
        serial: u64,
    ) -> Report {
        let gives_leases =
            own.status.stance == Stance::Running && self.charter.read_lease().is_some();
        let lease_from = self.leases.lease_for(id, peer.run()).filter(|_| gives_leases);
        Report {
            serial,
            status: own.status.clone(),
            mark: own.mark.clone(),
            index: own.index,
            contacts: self.contacts(),
            is_behind: own.is_behind,
            is_leaving: own.is_leaving,
            ack: own.ack.clone(),
            round: own.round,
            answers: peer.run().zip(peer.round).filter(|_| own.is_whole),
            heartbeat: peer.clock.heartbeat(own.now),
            addition: Addition { lease_from, ..own.addition.clone() },
        }
    }

    /// Notes how far a peer has come, from a report of any era. A conflict is described from this.
    pub(crate) fn handle_seen(&mut self, from: ReplicaId, report: &Report) {
        if let Some(peer) = self.all.get_mut(&from) {
            peer.last_seen = Some((report.status.epoch, report.index, report.mark.clone()));
        }
    }

    /// Keeps a report of this era, unless a later one has overtaken it. If it answers this run, the
    /// orderer gets its status.
    pub(crate) fn handle_report(
        &mut self,
        from: ReplicaId,
        report: Report,
        orderer: &mut Orderer,
        now: Reading,
    ) -> Result<(), Violation> {
        let is_overtaken =
            |peer: &&mut Peer| peer.report().is_some_and(|last| last.serial >= report.serial);
        let Some(peer) = self.all.get_mut(&from).filter(|peer| !is_overtaken(peer)) else {
            return Ok(());
        };
        // A peer that acts as a member and is none here has another charter for this epoch.
        peer.is_owed_charter |=
            report.status.stance != Stance::Following && !self.charter.members().contains(&from);
        if peer.round.is_none() {
            self.fetcher.suspect_gap();
        }
        if peer.round < Some(report.round) {
            peer.round = Some(report.round);
            peer.is_owed_report = true;
        }
        if !report.is_behind {
            peer.conduct.behind_for = Duration::ZERO;
        }
        let answer = report.answers.filter(|&(run, _)| run == self.run);
        peer.clock.handle_heartbeat(report.heartbeat, answer.is_some(), now);
        if let Some(run) = peer.run() {
            self.leases.handle_report((from, run), (&report, answer.is_some()), orderer.stance());
        }
        if let Some((_, round)) = answer {
            orderer.handle_status(from, &report.status)?;
            let answers = &mut peer.answers;
            (answers.any, answers.latest) = (true, answers.latest.max(round));
            if report.status.stance == Stance::Running {
                answers.latest_running = answers.latest_running.max(round);
            }
        }
        peer.report = Some(report);
        Ok(())
    }
}
