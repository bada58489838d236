use std::cmp::Ordering;

use lockstep_clock::{Stamp, Vector};
use lockstep_ledger::{MAX_LEGS, Operation, Outcome, Posting, Time, Update};
use lockstep_order::Epoch;

/// The receipts for one submission have two postings each, and this many more between them. A few
/// bytes can ask for an interest run's receipt, and ask for it thousands of times.
const FURTHER_POSTINGS: usize = 32_768;

/// An update at its place in the order.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Entry {
    /// Its place, from 1, with no gaps.
    pub index: u64,
    /// What the client submitted.
    pub update: Update,
    /// What it did.
    pub outcome: Outcome,
    /// When it was applied, by the ledger's time, which never runs backwards.
    pub time: Time,
    /// The epoch of its batch.
    pub epoch: Epoch,
    /// The stamp of its batch.
    pub stamp: Stamp,
    /// The vector timestamp of its batch.
    pub vector: Vector,
}

/// How one update stands to another in cause and effect.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Relation {
    /// The other's origin had it when it stamped the other, or took it earlier into the same batch.
    Before,
    /// The reverse.
    After,
    /// Neither origin had heard of the other's, and the stamps alone put them in order.
    Concurrent,
}

impl Entry {
    /// How it stands to another entry.
    pub fn relation_to(&self, other: &Self) -> Relation {
        match self.vector.partial_cmp(&other.vector).map(|it| it.then(self.index.cmp(&other.index)))
        {
            Some(Ordering::Less) => Relation::Before,
            Some(Ordering::Greater) => Relation::After,
            Some(Ordering::Equal) | None => Relation::Concurrent,
        }
    }

    /// About how many postings' worth of memory it takes.
    pub(crate) fn weight(&self) -> usize {
        let postings = self.outcome.as_ref().map_or(0, |effect| effect.postings.len());
        1 + postings + self.update.extra_bytes() / size_of::<Posting>()
    }
}

/// The answer to one submitted update.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Receipt {
    /// The entry that has the update's id.
    pub index: u64,
    /// What that entry did, or `None` if it is a different update with the same id.
    pub outcome: Option<Outcome>,
    /// Whether the id was in use before this submission.
    pub repeated: bool,
}

impl Receipt {
    /// About the most memory that the receipts for `updates` can take.
    pub fn most_bytes_for(updates: &[Update]) -> usize {
        let further = |update: &Update| match &update.operation {
            Operation::Transact { legs, .. } => legs.len(),
            Operation::InterestRun { .. } | Operation::Reverse { .. } => MAX_LEGS,
            _ => 0,
        };
        let further = FURTHER_POSTINGS.min(updates.iter().map(further).sum());
        updates.len() * size_of::<Self>() + further * size_of::<Posting>()
    }

    /// Leaves postings out of one submission's receipts, once those before have had their share.
    pub(crate) fn rationing() -> impl FnMut(Self) -> Self {
        let mut left = FURTHER_POSTINGS;
        move |mut receipt| {
            if let Some(Ok(effect)) = &mut receipt.outcome {
                effect.split_off(2 + left);
                left -= effect.postings.len().saturating_sub(2);
            }
            receipt
        }
    }

    /// The answer to `update`, whose id `first` has taken.
    pub(crate) fn for_repeat(update: &Update, first: Entry) -> Self {
        let outcome = first.update.has_content_of(update).then_some(first.outcome);
        Self { index: first.index, outcome, repeated: true }
    }
}
