//! The open holds, and what became of those that have ended.
//!
//! A hold cannot be captured once the ledger's time has reached its end. Its money is then freed by
//! an `expire` update. Any replica may submit that update, and they all use one id for it.

use std::ops::Bound::Included;

use serde::{Deserialize, Serialize};

use crate::rows::{Backing, Letter, Row, Table, decode, encode};
use crate::{AccountName, CurrencyCode, Decimal, HoldState, Time, UpdateId};

/// How many removed ends one look for expiries may pass.
const ENDS_AT_ONCE: usize = 4096;

/// When a hold expires, and its serial number.
type End = (Time, u64);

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
    /// A number that no other hold has had. A hold gets a new one with each new end.
    pub(crate) serial: u64,
    /// The minor units that have been captured of it. This follows the other fields in the hold's row, and
    /// is no part of the released serde form.
    #[serde(skip)]
    pub(crate) captured: i128,
}

impl Hold {
    pub(crate) fn accounts(&self) -> impl Iterator<Item = &AccountName> {
        [&self.account, &self.to].into_iter()
    }

    fn end(&self) -> Option<End> {
        self.expires.map(|time| (time, self.serial))
    }
}

impl Row for Hold {
    const LETTER: Letter = Letter::Hold;
    type Key = UpdateId;

    fn extra_bytes(&self) -> usize {
        self.accounts().map(AccountName::heap_bytes).sum()
    }

    fn encode<'a>(&self, buffer: &'a mut Vec<u8>) -> &'a [u8] {
        encode(&(self, self.captured), buffer)
    }

    fn decode(bytes: &[u8]) -> Option<Self> {
        decode(bytes).map(|(hold, captured)| Self { captured, ..hold })
    }
}

/// A hold that has ended since the cluster has had version 2.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct EndedHold {
    /// The hold as it was last, but with nothing captured.
    pub(crate) hold: Hold,
    pub(crate) captured: i128,
    pub(crate) state: HoldState,
}

impl Row for EndedHold {
    const LETTER: Letter = Letter::Ended;
    type Key = UpdateId;

    fn extra_bytes(&self) -> usize {
        self.hold.extra_bytes()
    }
}

impl Row for UpdateId {
    const LETTER: Letter = Letter::End;
    type Key = End;

    fn extra_bytes(&self) -> usize {
        self.heap_bytes()
    }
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

#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Holds {
    pub(crate) open: Table<Hold>,
    /// The ids of the holds that expire.
    pub(crate) ends: Table<UpdateId>,
    /// It is no part of the released serde form.
    #[serde(skip)]
    pub(crate) ended: Table<EndedHold>,
    /// The last serial number that was given out.
    pub(crate) granted: u64,
    /// No open hold ends before this. It saves looking at `ends`, and passing its removed rows again.
    #[serde(skip)]
    pub(crate) first_end: End,
}

/// All that [`Holds`] has beside its rows.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct HoldCounts {
    open: u64,
    ends: u64,
    ended: u64,
    granted: u64,
    pub(crate) first_end: End,
}

impl Holds {
    /// See [`Table::backed`].
    pub(crate) fn backed(counts: HoldCounts, [open, ends, ended]: [Option<usize>; 3]) -> Self {
        Self {
            open: Table::backed(counts.open, open),
            ends: Table::backed(counts.ends, ends),
            ended: Table::backed(counts.ended, ended),
            granted: counts.granted,
            first_end: counts.first_end,
        }
    }

    pub(crate) fn counts(&self) -> HoldCounts {
        let (open, ends, ended) = (self.open.len(), self.ends.len(), self.ended.len());
        HoldCounts { open, ends, ended, granted: self.granted, first_end: self.first_end }
    }

    /// Each hold whose time is up at `time`: the id for its expiry, and its own id. They must all be
    /// in memory.
    pub(crate) fn due(&self, time: Time) -> impl Iterator<Item = (UpdateId, UpdateId)> {
        let due = self.ends.all().take_while(move |((end, _), _)| *end <= time);
        due.map(|(&(_, serial), hold)| (UpdateId::of_expiry(serial), hold.clone()))
    }

    /// The first holds that are [due](Self::due), wherever they are. This does a bounded amount of
    /// work, so it may take several calls to find any.
    pub(crate) fn poll_due<B: Backing>(
        &mut self,
        backing: &B,
        time: Time,
    ) -> Result<Vec<(UpdateId, UpdateId)>, B::Error> {
        let mut limit = 16;
        while self.ends.len() > 0 && self.first_end.0 <= time {
            let mut page = self.ends.page(backing, Included(&self.first_end), limit)?;
            let first = page.rows.first().map(|&(end, _)| end);
            self.first_end = first.or(page.next).unwrap_or(self.first_end);
            let is_all_due = page.next.is_some_and(|(end, _)| end <= time);
            limit *= 16;
            if !is_all_due || limit > ENDS_AT_ONCE {
                page.rows.retain(|((end, _), _)| *end <= time);
                let ids = |((_, serial), hold)| (UpdateId::of_expiry(serial), hold);
                return Ok(page.rows.into_iter().map(ids).collect());
            }
        }
        Ok(Vec::new())
    }

    pub(crate) fn next_serial(&self) -> u64 {
        self.granted + 1
    }

    pub(crate) fn add(&mut self, id: &UpdateId, hold: Hold) {
        self.granted = self.granted.max(hold.serial);
        if let Some(end) = hold.end() {
            self.first_end = if self.ends.len() == 0 { end } else { self.first_end.min(end) };
            self.ends.set(end, id.clone());
        }
        self.open.set(id.clone(), hold);
    }

    /// Removes `hold`, which is the open hold with this id.
    pub(crate) fn remove(&mut self, id: &UpdateId, hold: &Hold) {
        self.open.remove(id);
        if let Some(end) = hold.end() {
            self.ends.load(end, Some(id.clone()));
            self.ends.remove(&end);
        }
    }
}

impl PartialEq for Holds {
    fn eq(&self, other: &Self) -> bool {
        (&self.open, &self.ends, &self.ended, self.granted)
            == (&other.open, &other.ends, &other.ended, other.granted)
    }
}

impl Eq for Holds {}
