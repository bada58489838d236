//! What interest runs have paid for one period.

use serde::{Deserialize, Serialize};

use crate::Selection;
use crate::rows::{Row, Tag};

/// Comparing this many selections takes about as long as paying one account.
const SELECTIONS_PER_ACCOUNT: usize = 16;

/// The selections of a period's interest runs, in their order.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(transparent)]
pub(crate) struct Paid(pub(crate) Vec<Selection>);

impl Paid {
    /// The first selection that may share an account with `selection`, and how much work it was to
    /// look for one, counted in accounts.
    pub(crate) fn overlap(&self, selection: &Selection) -> (Option<&Selection>, usize) {
        let place = self.0.iter().position(|paid| paid.overlaps(selection)).unwrap_or(self.0.len());
        (self.0.get(place), place / SELECTIONS_PER_ACCOUNT)
    }
}

impl Row for Paid {
    const TAG: Tag = Tag::Paid;
    type Key = crate::Period;

    fn extra_bytes(&self) -> usize {
        self.0.len() * size_of::<Selection>()
    }
}
