//! The answer to a submitted update.

use std::ops::Range;

use lockstep_ledger::{Effect, Outcome, Posting, Update};

/// Each receipt may have two postings, and the receipts for one submission share this many more.
/// Without a limit, a small request could ask for an interest run's receipt thousands of times.
const FURTHER_POSTINGS: usize = 32_768;

/// How much the receipts for a submission tell.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Detail {
    /// They have their postings, as far as there is room.
    Postings,
    /// They have only the number of postings.
    Brief,
}

/// How many more postings the receipts for one submission may have.
pub(super) struct PostingBudget {
    each: usize,
    further: usize,
}

impl PostingBudget {
    pub(crate) fn new(detail: Detail) -> Self {
        match detail {
            Detail::Postings => Self { each: 2, further: FURTHER_POSTINGS },
            Detail::Brief => Self { each: 0, further: 0 },
        }
    }

    /// Drops the postings of `outcome` that are beyond the budget, and charges for the rest.
    pub(crate) fn apply<P>(&mut self, outcome: &mut Outcome<P>) {
        if let Ok(effect) = outcome {
            effect.truncate(self.each + self.further);
            self.further -= effect.postings.len().saturating_sub(self.each);
        }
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
    pub(crate) fn new(index: u64, outcome: Outcome) -> Self {
        Self { index, outcome: Some(outcome), repeated: false }
    }

    /// About the most memory that the receipts for `updates` can take.
    pub fn most_bytes_for(updates: &[Update]) -> usize {
        let further = |update: &Update| update.operation.further_postings();
        let further = FURTHER_POSTINGS.min(updates.iter().map(further).sum());
        updates.len() * size_of::<Self>() + further * size_of::<Posting>()
    }

    /// The answer to an update whose id the entry at `index` has taken.
    pub(crate) fn repeat(index: u64, outcome: Option<Outcome>) -> Self {
        Self { index, outcome, repeated: true }
    }
}

/// The answers to the updates of one submission, in their order.
#[derive(Clone, Debug, Default)]
pub struct Receipts(pub(super) Vec<Stretch>);

/// The answers to one or more updates that follow one another.
#[doc(hidden)]
#[allow(clippy::exhaustive_enums, clippy::large_enum_variant)]
#[derive(Clone, Debug)]
pub enum Stretch {
    One(Receipt),
    /// Transfers that were applied as the entries with these indexes, and whose postings nobody has asked for.
    Transfers(Range<u64>),
}

impl Receipts {
    /// One receipt for each update.
    pub fn into_vec(self) -> Vec<Receipt> {
        let mut all = Vec::with_capacity(self.0.len());
        for stretch in self.0 {
            match stretch {
                Stretch::One(receipt) => all.push(receipt),
                Stretch::Transfers(indexes) => all.extend(indexes.map(|index| {
                    let mut effect = Effect::default();
                    effect.omitted = 2;
                    Receipt::new(index, Ok(effect))
                })),
            }
        }
        all
    }

    #[doc(hidden)]
    pub fn stretches(&self) -> &[Stretch] {
        &self.0
    }
}
