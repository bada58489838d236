//! Noticing that another node has a different history.
//!
//! Two histories can arise only if data or votes were lost. Nobody can tell which one is right, so
//! neither side gives up what it has applied. Both stop, and an operator chooses.

use lockstep_clock::ReplicaId;
use lockstep_order::{Epoch, Epochs};

use super::Context;
use crate::format::message::Report;
use crate::{Charter, Digest, Fault};

impl Context<'_> {
    /// Checks that `theirs`, with these `epochs`, and this node's charter can be of one history.
    pub(crate) fn check_charter(
        &self,
        from: Option<ReplicaId>,
        (theirs, epochs): (&Charter, &Epochs),
    ) -> Result<(), Fault> {
        let (mine, applied) = (&**self.charter(), self.orderer.applied().counts());
        let agrees = if !mine.is_founded() || theirs.lineage() != mine.lineage() {
            true
        } else if theirs.succeeds(mine) {
            epochs.follows(self.epochs()) && epochs.keeps(mine.epoch(), applied)
        } else {
            theirs == mine || (mine.succeeds(theirs) && self.epochs().follows(epochs))
        };
        if agrees { Ok(()) } else { Err(self.two_histories(from, theirs.epoch())) }
    }

    /// Checks a charter whose archive is not among this node's cuts. That is right only if this node
    /// has too few of them.
    pub(crate) fn check_strange_archive(
        &self,
        from: Option<ReplicaId>,
        theirs: &Charter,
    ) -> Result<(), Fault> {
        let mine = self.charter();
        match mine.is_founded() && theirs.archive.count() < mine.epoch().get() {
            true => Err(self.two_histories(from, theirs.epoch())),
            false => Ok(()),
        }
    }

    /// Checks that all that a peer had applied in an earlier epoch is in this history.
    pub(crate) fn check_old_report(&self, from: ReplicaId, report: &Report) -> Result<(), Fault> {
        if !self.epochs().keeps(report.status.epoch, &report.mark.applied) {
            return Err(self.two_histories(Some(from), report.status.epoch));
        }
        self.books.check_mark(&report.mark, || self.charter().name(from))
    }

    fn two_histories(&self, from: Option<ReplicaId>, their_epoch: Epoch) -> Fault {
        let describe = |name: &str, epoch: Epoch, index: u64, digest: Digest| {
            format!("{name} has {index} entries with digest {digest}, in epoch {}", epoch.get())
        };
        let (state, my_name) = (self.books.state(), &self.settings.me.name);
        let ours = match self.settings.me.is_witness {
            true => {
                format!("{} is a witness in epoch {}", my_name, self.charter().epoch().get())
            }
            false => describe(my_name, self.charter().epoch(), state.index, state.digest),
        };
        let name = from.map_or("the register".into(), |id| self.charter().name(id));
        let replica =
            from.filter(|id| self.charter().seats.get(id).is_some_and(|it| !it.info().is_witness));
        let theirs = match replica.and_then(|id| self.peers.get(id)?.last_seen()) {
            Some((epoch, index, mark)) => describe(&name, *epoch, *index, mark.digest),
            None => format!("{name} knows of an epoch {} of another history", their_epoch.get()),
        };
        Fault::TwoHistories { ours, theirs }
    }
}
