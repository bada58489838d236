//! The highest id of each length that has been taken.
//!
//! Many clients make their ids in rising order. Such an id is known to be new with no look at the index,
//! whatever ids of other lengths there are. A higher id of the same length still spoils this.

use lockstep_ledger::UpdateId;
use serde::{Deserialize, Serialize};

/// The ledger's own ids are left out, so that they spoil this for nobody.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct HighestIds(Option<Vec<String>>);

/// The highest ids of a history that has none.
impl Default for HighestIds {
    fn default() -> Self {
        Self(Some(Vec::new()))
    }
}

impl HighestIds {
    /// For a history that was begun by release 0.1.0, which keeps no such record.
    pub(crate) const UNKNOWN: Self = Self(None);

    #[inline]
    pub(crate) fn add(&mut self, id: &UpdateId) {
        let (is_highest, text) = (self.is_surely_new(id), id.as_str());
        if let Some(by_length) = self.0.as_mut().filter(|_| is_highest) {
            by_length.resize(by_length.len().max(text.len() + 1), String::new());
            text.clone_into(&mut by_length[text.len()]);
        }
    }

    #[inline]
    pub(crate) fn is_surely_new(&self, id: &UpdateId) -> bool {
        let is_above =
            |all: &Vec<String>| all.get(id.as_str().len()).is_none_or(|it| **it < *id.as_str());
        !id.is_reserved() && self.0.as_ref().is_some_and(is_above)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_id_above_all_of_its_length_is_surely_new() {
        let ids = |texts: [&str; 4]| texts.map(|text| text.parse::<UpdateId>().unwrap());
        let (mut known, mut unknown) = (HighestIds::default(), HighestIds::UNKNOWN);
        for id in ids(["k5", "k3", "zzzzzz", "@zz"]) {
            known.add(&id);
            unknown.add(&id);
        }
        assert_eq!(
            ids(["k6", "a", "000", "aaaaaaa"]).map(|id| known.is_surely_new(&id)),
            [true; 4]
        );
        assert_eq!(
            ids(["k5", "k4", "aaaaaa", "@zzz"]).map(|id| known.is_surely_new(&id)),
            [false; 4]
        );
        assert!(!unknown.is_surely_new(&"k6".parse().unwrap()));
    }
}
