//! The ledger's times and spans as protobuf's.

use std::time::{Duration, SystemTime};

use lockstep_ledger::{Invalid, Time};
pub use prost_types::Timestamp;

/// `time`, for a message.
pub fn write(time: Time) -> Timestamp {
    SystemTime::from(time).into()
}

/// The time in `field` of a message.
pub fn read(field: &'static str, time: Timestamp) -> Result<SystemTime, Invalid> {
    time.try_into().map_err(|_| Invalid::new(field, &time.seconds.to_string(), "is out of range"))
}

/// `span`, for a message.
pub fn write_span(span: Duration) -> prost_types::Duration {
    let seconds = span.as_secs().try_into().unwrap_or(i64::MAX);
    prost_types::Duration { seconds, nanos: span.subsec_nanos() as i32 }
}

/// The span in `field` of a message.
pub fn read_span(field: &'static str, span: prost_types::Duration) -> Result<Duration, Invalid> {
    let is_sound = span.seconds >= 0 && (0..1_000_000_000).contains(&span.nanos);
    let sound = is_sound.then(|| Duration::new(span.seconds as u64, span.nanos as u32));
    sound.ok_or_else(|| Invalid::new(field, &span.seconds.to_string(), "is negative or malformed"))
}
