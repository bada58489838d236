//! Times as text.

use std::time::SystemTime;

use jiff::civil::{DateTime, date};

/// Formats a time in UTC with milliseconds, such as `2026-11-30T17:00:00.000Z`. A time after the year
/// 9999 is shown as the end of that year.
pub(crate) fn rfc3339(time: SystemTime) -> String {
    let epoch = DateTime::from(date(1970, 1, 1));
    let time = match time.duration_since(SystemTime::UNIX_EPOCH) {
        Ok(after) => epoch.saturating_add(after),
        Err(before) => epoch.saturating_sub(before.duration()),
    };
    format!("{time:.3}Z")
}
