//! The highest id of each *family* that has been taken. A family is the ids with one length and one
//! first byte.
//!
//! Many clients make their ids in rising order. Such an id is known to be new with no look at the index,
//! whatever ids of other families there are. A higher id of the same family still spoils this.

use std::collections::BTreeMap;

use lockstep_ledger::UpdateId;
use serde::{Deserialize, Serialize};

/// The length of an id, and its first byte.
type Family = (u16, u8);

/// The ledger's own ids are left out, so that they spoil this for nobody.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct HighestIds(BTreeMap<Family, String>);

impl HighestIds {
    #[inline]
    pub(crate) fn add(&mut self, id: &UpdateId) {
        if !id.is_reserved() {
            let highest = self.0.entry(family(id)).or_default();
            if **highest < *id.as_str() {
                id.as_str().clone_into(highest);
            }
        }
    }

    #[inline]
    pub(crate) fn is_surely_new(&self, id: &UpdateId) -> bool {
        !id.is_reserved() && self.0.get(&family(id)).is_none_or(|it| **it < *id.as_str())
    }
}

#[inline]
fn family(id: &UpdateId) -> Family {
    (id.as_str().len() as u16, id.as_str().bytes().next().unwrap_or(0))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_id_above_all_of_its_family_is_surely_new() {
        let ids = |texts: [&str; 4]| texts.map(|text| text.parse::<UpdateId>().unwrap());
        let mut known = HighestIds::default();
        for id in ids(["k5", "k3", "import", "@zz"]) {
            known.add(&id);
        }
        assert_eq!(
            ids(["k6", "a0", "k00", "019abc"]).map(|id| known.is_surely_new(&id)),
            [true; 4]
        );
        assert_eq!(
            ids(["k5", "k4", "iaaaaa", "@zzz"]).map(|id| known.is_surely_new(&id)),
            [false; 4]
        );
    }
}
