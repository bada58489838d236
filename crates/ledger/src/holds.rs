//! The open holds.
//!
//! A hold cannot be captured once the ledger's time has reached its end. Its money is then freed by
//! an `expire` update. Any replica may submit that update, and they all use one id for it.

use std::collections::BTreeMap;
use std::ops::Bound;

use serde::{Deserialize, Serialize};

use crate::{AccountName, CurrencyCode, Decimal, Time, UpdateId};

/// Money that is set aside until it is captured, released or expires.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Hold {
    /// Whose money it is.
    pub account: AccountName,
    /// Who gets what is captured: a customer, or the currency's `@cash` account.
    pub to: AccountName,
    /// How much, with the currency's number of places.
    pub amount: Decimal,
    /// The accounts' currency.
    pub currency: CurrencyCode,
    /// From this time on, it cannot be captured.
    pub expires: Option<Time>,
    /// Which of the ledger's holds it is, from 1.
    pub(crate) serial: u64,
}

/// The money that became available again when a hold ended unpaid.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Freed {
    /// Whose money it is.
    pub account: AccountName,
    /// How much, with the currency's number of places.
    pub amount: Decimal,
    /// The account's currency.
    pub currency: CurrencyCode,
}

impl Freed {
    /// A `Freed` from its parts.
    #[doc(hidden)]
    pub fn new(account: AccountName, amount: Decimal, currency: CurrencyCode) -> Self {
        Self { account, amount, currency }
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Holds {
    open: BTreeMap<UpdateId, Hold>,
    /// The holds that expire, by their end and their serial number.
    ends: BTreeMap<(Time, u64), UpdateId>,
    /// How many holds there have ever been.
    granted: u64,
}

impl Holds {
    pub(crate) fn len(&self) -> usize {
        self.open.len()
    }

    pub(crate) fn get(&self, id: &UpdateId) -> Option<&Hold> {
        self.open.get(id)
    }

    pub(crate) fn after(&self, id: &str) -> impl Iterator<Item = (&UpdateId, &Hold)> {
        self.open.range::<str, _>((Bound::Excluded(id), Bound::Unbounded))
    }

    /// Each hold whose time is up at `time`: the id for its expiry, and its own id.
    pub(crate) fn due(&self, time: Time) -> impl Iterator<Item = (UpdateId, UpdateId)> {
        let due = self.ends.range(..=(time, u64::MAX));
        due.map(|(&(_, serial), hold)| (UpdateId::of_expiry(serial), hold.clone()))
    }

    pub(crate) fn next_serial(&self) -> u64 {
        self.granted + 1
    }

    pub(crate) fn add(&mut self, id: &UpdateId, hold: Hold) {
        self.granted = hold.serial;
        self.ends.extend(hold.expires.map(|end| ((end, hold.serial), id.clone())));
        self.open.insert(id.clone(), hold);
    }

    pub(crate) fn remove(&mut self, id: &UpdateId) -> Option<Hold> {
        let hold = self.open.remove(id)?;
        hold.expires.and_then(|end| self.ends.remove(&(end, hold.serial)));
        Some(hold)
    }
}
