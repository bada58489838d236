//! Times and durations as they are typed. A date without a time is a day in UTC.

use std::time::{Duration, SystemTime};

use jiff::civil::{Time, date};
use jiff::fmt::temporal::Pieces;
use jiff::tz::Offset;
use lockstep_client::Date;

use crate::failure::Failure;

/// Parses a time. A date alone means the start of that day.
pub(crate) fn earliest(text: &str) -> Result<SystemTime, String> {
    parse(text, Time::MIN)
}

/// Parses a time. A date alone means the end of that day.
pub(crate) fn latest(text: &str) -> Result<SystemTime, String> {
    parse(text, Time::MAX)
}

/// Checks that a range of days does not end before it begins.
pub(crate) fn check_order(first: Option<Date>, last: Option<Date>) -> Result<(), Failure> {
    match first.zip(last).filter(|(first, last)| first > last) {
        Some((first, last)) => {
            Err(Failure::Usage(format!("the first day, {first}, is after the last, {last}")))
        }
        None => Ok(()),
    }
}

pub(crate) fn positive_duration(text: &str) -> Result<Duration, String> {
    match lockstep_ledger::span::parse(text) {
        Ok(Duration::ZERO) => Err("it must be above zero".into()),
        parsed => parsed.map_err(|error| error.to_string()),
    }
}

fn parse(text: &str, time_of_day: Time) -> Result<SystemTime, String> {
    // A jiff `Timestamp` cannot hold the last day of the year 9999, so the time is computed from
    // the date, the time of day and the offset.
    let moment = || {
        let pieces = Pieces::parse(text).ok()?;
        let (time, offset) = match (pieces.time(), pieces.to_numeric_offset()) {
            (Some(time), Some(offset)) => (time, offset),
            (None, None) if text.len() == "2026-11-30".len() => (time_of_day, Offset::UTC),
            _ => return None,
        };
        let span = pieces.date().to_datetime(time).duration_since(date(1970, 1, 1).into())
            - offset.duration_since(Offset::UTC);
        match span.is_negative() {
            true => SystemTime::UNIX_EPOCH.checked_sub(span.unsigned_abs()),
            false => SystemTime::UNIX_EPOCH.checked_add(span.unsigned_abs()),
        }
    };
    moment().ok_or(
        "write a day in UTC, as 2026-11-30, or a time with its zone, as 2026-11-30T17:00-05:00"
            .into(),
    )
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::render::time::rfc3339;

    #[test]
    fn a_day_has_two_ends_and_a_time_needs_its_zone() {
        assert_eq!(rfc3339(earliest("2026-11-30").unwrap()), "2026-11-30T00:00:00.000Z");
        assert_eq!(rfc3339(latest("2026-11-30").unwrap()), "2026-11-30T23:59:59.999Z");
        assert_eq!(rfc3339(latest("2026-11-30T17:00-05:00").unwrap()), "2026-11-30T22:00:00.000Z");
        assert_eq!(rfc3339(latest("9999-12-31").unwrap()), "9999-12-31T23:59:59.999Z");
        assert_eq!(rfc3339(latest("9999-12-31T12:00Z").unwrap()), "9999-12-31T12:00:00.000Z");
        assert_eq!(rfc3339(latest("1960-01-01").unwrap()), "1960-01-01T23:59:59.999Z");
        assert_eq!(rfc3339(latest("9999-12-31T23:00-05:00").unwrap()), "9999-12-31T23:59:59.999Z");
        assert!(earliest("0001-01-01").unwrap() < SystemTime::UNIX_EPOCH);
        for vague in ["2026-11-30T17:00", "30/11/2026", "2026-11-31", "7"] {
            assert!(latest(vague).is_err(), "{vague}");
        }
    }
}
