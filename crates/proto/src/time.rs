//! The ledger's times as protobuf's.

use std::time::SystemTime;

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
