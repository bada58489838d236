//! The names that release 0.1.0 gave to items which have been renamed.

#![allow(missing_docs)]

#[deprecated(since = "0.2.0", note = "renamed to `StoredPosting`")]
pub type Booking = crate::StoredPosting;
