//! Who "every member" is, and how that changes.
//!
//! 1. The members that stay [freeze](crate::Orderer::freeze) the epoch, and tell each other which
//!    batches they have stored.
//! 2. The *cut* is every batch that any of them has stored. A batch that was applied anywhere had an
//!    ack from each of them. So it is in the cut, and sorts before the batches that were not applied.
//! 3. Once every member of the next epoch has stored the cut, that epoch is
//!    [proposed](Epochs::propose) to a register, which lets one proposal win.
//! 4. Each replica [adopts](crate::Orderer::handle_epochs) the winner. It applies the rest of the
//!    cut, and drops the batches that are not in it.

use std::collections::{BTreeMap, BTreeSet};

use lockstep_clock::{ReplicaId, Vector};
use serde::{Deserialize, Serialize};

use crate::{Batch, Epoch, OrdererStatus, Stance};

/// The members of the current epoch, and the cut that ended each earlier one.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Epochs {
    cuts: Vec<Vector>,
    members: BTreeSet<ReplicaId>,
}

impl Epochs {
    /// The first epoch.
    pub fn first(members: BTreeSet<ReplicaId>) -> Self {
        Self { cuts: Vec::new(), members }
    }

    /// The epochs that `cuts` have ended, in order, and the current one. As in
    /// [`force`](Self::force), a batch is lost if any later cut leaves it out.
    #[doc(hidden)]
    pub fn from_cuts(mut cuts: Vec<Vector>, members: BTreeSet<ReplicaId>) -> Self {
        for later in (1..cuts.len()).rev() {
            if !cuts[later].covers(&cuts[later - 1]) {
                cuts[later - 1] = intersection(&cuts[later - 1], &cuts[later]);
            }
        }
        Self { cuts, members }
    }

    /// The cut of each epoch that has ended.
    #[doc(hidden)]
    pub fn cuts(&self) -> &[Vector] {
        &self.cuts
    }

    /// The current epoch.
    pub fn current(&self) -> Epoch {
        Epoch::after(self.cuts.len() as u64)
    }

    /// The replicas whose acks a batch needs.
    pub fn members(&self) -> &BTreeSet<ReplicaId> {
        &self.members
    }

    /// The next epoch, if `statuses` show that it is safe. At least one member must have frozen this
    /// epoch, and so must each member that stays. All of `members` must have stored the cut.
    pub fn propose(
        &self,
        members: BTreeSet<ReplicaId>,
        statuses: &BTreeMap<ReplicaId, &OrdererStatus>,
    ) -> Option<Self> {
        let is_current = |status: &&&OrdererStatus| status.epoch == self.current();
        let mut frozen =
            statuses.values().filter(is_current).filter(|status| status.stance == Stance::Frozen);
        let mut cut = frozen.next()?.stored().counts().clone();
        frozen.for_each(|status| cut.merge(status.stored().counts()));

        let is_ready = |member| {
            statuses.get(member).filter(is_current).is_some_and(|status| {
                matches!(status.stance, Stance::Frozen | Stance::Following)
                    && status.stored().counts().covers(&cut)
            })
        };
        (self.is_covered_by(&cut) && members.iter().all(is_ready)).then(|| self.force(cut, members))
    }

    /// The next epoch, with no check. A batch that is not in `cut` is lost, even if an earlier cut
    /// has it.
    #[must_use]
    pub fn force(&self, cut: Vector, members: BTreeSet<ReplicaId>) -> Self {
        let clip = |earlier| intersection(earlier, &cut);
        Self { cuts: self.cuts.iter().map(clip).chain([cut.clone()]).collect(), members }
    }

    /// Whether `batch` has a place in the order. A batch of an ended epoch has one only if it is in
    /// that epoch's cut. Otherwise its origin uses the same count again in a later epoch.
    pub fn admits(&self, batch: &Batch) -> bool {
        match self.cut_of(batch.epoch()) {
            Some(cut) => batch.is_within(cut),
            None => batch.epoch() == self.current(),
        }
    }

    /// Whether `stored` has all the batches of the epochs that have ended.
    pub fn is_covered_by(&self, stored: &Vector) -> bool {
        self.last_cut().is_none_or(|cut| stored.covers(cut))
    }

    /// Whether these epochs continue `earlier`, and so belong to the same history.
    pub fn follows(&self, earlier: &Self) -> bool {
        let Some(last) = self.last_cut() else { return earlier.cuts.is_empty() };
        self.cuts.starts_with(
            &earlier.cuts.iter().map(|cut| intersection(cut, last)).collect::<Vec<_>>(),
        )
    }

    /// Whether the cuts keep every batch that a replica had `applied` while it was in `epoch`.
    pub fn keeps(&self, epoch: Epoch, applied: &Vector) -> bool {
        self.last_cut().into_iter().chain(self.cut_of(epoch)).all(|cut| cut.covers(applied))
    }

    pub(crate) fn last_cut(&self) -> Option<&Vector> {
        self.cuts.last()
    }

    fn cut_of(&self, epoch: Epoch) -> Option<&Vector> {
        self.cuts.get(usize::try_from(epoch.0.checked_sub(1)?).ok()?)
    }
}

/// The batches that are in both sets.
fn intersection(a: &Vector, b: &Vector) -> Vector {
    a.iter().map(|(origin, count)| (origin, count.min(b.get(origin)))).collect()
}
