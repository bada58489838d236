//! The ledger's calendar: which day it is, which days are closed, and the name of its time zone.

mod date;

use serde::{Deserialize, Serialize};

pub use self::date::Date;
pub(crate) use self::date::Month;
use crate::{Rejection, Time, ZoneName};

/// Which day it is for the ledger, and which days are closed.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Calendar {
    today: Date,
    pub(crate) closed_through: Option<Date>,
    /// The ledger only keeps this name. Its caller looks the zone up, and tells it the day.
    pub(crate) zone: Option<ZoneName>,
}

impl Calendar {
    /// The calendar of a ledger that has only ever been told the time.
    pub(crate) fn at(time: Time) -> Self {
        Self { today: Date::in_utc(time), ..Self::default() }
    }

    /// The value date of an update that is applied now, and has none of its own.
    pub fn today(&self) -> Date {
        self.today
    }

    /// The last day of the closed period, if there is one.
    pub fn closed_through(&self) -> Option<Date> {
        self.closed_through
    }

    /// The time zone, unless it was never set and so is UTC.
    pub fn zone(&self) -> Option<&ZoneName> {
        self.zone.as_ref()
    }

    /// The same calendar on another day. A closed day is never today, even if a clock is behind or the
    /// time zone has moved west.
    #[doc(hidden)]
    #[must_use]
    pub fn on(&self, day: Date) -> Self {
        let today = self.closed_through.map_or(day, |closed| day.max(closed.next()));
        Self { today, ..self.clone() }
    }

    pub(crate) fn check_open(&self, date: Date) -> Result<(), Rejection> {
        match self.closed_through {
            Some(closed) if date <= closed => Err(Rejection::PeriodClosed(date, closed)),
            _ => Ok(()),
        }
    }

    pub(crate) fn check_ended(&self, date: Date) -> Result<(), Rejection> {
        if date < self.today { Ok(()) } else { Err(Rejection::DayNotEnded(date, self.today)) }
    }
}
