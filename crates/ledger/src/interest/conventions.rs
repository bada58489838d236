//! How a plan counts days, and when its interest joins the balance.

use std::fmt;
use std::ops::Range;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::{Date, Invalid};

/// A year is divided into this many parts, so that a day is a whole number of them in any day count.
/// It is the least common multiple of 360, 365 and 366.
pub(super) const PARTS_OF_YEAR: u32 = 1_603_080;

/// What share of a year a day is.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum DayCount {
    /// `act/365`: each day is 1/365.
    #[default]
    Actual365,
    /// `act/360`: each day is 1/360.
    Actual360,
    /// `act/act`, as ISDA defines it: each day is 1/365, or 1/366 in a leap year.
    ActualActual,
    /// `30e/360`: each month is 30/360. The 30th counts for nothing if a 31st follows, and the last day of
    /// February makes up the rest of its month.
    Thirty360,
}

/// When interest joins the balance, and so begins to earn interest itself.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Compounding {
    /// At the end of each day.
    Daily,
    /// At the end of each calendar month.
    #[default]
    Monthly,
    /// At the end of March, June, September and December.
    Quarterly,
    /// At the end of December.
    Yearly,
}

impl DayCount {
    /// How many [`PARTS_OF_YEAR`] these days are. They are all in one month.
    pub(super) fn parts(self, days: &Range<Date>) -> u32 {
        let month = days.start.whole_month();
        let (year, most) = match self {
            Self::Actual365 => (365, 31),
            Self::Actual360 => (360, 31),
            Self::ActualActual => (365 + u32::from(month.is_in_leap_year()), 31),
            Self::Thirty360 => (360, 30),
        };
        let end = match days.end.whole_month() == month {
            true => days.end.day().min(most),
            false if self == Self::Thirty360 => 31,
            false => month.length() + 1,
        };
        u32::from(end - days.start.day().min(most)) * (PARTS_OF_YEAR / year)
    }
}

impl Compounding {
    /// Whether a period ends just before this day.
    pub(super) fn ends_before(self, day: Date) -> bool {
        match self {
            Self::Daily => true,
            Self::Monthly => day.day() == 1,
            Self::Quarterly => day.day() == 1 && day.month() % 3 == 1,
            Self::Yearly => day.day() == 1 && day.month() == 1,
        }
    }
}

macro_rules! named {
    ($type:ident, $field:literal, { $($variant:ident = $name:literal),* }) => {
        impl $type {
            /// Its name, as on the command line.
            pub fn as_str(self) -> &'static str {
                match self { $(Self::$variant => $name,)* }
            }
        }

        impl FromStr for $type {
            type Err = Invalid;

            fn from_str(text: &str) -> Result<Self, Invalid> {
                match text.to_ascii_lowercase().as_str() {
                    $($name => Ok(Self::$variant),)*
                    _ => Err(Invalid::new($field, text, format!("is none of {}", [$($name),*].join(", ")))),
                }
            }
        }

        impl fmt::Display for $type {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                self.as_str().fmt(f)
            }
        }
    };
}

named!(DayCount, "day_count", {
    Actual365 = "act/365", Actual360 = "act/360", ActualActual = "act/act", Thirty360 = "30e/360"
});
named!(Compounding, "compounding", {
    Daily = "daily", Monthly = "monthly", Quarterly = "quarterly", Yearly = "yearly"
});
