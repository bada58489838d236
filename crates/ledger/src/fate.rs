//! What has become of an update since it was applied: of its holds, and of the money that it paid.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::rows::{Backing, View};
use crate::{CurrencyCode, Decimal, Freed, Hold, Invalid, Kind, Time, Update, UpdateId};

/// Whether a hold is open, or how it has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum HoldState {
    /// It still holds money.
    Open,
    /// A capture has ended it.
    Captured,
    /// A release has ended it.
    Released,
    /// Its time ran out.
    Expired,
}

impl HoldState {
    /// Its name in lower case.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Open => "open",
            Self::Captured => "captured",
            Self::Released => "released",
            Self::Expired => "expired",
        }
    }
}

impl FromStr for HoldState {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let mut all = [Self::Open, Self::Captured, Self::Released, Self::Expired].into_iter();
        all.find(|it| it.as_str() == text).ok_or_else(|| Invalid::new("state", text, "is unknown"))
    }
}

impl fmt::Display for HoldState {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.as_str().fmt(f)
    }
}

/// What has become of a hold.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct HoldFate {
    /// The hold's id.
    pub id: UpdateId,
    /// Whether it is open.
    pub state: HoldState,
    /// What it holds now.
    pub held: Decimal,
    /// The sum of its captures.
    pub captured: Decimal,
    /// The currency of both.
    pub currency: CurrencyCode,
    /// Its end as it was last set, if it has one.
    pub expires: Option<Time>,
}

impl HoldFate {
    /// A `HoldFate` from its parts.
    #[doc(hidden)]
    pub fn new(
        id: UpdateId,
        state: HoldState,
        [held, captured]: [Decimal; 2],
        (currency, expires): (CurrencyCode, Option<Time>),
    ) -> Self {
        Self { id, state, held, captured, currency, expires }
    }
}

/// What has become of an update that was applied.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Fate {
    /// The holds that it made, but for those that ended before the cluster had version 2.
    pub holds: Vec<HoldFate>,
    /// The index of the entry that has reversed it.
    pub reversed_by: Option<u64>,
    /// The sum of its refunds, if there have been any.
    pub refunded: Option<Decimal>,
}

impl<B: Backing> View<'_, B> {
    /// The fate of `update`, which was applied. The history knows its [`second_id`](crate::rows::Earlier),
    /// and which entry has reversed it.
    pub fn fate(
        &self,
        update: &Update,
        second_id: &UpdateId,
        reversed_by: Option<u64>,
    ) -> Result<Fate, B::Error> {
        let holds = update.ids_of(Kind::Hold).filter_map(|id| self.hold_fate(id).transpose());
        let refunded = self.row(&self.ledger.refunded, second_id)?.map(|row| row.sum);
        Ok(Fate { holds: holds.collect::<Result<_, _>>()?, reversed_by, refunded })
    }

    /// What the hold with this id held when it ended, unless it ended before the cluster had version 2.
    pub fn freed_by_end_of(&self, id: &UpdateId) -> Result<Option<Freed>, B::Error> {
        let hold = self.row(&self.ledger.holds.ended, id)?.map(|row| row.into_owned().hold);
        Ok(hold.map(|hold| Freed::new(hold.account, hold.amount, hold.currency)))
    }

    fn hold_fate(&self, id: UpdateId) -> Result<Option<HoldFate>, B::Error> {
        let fate = |hold: &Hold, state, sums: [i128; 2]| {
            let sums = sums.map(|units| Decimal::new(units, hold.amount.places()));
            HoldFate::new(id.clone(), state, sums, (hold.currency.clone(), hold.expires))
        };
        if let Some(hold) = self.row(&self.ledger.holds.open, &id)? {
            return Ok(Some(fate(&hold, HoldState::Open, [hold.amount.units(), hold.captured])));
        }
        let ended = self.row(&self.ledger.holds.ended, &id)?;
        Ok(ended.map(|ended| fate(&ended.hold, ended.state, [0, ended.captured])))
    }
}
