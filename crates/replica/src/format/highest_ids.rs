//! The highest id of each *family* that has been taken. A family is the ids with one length and one
//! first byte.
//!
//! Many clients make their ids in rising order. Such an id is known to be new with no look at the index,
//! whatever ids of other families there are. A higher id of the same family still spoils this.

use std::collections::BTreeMap;

use lockstep_ledger::is_ledgers_own;
use serde::{Deserialize, Serialize};

/// The length of an id, and its first byte.
type Family = (u16, u8);

/// The ledger's own ids are left out, so that they spoil this for nobody.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct HighestIds(BTreeMap<Family, String>);

impl HighestIds {
    #[inline]
    pub(crate) fn add(&mut self, id: &str) {
        if !is_ledgers_own(id) {
            let highest = self.0.entry(family(id)).or_default();
            if **highest < *id {
                id.clone_into(highest);
            }
        }
    }

    #[inline]
    pub(crate) fn is_surely_new(&self, id: &str) -> bool {
        !is_ledgers_own(id) && self.0.get(&family(id)).is_none_or(|it| **it < *id)
    }

    /// Whether `ids` are of one family and rise, and the first is surely new. Then they all are.
    pub(crate) fn do_rise_above<'a>(&self, mut ids: impl Iterator<Item = &'a str>) -> bool {
        let rises =
            |last: &'a str, id: &'a str| (family(last) == family(id) && last < id).then_some(id);
        ids.next()
            .is_none_or(|first| self.is_surely_new(first) && ids.try_fold(first, rises).is_some())
    }
}

#[inline]
fn family(id: &str) -> Family {
    (id.len() as u16, id.bytes().next().unwrap_or(0))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn known() -> HighestIds {
        let mut known = HighestIds::default();
        ["k5", "k3", "import", "@zz"].into_iter().for_each(|id| known.add(id));
        known
    }

    #[test]
    fn only_an_id_above_all_of_its_family_is_surely_new() {
        assert_eq!(["k6", "a0", "k00", "019abc"].map(|id| known().is_surely_new(id)), [true; 4]);
        assert_eq!(["k5", "k4", "iaaaaa", "@zzz"].map(|id| known().is_surely_new(id)), [false; 4]);
    }

    #[test]
    fn ids_rise_only_within_one_family_and_from_a_new_one() {
        let rise = |ids: [&str; 2]| known().do_rise_above(ids.into_iter());
        assert!(rise(["k6", "k7"]));
        assert_eq!([["k5", "k6"], ["k7", "k6"], ["k6", "k6"], ["a0", "k3"]].map(rise), [false; 4]);
    }
}
