//! The serde form of a ledger that has all of its rows in memory.
//!
//! It has the five fields that release 0.1.0 gave it, so that what a program stored then still reads. All
//! that has been added since stands in the map of paid periods, under an empty name, which no period has.

use std::collections::BTreeMap;
use std::fmt;

use serde::de::{Error, MapAccess, Visitor};
use serde::ser::SerializeMap;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::accounts::{Chart, Settings};
use crate::holds::{EndedHold, Holds};
use crate::interest::Plans;
use crate::locks::Locks;
use crate::movements::{AccountDates, MonthRow};
use crate::operations::Refunded;
use crate::paid::{Paid, Payment, SELECTIONS_PER_PART};
use crate::rows::Table;
use crate::tags::Tagged;
use crate::{AccountName, Calendar, Ledger, Period, Selection, Time, UpdateId};

#[derive(Serialize, Deserialize)]
#[serde(rename = "Ledger")]
struct Form<A, H, L, P> {
    accounts: A,
    holds: H,
    locks: L,
    paid: P,
    now: Time,
}

/// What the released forms of the accounts, the holds and the periods leave out, and then the ledger's later
/// tables and fields.
type Additions = (
    (Vec<(AccountName, AccountDates, Option<Box<Settings>>)>, Vec<(UpdateId, i128)>, Vec<u64>),
    (Table<Payment>, Table<MonthRow>, Table<Refunded>, Table<Tagged>, Table<EndedHold>),
    (Plans, Calendar, bool),
);

struct PeriodsOf<'a>(&'a Ledger);

#[derive(Default)]
struct Periods {
    paid: Table<Paid>,
    additions: Option<Additions>,
}

impl Serialize for Ledger {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let Self { accounts, holds, locks, now, .. } = self;
        Form { accounts, holds, locks, paid: PeriodsOf(self), now: *now }.serialize(to)
    }
}

impl Serialize for PeriodsOf<'_> {
    fn serialize<S: Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
        let (ledger, Ledger { accounts, holds, paid, .. }) = (self.0, self.0);
        let accounts = accounts.by_name().all().map(|(name, it)| (name, &it.dates, &it.settings));
        let captured = Vec::from_iter(holds.open.all().map(|(id, hold)| (id, hold.captured)));
        let reversed = Vec::from_iter(paid.all().map(|(_, part)| part.reversed));
        let mut periods = BTreeMap::<_, Vec<_>>::new();
        paid.all().for_each(|((period, _), it)| {
            periods.entry(period).or_default().extend(&it.selections)
        });

        let mut map = to.serialize_map(Some(1 + periods.len()))?;
        map.serialize_entry(
            "",
            &(
                (Vec::from_iter(accounts), captured, reversed),
                (&ledger.payments, &ledger.months, &ledger.refunded, &ledger.tagged, &holds.ended),
                (&ledger.plans, &ledger.calendar, ledger.has_first_rules),
            ),
        )?;
        periods
            .iter()
            .try_for_each(|(period, selections)| map.serialize_entry(period, selections))?;
        map.end()
    }
}

impl<'de> Deserialize<'de> for Ledger {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        let Form::<Chart, Holds, Locks, Periods> { accounts, holds, locks, paid, now } =
            Form::deserialize(from)?;
        let (Periods { paid, additions }, calendar) = (paid, Calendar::at(now));
        let mut ledger = Self { accounts, holds, locks, paid, now, calendar, ..Self::default() };
        let Some(((accounts, captured, reversed), tables, fields)) = additions else {
            return Ok(ledger);
        };
        for (name, dates, settings) in accounts {
            ledger.change(&name, |account| (account.dates, account.settings) = (dates, settings));
        }
        for (id, captured) in captured {
            let open = &mut ledger.holds.open;
            let hold = open.place_of(&id).and_then(|place| open.change_at(place));
            hold.ok_or_else(|| D::Error::custom("a hold is missing"))?.captured = captured;
        }
        for (key, bits) in
            Vec::from_iter(ledger.paid.all().map(|(key, _)| key.clone())).iter().zip(reversed)
        {
            ledger.paid.resize(key, |part| part.reversed = bits);
        }
        (ledger.payments, ledger.months, ledger.refunded, ledger.tagged, ledger.holds.ended) =
            tables;
        (ledger.plans, ledger.calendar, ledger.has_first_rules) = fields;
        Ok(ledger)
    }
}

impl<'de> Deserialize<'de> for Periods {
    fn deserialize<D: Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
        from.deserialize_map(Self::default())
    }
}

impl<'de> Visitor<'de> for Periods {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str("a map from each period to its selections")
    }

    fn visit_map<A: MapAccess<'de>>(mut self, mut map: A) -> Result<Self, A::Error> {
        while let Some(name) = map.next_key::<&str>()? {
            if name.is_empty() {
                self.additions = Some(map.next_value()?);
                continue;
            }
            let period = Period::without_normalising(name).map_err(A::Error::custom)?;
            for (number, part) in
                (0..).zip(map.next_value::<Vec<Selection>>()?.chunks(SELECTIONS_PER_PART))
            {
                self.paid
                    .set((period.clone(), number), Paid { selections: part.into(), reversed: 0 });
            }
        }
        Ok(self)
    }
}
