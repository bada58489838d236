//! Tagging an account.

use std::fmt;

use super::rules::{Applied, Context, Rules, Shown, ShownValue, text};
use crate::{AccountName, Effect, Invalid, Ledger, Operation, Rejection, Tag, Tags};

operation! {
    /// Sets tags on an account. Its tags with other keys stay.
    Tag = "tag" {
        /// The account.
        account: AccountName,
        /// The new tags. One with an empty value takes its key off the account.
        changes: Tags,
    }
}

impl Operation {
    /// Sets these tags on `account`, and takes off the keys of those that have no value.
    pub fn tag(account: &str, changes: Tags) -> Result<Self, Invalid> {
        if changes.is_empty() {
            return Err(Invalid::new("changes", "", "is empty: give at least one tag"));
        }
        Ok(Self::Tag { account: AccountName::of_customer(account)?, changes })
    }
}

impl<'a> Rules<'a> for Fields<'a> {
    const MAY_BE_COSTLY: bool = false;
    const NAMES_ALL_IT_CHANGES: bool = true;

    fn apply(self, ledger: &mut Ledger, _: Context) -> Applied {
        let tags = ledger.customer(self.account)?.tags().with(self.changes);
        let tags = tags.ok_or_else(|| Rejection::TooManyTags(self.account.clone()))?;
        ledger.set_tags(self.account, tags);
        Ok(Effect::default())
    }

    fn shown(self) -> Shown<'a> {
        vec![("account", text(self.account)), ("changes", ShownValue::Tags(self.changes))]
    }
}

impl fmt::Display for Fields<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let change = |tag: &Tag| {
            if tag.value().is_empty() { format!("no {}", tag.key()) } else { tag.to_string() }
        };
        write!(
            f,
            "tag {} with {}",
            self.account,
            Vec::from_iter(self.changes.iter().map(change)).join(", ")
        )
    }
}
