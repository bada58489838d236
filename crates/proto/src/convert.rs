//! Conversions between the ledger's types and the messages.

mod interest;
mod operation;
mod packed;
mod payments;
mod update;

use std::collections::BTreeMap;
use std::str::FromStr;

use lockstep_ledger::{
    Account, AccountName, Freeze, Hold, Invalid, Posting, Rejection, Tag, Tags, UpdateId,
};

use crate::{pb, time};

/// Reads a field in which empty text stands for nothing.
#[doc(hidden)]
pub fn optional<T: FromStr>(text: &str) -> Result<Option<T>, T::Err> {
    (!text.is_empty()).then(|| text.parse()).transpose()
}

/// Writes such a field.
#[doc(hidden)]
pub fn text(value: Option<impl ToString>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}

/// Reads a map of tags.
#[doc(hidden)]
pub fn read_tags(tags: &BTreeMap<String, String>) -> Result<Tags, Invalid> {
    tags.iter().map(|(key, value)| Tag::new(key, value)).collect::<Result<Vec<_>, _>>()?.try_into()
}

fn write_tags(tags: &Tags) -> BTreeMap<String, String> {
    tags.iter().map(|tag| (tag.key().into(), tag.value().into())).collect()
}

impl From<&Posting> for pb::Posting {
    fn from(posting: &Posting) -> Self {
        Self {
            account: posting.account.as_str().into(),
            currency: posting.currency.as_str().into(),
            amount: posting.amount.to_string(),
            balance: posting.balance.to_string(),
            closing_balance: String::new(),
        }
    }
}

impl TryFrom<&pb::Posting> for Posting {
    type Error = Invalid;

    fn try_from(posting: &pb::Posting) -> Result<Self, Invalid> {
        let pb::Posting { account, currency, amount, balance, .. } = posting;
        Ok(Self::new(account.parse()?, currency.parse()?, amount.parse()?, balance.parse()?))
    }
}

impl From<&Rejection> for pb::Rejection {
    fn from(rejection: &Rejection) -> Self {
        let step = if let Rejection::InStep { step, .. } = rejection { *step } else { 0 };
        Self { reason: rejection.reason().into(), message: rejection.to_string(), step }
    }
}

impl From<(&AccountName, &Account)> for pb::Account {
    fn from((name, account): (&AccountName, &Account)) -> Self {
        Self {
            account: name.to_string(),
            currency: account.currency().to_string(),
            balance: account.balance().to_string(),
            overdraft: account.overdraft().to_string(),
            scale: account.currency().scale().into(),
            held: account.held().to_string(),
            available: account.available().to_string(),
            closed: account.is_closed(),
            exact_available: account
                .balance()
                .less_beyond_range(account.held())
                .unwrap_or_default(),
            frozen: text(account.freeze().map(Freeze::as_str)),
            ceiling: text(account.ceiling()),
            tags: write_tags(account.tags()),
        }
    }
}

impl From<(&UpdateId, &Hold)> for pb::OpenHold {
    fn from((id, hold): (&UpdateId, &Hold)) -> Self {
        Self {
            id: id.to_string(),
            account: hold.account.to_string(),
            to: hold.to.to_string(),
            amount: hold.amount.to_string(),
            currency: hold.currency.to_string(),
            expires: hold.expires.map(time::write),
        }
    }
}
