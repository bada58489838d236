//! Which accounts a batch can change.

use std::hash::BuildHasher;

use foldhash::HashSet;
use foldhash::fast::FixedState;
use lockstep_ledger::{AccountName, Texts, UpdateList};

use crate::format::payload::Updates;

/// The hashes of the accounts that a batch names, or `None` if it can change others too. Two names with one
/// hash only make a read wait.
pub(super) struct Footprint(Option<HashSet<u32>>);

impl Footprint {
    pub(super) fn of(updates: &Updates) -> Self {
        let mut names = HashSet::default();
        for list in updates.lists() {
            match list {
                UpdateList::Packed(packed) => {
                    names.extend(packed.spell_accounts().iter().flat_map(Texts::iter).map(hash))
                }
                UpdateList::Listed(all)
                    if all.iter().all(|it| it.operation.names_all_it_changes()) =>
                {
                    names.extend(
                        all.iter()
                            .flat_map(|it| it.operation.accounts())
                            .map(|it| hash(it.as_str())),
                    );
                }
                UpdateList::Listed(_) => return Self(None),
            }
        }
        Self(Some(names))
    }

    /// No update names the ledger's own accounts, so any batch may change those.
    pub(super) fn may_have(&self, account: &AccountName) -> bool {
        account.is_counter_account()
            || self.0.as_ref().is_none_or(|names| names.contains(&hash(account.as_str())))
    }
}

fn hash(name: &str) -> u32 {
    FixedState::default().hash_one(name) as u32
}
