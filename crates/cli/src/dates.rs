//! Times, as they are typed and shown. A date by itself is a day in UTC.

use std::time::SystemTime;

use jiff::Timestamp;
use jiff::civil::{Date, Time};
use jiff::tz::TimeZone;

/// A moment, or the start of a day.
pub(crate) fn earliest(text: &str) -> Result<SystemTime, String> {
    parse(text, Time::MIN)
}

/// A moment, or the end of a day.
pub(crate) fn latest(text: &str) -> Result<SystemTime, String> {
    parse(text, Time::MAX)
}

/// With milliseconds, such as `2026-11-30T17:00:00.000Z`.
pub(crate) fn show(time: SystemTime) -> String {
    humantime::format_rfc3339_millis(time).to_string()
}

fn parse(text: &str, time_of_day: Time) -> Result<SystemTime, String> {
    let of_day = || {
        let date: Date = text.parse().ok().filter(|_| text.len() == "2026-11-30".len())?;
        TimeZone::UTC.to_timestamp(date.to_datetime(time_of_day)).ok()
    };
    let moment = text.parse::<Timestamp>().ok().or_else(of_day).map(SystemTime::from);
    moment.ok_or(
        "write a day in UTC, as 2026-11-30, or a time with its zone, as 2026-11-30T17:00-05:00"
            .into(),
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_day_has_two_ends_and_a_time_needs_its_zone() {
        assert_eq!(show(earliest("2026-11-30").unwrap()), "2026-11-30T00:00:00.000Z");
        assert_eq!(show(latest("2026-11-30").unwrap()), "2026-11-30T23:59:59.999Z");
        assert_eq!(show(latest("2026-11-30T17:00-05:00").unwrap()), "2026-11-30T22:00:00.000Z");
        for vague in ["2026-11-30T17:00", "30/11/2026", "2026-11-31", "7"] {
            assert!(latest(vague).is_err(), "{vague}");
        }
    }
}
