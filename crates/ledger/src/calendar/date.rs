//! Days and months of the Gregorian calendar.

use std::fmt;
use std::num::NonZeroU32;
use std::str::FromStr;

use jiff::tz::Offset;
use jiff::{Timestamp, civil};
use serde::{Deserialize, Serialize};

use crate::{Invalid, Time};

const FIRST_YEAR: u16 = 1900;
const LAST_YEAR: u16 = 2199;
const DAY_BITS: u32 = 5;

/// A day from 1900 to 2199, written as `2024-01-31`. The range bounds the work for one account.
///
/// It is stored as 32 times its [`Month`], plus its day of the month.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "u32")]
pub struct Date(NonZeroU32);

/// A month, counted from January 1900.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct Month(pub(crate) u16);

impl Date {
    /// The earliest date: 1900-01-01.
    pub const MIN: Self = Month(0).day(1);
    /// The latest date: 2199-12-31.
    pub const MAX: Self = Month((LAST_YEAR - FIRST_YEAR) * 12 + 11).day(31);

    /// The date with these numbers. Months and days count from 1.
    pub fn new(year: i32, month: u8, day: u8) -> Result<Self, Invalid> {
        let invalid = |problem: String| {
            Invalid::new("date", &format!("{year:04}-{month:02}-{day:02}"), problem)
        };
        let Some(year) =
            u16::try_from(year).ok().filter(|it| (FIRST_YEAR..=LAST_YEAR).contains(it))
        else {
            return Err(invalid(format!("is not in the years from {FIRST_YEAR} to {LAST_YEAR}")));
        };
        if !(1..=12).contains(&month) {
            return Err(invalid(format!("does not exist: there is no month {month}")));
        }
        let month = Month((year - FIRST_YEAR) * 12 + u16::from(month - 1));
        match (1..=month.length()).contains(&day) {
            true => Ok(month.day(day)),
            false => {
                Err(invalid(format!("does not exist: that month has {} days", month.length())))
            }
        }
    }

    /// Reads `text`; an error calls it `field`.
    #[doc(hidden)]
    pub fn parse(field: &'static str, text: &str) -> Result<Self, Invalid> {
        let numbers = || {
            let (year, rest) = text.split_once('-')?;
            let (month, day) = rest.split_once('-')?;
            let is_plain = text.bytes().all(|byte| byte.is_ascii_digit() || byte == b'-');
            (is_plain && year.len() >= 4 && month.len() == 2 && day.len() == 2).then_some(())?;
            Some((year.parse().ok()?, month.parse().ok()?, day.parse().ok()?))
        };
        let unreadable = || Invalid::new(field, text, "is not a date in the form 2024-01-31");
        let (year, month, day) = numbers().ok_or_else(unreadable)?;
        Self::new(year, month, day).map_err(|error| error.in_field(field))
    }

    /// The day of `time` in UTC.
    #[doc(hidden)]
    pub fn in_utc(time: Time) -> Self {
        Self::at_offset(time, 0)
    }

    /// The day of `time` where clocks are this many `seconds` ahead of UTC, or else the last date.
    #[doc(hidden)]
    pub fn at_offset(time: Time, seconds: i32) -> Self {
        let day = || {
            let moment = Timestamp::from_millisecond(time.millis().try_into().ok()?).ok()?;
            let date = Offset::from_seconds(seconds).ok()?.to_datetime(moment).date();
            Self::new(date.year().into(), date.month() as u8, date.day() as u8).ok()
        };
        day().unwrap_or(Self::MAX)
    }

    /// Its year.
    pub fn year(self) -> i32 {
        self.whole_month().year().into()
    }

    /// Its month, from 1.
    pub fn month(self) -> u8 {
        self.whole_month().number()
    }

    /// Its day of the month, from 1.
    pub fn day(self) -> u8 {
        (self.0.get() % (1 << DAY_BITS)) as u8
    }

    /// The day after it. [`Date::MAX`] has none, and stays as it is.
    #[must_use]
    pub fn next(self) -> Self {
        let month = self.whole_month();
        match self.day() < 28 || self.day() < month.length() {
            true => month.day(self.day() + 1),
            false => month.next().day(1).min(Self::MAX),
        }
    }

