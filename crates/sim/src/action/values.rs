//! The names, numbers and days that actions are made of.

use jiff::civil::Date as Day;

/// Only the last account is ever closed, so that a long test does not end with nothing to do.
pub(crate) const ACCOUNTS: [&str; 5] = ["a", "ab", "b", "c", "d"];

pub(super) fn decimal(hundredths: i128) -> String {
    let sign = if hundredths < 0 { "-" } else { "" };
    format!("{sign}{}.{:02}", hundredths.abs() / 100, hundredths.abs() % 100)
}

pub(crate) fn day_in_utc(millis: u64) -> Day {
    Day::constant(1970, 1, 1) + jiff::Span::new().days((millis / 86_400_000) as i64)
}
