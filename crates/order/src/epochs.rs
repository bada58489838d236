//! Who "every member" is, and how that changes.
//!
//! 1. The members that stay [freeze](crate::Orderer::freeze) the epoch, and report what they hold.
//! 2. The *cut* is all that any of them holds. Whatever was applied anywhere had the ack of each,
//!    so it is in the cut, and stands first there.
//! 3. Once every member of the next epoch holds the cut, that epoch is
//!    [proposed](Epochs::propose) to a register, which lets one proposal win.
//! 4. Each replica [adopts](crate::Orderer::handle_epochs) the winner: it applies the rest of the
//!    cut, and drops what lies beyond.

use std::collections::{BTreeMap, BTreeSet};

use lockstep_clock::{ReplicaId, Vector};
use serde::{Deserialize, Serialize};

use crate::{Batch, Frontier};

/// The number of a member list, from 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct Epoch(u64);

impl Epoch {
    /// The bare number.
    pub const fn get(self) -> u64 {
        self.0
    }
}

/// A replica's part in an epoch.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Stance {
    /// It is no member, and applies what it is told is settled.
    Following,
    /// It is a member that has yet to make sure that it has lost nothing.
    Starting,
    /// It stamps and acknowledges.
    Running,
    /// It will never stamp or acknowledge in this epoch again.
    Frozen,
}

/// What a replica has on disk, and what it does with it.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Report {
    /// The epoch that it is in.
    pub epoch: Epoch,
    /// Its part there.
    pub stance: Stance,
    /// The batches that it holds.
    pub held: Frontier,
}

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

    /// The current epoch.
    pub fn current(&self) -> Epoch {
        Epoch(self.cuts.len() as u64 + 1)
    }

    /// The replicas whose acks a batch needs.
    pub fn members(&self) -> &BTreeSet<ReplicaId> {
        &self.members
    }

    /// The next epoch, if `reports` show that it is safe: some member has frozen this one, so has
    /// each that stays, and all of `members` hold the cut.
    pub fn propose(
        &self,
        members: BTreeSet<ReplicaId>,
        reports: &BTreeMap<ReplicaId, &Report>,
    ) -> Option<Self> {
        let is_current = |report: &&&Report| report.epoch == self.current();
        let mut frozen =
            reports.values().filter(is_current).filter(|report| report.stance == Stance::Frozen);
        let mut cut = frozen.next()?.held.counts().clone();
        frozen.for_each(|report| cut.merge(report.held.counts()));

        let is_ready = |member| {
            reports.get(member).filter(is_current).is_some_and(|report| {
                matches!(report.stance, Stance::Frozen | Stance::Following)
                    && report.held.counts().covers(&cut)
            })
        };
        (self.is_covered_by(&cut) && members.iter().all(is_ready)).then(|| self.force(cut, members))
    }

    /// The next epoch, with no check. Whatever `cut` leaves out is lost, from any epoch.
    #[must_use]
    pub fn force(&self, cut: Vector, members: BTreeSet<ReplicaId>) -> Self {
        let clip = |earlier| meet(earlier, &cut);
        Self { cuts: self.cuts.iter().map(clip).chain([cut.clone()]).collect(), members }
    }

    /// Whether `batch` has a place in the order. Counts go on from a cut, so a batch beyond one
    /// shares its count with a batch of a later epoch.
    pub fn admits(&self, batch: &Batch) -> bool {
        match self.cut_of(batch.epoch()) {
            Some(cut) => batch.is_within(cut),
            None => batch.epoch() == self.current(),
        }
    }

    /// Whether `held` has all the batches of the epochs that have ended.
    pub fn is_covered_by(&self, held: &Vector) -> bool {
        self.last_cut().is_none_or(|cut| held.covers(cut))
    }

    /// Whether these epochs go on from `earlier`.
    pub fn follows(&self, earlier: &Self) -> bool {
        let Some(last) = self.last_cut() else { return earlier.cuts.is_empty() };
        self.cuts.starts_with(&earlier.cuts.iter().map(|cut| meet(cut, last)).collect::<Vec<_>>())
    }

    /// Whether the cuts keep all that a replica had `applied` while it was in `epoch`.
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

/// The batches that both count.
fn meet(a: &Vector, b: &Vector) -> Vector {
    a.iter().map(|(origin, count)| (origin, count.min(b.get(origin)))).collect()
}