    /// The day before it. [`Date::MIN`] has none, and stays as it is.
    #[must_use]
    pub fn previous(self) -> Self {
        match (self.day(), self.whole_month()) {
            (1, Month(0)) => self,
            (1, Month(number)) => Month(number - 1).day(Month(number - 1).length()),
            (day, month) => month.day(day - 1),
        }
    }

    pub(crate) fn whole_month(self) -> Month {
        Month((self.0.get() >> DAY_BITS) as u16)
    }

    pub(crate) fn start_of_year(self) -> Self {
        Month(self.whole_month().0 / 12 * 12).day(1)
    }

    /// The number of days from it to a `later` date, if every month had 32.
    pub(crate) fn rough_days_to(self, later: Self) -> usize {
        later.0.get().saturating_sub(self.0.get()) as usize
    }
}

impl Month {
    pub(crate) const fn day(self, day: u8) -> Date {
        Date(NonZeroU32::new((self.0 as u32) << DAY_BITS | day as u32).expect("days count from 1"))
    }

    pub(crate) fn next(self) -> Self {
        Self(self.0 + 1)
    }

    pub(crate) fn length(self) -> u8 {
        self.first_day().days_in_month() as u8
    }

    pub(crate) fn is_in_leap_year(self) -> bool {
        self.first_day().in_leap_year()
    }

    fn year(self) -> u16 {
        FIRST_YEAR + self.0 / 12
    }

    fn number(self) -> u8 {
        (self.0 % 12) as u8 + 1
    }

    fn first_day(self) -> civil::Date {
        civil::date(self.year() as i16, self.number() as i8, 1)
    }
}

/// The day on which the ledger's time begins: 1970-01-01.
impl Default for Date {
    fn default() -> Self {
        Month((1970 - FIRST_YEAR) * 12).day(1)
    }
}

#[doc(hidden)]
impl TryFrom<u32> for Date {
    type Error = Invalid;

    fn try_from(stored: u32) -> Result<Self, Invalid> {
        let is_sound = |date: &Self| {
            let fits = || date.day() <= 28 || date.day() <= date.whole_month().length();
            *date <= Self::MAX && date.day() > 0 && fits()
        };
        let date = NonZeroU32::new(stored).map(Self).filter(is_sound);
        date.ok_or_else(|| Invalid::new("date", &stored.to_string(), "stands for no day"))
    }
}

impl FromStr for Date {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        Self::parse("date", text)
    }
}

impl fmt::Display for Date {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{:02}-{:02}", self.year(), self.month(), self.day())
    }
}

impl fmt::Debug for Date {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_date_follows_the_calendar_and_reads_back() {
        let (mut date, mut expected, mut count) = (Date::MIN, civil::date(1900, 1, 1), 1);
        while date < Date::MAX {
            assert_eq!(date.next().previous(), date);
            (date, expected, count) = (date.next(), expected.tomorrow().unwrap(), count + 1);
            assert_eq!(expected.to_string().parse(), Ok(date));
            assert_eq!(date.to_string(), expected.to_string());
        }
        assert_eq!((0..200_000).filter(|&stored| Date::try_from(stored).is_ok()).count(), count);
        assert_eq!((Date::MAX.next(), Date::MIN.previous()), (Date::MAX, Date::MIN));
    }

    #[test]
    fn a_wrong_date_is_refused_with_its_cause() {
        for (text, cause) in [
            ("2023-02-29", "that month has 28 days"),
            ("2024-02-31", "that month has 29 days"),
            ("2024-04-00", "that month has 30 days"),
            ("2024-13-01", "there is no month 13"),
            ("1899-12-31", "from 1900 to 2199"),
            ("20244-01-01", "from 1900 to 2199"),
            ("2024-1-5", "in the form"),
            ("2024-01-+5", "in the form"),
            ("31/01/2024", "in the form"),
            ("", "in the form"),
        ] {
            let refusal = Date::parse("from", text).unwrap_err().to_string();
            assert!(refusal.starts_with(&format!("from {text:?}")), "{refusal}");
            assert!(refusal.contains(cause), "{refusal}");
        }
    }

    #[test]
    fn the_day_of_a_time_depends_on_the_offset() {
        let day = |millis: u64, seconds| Date::at_offset(millis.into(), seconds).to_string();
        assert_eq!([day(86_399_999, 0), day(86_399_999, 1)], ["1970-01-01", "1970-01-02"]);
        assert_eq!([day(0, -1), day(u64::MAX, 0)], ["1969-12-31", "2199-12-31"]);
    }
}
