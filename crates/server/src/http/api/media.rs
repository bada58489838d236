//! The content types of the API.

pub(super) const JSON: &str = "application/json";
/// One JSON value on each line.
pub(super) const JSON_LINES: &str = "application/x-ndjson";
pub(super) const EVENTS: &str = "text/event-stream";
pub(super) const PROBLEM: &str = "application/problem+json";
