//! Times as text.

use std::time::SystemTime;

/// Formats a time in UTC with milliseconds, such as `2026-11-30T17:00:00.000Z`.
pub(crate) fn rfc3339(time: SystemTime) -> String {
    humantime::format_rfc3339_millis(time).to_string()
}
