//! What interest runs have paid. A period's selections are kept in parts, so that no row grows large.

use std::collections::BTreeMap;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::rows::{Row, Table, Tag};
use crate::{Period, Selection};

const SELECTIONS_PER_PART: usize = 64;
/// Comparing this many selections takes about as long as paying one account.
const SELECTIONS_PER_ACCOUNT: usize = 16;

/// A period, and the number of one of its parts, from 0.
pub(crate) type PaidKey = (Period, u32);

/// The selections of some of a period's interest runs, in their order.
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

    /// Whether further selections are in the next part.
    pub(crate) fn is_full(&self) -> bool {
        self.0.len() >= SELECTIONS_PER_PART
    }
}

impl Row for Paid {
    const TAG: Tag = Tag::Paid;
    type Key = PaidKey;

    fn extra_bytes(&self) -> usize {
        self.0.iter().map(|it| size_of::<Selection>() + it.prefix().len()).sum()
    }
}

/// A table that is all in memory has the form of a map from each period to all of its selections.
pub(crate) fn serialize<S: Serializer>(table: &Table<Paid>, to: S) -> Result<S::Ok, S::Error> {
    let mut periods = BTreeMap::<_, Vec<_>>::new();
    table.all().for_each(|((period, _), part)| periods.entry(period).or_default().extend(&part.0));
    periods.serialize(to)
}

pub(crate) fn deserialize<'de, D: Deserializer<'de>>(from: D) -> Result<Table<Paid>, D::Error> {
    let mut table = Table::default();
    for (period, selections) in BTreeMap::<Period, Vec<Selection>>::deserialize(from)? {
        for (number, part) in (0..).zip(selections.chunks(SELECTIONS_PER_PART)) {
            table.set((period.clone(), number), Paid(part.into()));
        }
    }
    Ok(table)
}
