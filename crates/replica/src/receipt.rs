use lockstep_ledger::{MAX_LEGS, Operation, Outcome, Posting, Update};

/// The receipts for one submission have two postings each, and this many more between them. A few
/// bytes can ask for an interest run's receipt, and ask for it thousands of times.
const FURTHER_POSTINGS: usize = 32_768;

/// How much the receipts for a submission tell.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Detail {
    /// They have their postings, as far as there is room.
    Postings,
    /// They only count them.
    Brief,
}

/// What one submission's receipts may still have of postings.
pub(crate) struct Ration {
    each: usize,
    further: usize,
}

impl Ration {
    pub(crate) fn new(detail: Detail) -> Self {
        match detail {
            Detail::Postings => Self { each: 2, further: FURTHER_POSTINGS },
            Detail::Brief => Self { each: 0, further: 0 },
        }
    }

    /// Leaves out of `outcome` what those before have not left room for.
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
        let further = |update: &Update| match &update.operation {
            Operation::Transact { legs, .. } => legs.len(),
            Operation::InterestRun { .. } | Operation::Reverse { .. } => MAX_LEGS,
            _ => 0,
        };
        let further = FURTHER_POSTINGS.min(updates.iter().map(further).sum());
        updates.len() * size_of::<Self>() + further * size_of::<Posting>()
    }

    /// The answer to an update whose id the entry at `index` has taken.
    pub(crate) fn repeat(index: u64, outcome: Option<Outcome>) -> Self {
        Self { index, outcome, repeated: true }
    }
}
