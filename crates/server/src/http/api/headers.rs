//! The headers that a request may have.

use std::time::Duration;

use http::HeaderMap;

use crate::service::{Deadline, Error, Resource};

pub(super) const TIMEOUT: &str = "Lockstep-Timeout";
pub(super) const IDEMPOTENCY_KEY: &str = "Idempotency-Key";
pub(super) const LAST_EVENT_ID: &str = "Last-Event-ID";
/// Few HTTP clients can set a deadline. Without one, a call would wait in silence while a member is away.
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(10);
const MAX_TIMEOUT: Duration = Duration::from_hours(24);

pub(super) fn timeout(headers: &HeaderMap) -> Result<Option<Duration>, Error> {
    let read = |text| {
        let span = lockstep_ledger::span::parse(text).ok().filter(|span| *span <= MAX_TIMEOUT);
        span.ok_or_else(|| invalid(TIMEOUT, "must be a span such as 5s or 250ms, up to 24h"))
    };
    single(headers, TIMEOUT)?.map(read).transpose()
}

pub(super) fn deadline(timeout: Option<Duration>, resource: Resource) -> Deadline {
    Deadline::new(timeout.or((resource != Resource::Feeds).then_some(DEFAULT_TIMEOUT)))
}

/// Gives the update the id that the header has, if there is one.
pub(super) fn take_id(headers: &HeaderMap, id: &mut String) -> Result<(), Error> {
    let Some(text) = single(headers, IDEMPOTENCY_KEY)? else { return Ok(()) };
    // The header's standard puts its value in quotes, and most clients do not.
    let key = serde_json::from_str(text).unwrap_or_else(|_| text.to_owned());
    if id.is_empty() {
        *id = key;
    } else if *id != key {
        return Err(invalid(
            IDEMPOTENCY_KEY,
            "differs from the id in the body; give one, or the same in both",
        ));
    }
    Ok(())
}

/// The index after the last one that a feed's reader has had.
pub(super) fn resume_at(headers: &HeaderMap) -> Result<Option<u64>, Error> {
    let read = |text: &str| {
        let next = text.parse::<u64>().ok().and_then(|last| last.checked_add(1));
        next.ok_or_else(|| invalid(LAST_EVENT_ID, "must be the index of an entry"))
    };
    single(headers, LAST_EVENT_ID)?.filter(|text| !text.is_empty()).map(read).transpose()
}

fn single<'a>(headers: &'a HeaderMap, name: &str) -> Result<Option<&'a str>, Error> {
    let mut values = headers.get_all(name).into_iter();
    match (values.next(), values.next()) {
        (None, _) => Ok(None),
        (Some(value), None) => {
            str::from_utf8(value.as_bytes()).map(Some).map_err(|_| invalid(name, "is not UTF-8"))
        }
        _ => Err(invalid(name, "is given twice")),
    }
}

fn invalid(name: &str, problem: &str) -> Error {
    Error::in_field(name, format!("the header {name} {problem}"))
}
