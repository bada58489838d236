//! Noticing that another node has a different history, and making sure that it notices too.
//!
//! Two histories can arise only if data or votes were lost. Nobody can tell which one is right, so
//! neither side gives up what it has applied. Both stop, and an operator chooses.

use bytes::Bytes;
use lockstep_clock::ReplicaId;
use lockstep_order::Epoch;

use crate::message::{Message, Report};
use crate::record::Mark;
use crate::{Charter, Digest, Fault, Replica};

impl Replica {
    /// Messages that show the other nodes why this one stops. After a [`Fault`] that
    /// [is a conflict](Fault::is_conflict), send them a few times before dropping the replica.
    pub fn last_words(&self) -> Vec<(ReplicaId, Bytes)> {
        let (charter, mut words) = (self.charter(), Vec::new());
        for (id, peer) in self.others() {
            let mut report = Report { ack: None, answers: None, ..self.report_to(peer, 0) };
            // A peer can check a digest only at a place that it has reached.
            if let Some((_, _, theirs)) = &peer.last_seen
                && let Ok(Some((_, digest))) = self.state.digest_at(theirs.applied.total())
                && digest != theirs.digest
            {
                report.mark = Mark { applied: theirs.applied.clone(), digest };
            }
            let messages = [Message::Report(report.into()), Message::Charter(charter.clone())];
            words.extend(messages.map(|message| (id, message.encode(charter.era()))));
        }
        words
    }

    /// Checks that `theirs` and this node's charter can be of one history.
    pub(super) fn check_charter(
        &self,
        from: Option<ReplicaId>,
        theirs: &Charter,
    ) -> Result<(), Fault> {
        let (mine, applied) = (&**self.charter(), self.state.orderer.applied().counts());
        let agrees = if mine.lineage().is_none() || theirs.lineage() != mine.lineage() {
            true
        } else if theirs.succeeds(mine) {
            theirs.epochs.follows(&mine.epochs) && theirs.epochs.keeps(mine.epoch(), applied)
        } else {
            theirs == mine || (mine.succeeds(theirs) && mine.epochs.follows(&theirs.epochs))
        };
        if agrees { Ok(()) } else { Err(self.two_histories(from, theirs.epoch())) }
    }

    /// Checks that all that a peer had applied in an earlier epoch is in this history.
    pub(super) fn check_old_report(&self, from: ReplicaId, report: &Report) -> Result<(), Fault> {
        if !self.charter().epochs.keeps(report.standing.epoch, &report.mark.applied) {
            return Err(self.two_histories(Some(from), report.standing.epoch));
        }
        self.state.check(&report.mark, || self.charter().name(from))
    }

    fn two_histories(&self, from: Option<ReplicaId>, their_epoch: Epoch) -> Fault {
        let describe = |name: &str, epoch: Epoch, index: u64, digest: Digest| {
            format!("{name} has {index} entries with digest {digest}, in epoch {}", epoch.get())
        };
        let totals = &self.state.books.totals;
        let ours = match self.settings.me.is_witness {
            true => {
                format!("{} is a witness in epoch {}", self.name(), self.charter().epoch().get())
            }
            false => describe(self.name(), self.charter().epoch(), totals.index, totals.digest),
        };
        let name = from.map_or("the register".into(), |id| self.charter().name(id));
        let replica =
            from.filter(|id| self.charter().seats.get(id).is_some_and(|it| !it.member.is_witness));
        let theirs = match replica.and_then(|id| self.peers.get(&id)?.last_seen.as_ref()) {
            Some((epoch, index, mark)) => describe(&name, *epoch, *index, mark.digest),
            None => format!("{name} knows of an epoch {} of another history", their_epoch.get()),
        };
        Fault::TwoHistories { ours, theirs }
    }
}
