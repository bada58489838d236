//! How large a request may be, how long it may take to arrive, and how much memory it counts as.

use std::fmt::Display;
use std::time::Duration;

use lockstep_proto::{MAX_LEGS_PER_REQUEST, MAX_REQUEST_BYTES, MAX_UPDATES_PER_REQUEST, reason};

use super::{Error, ErrorKind, Resource};

/// How much of a request a transport may take in before the request is read.
pub(crate) const WINDOW_BYTES: u32 = 256 << 10;
/// How long one message may take to arrive.
pub(crate) const ARRIVAL_TIMEOUT: Duration = Duration::from_secs(60);
/// No valid update has messages nested more deeply than this.
pub(crate) const MAX_DEPTH: usize = 8;
/// The limit for a request that carries no updates.
const MAX_QUERY_BYTES: usize = 64 << 10;
const MAX_PROBE_BYTES: usize = 1 << 10;
/// About how much memory a decoded update or leg takes up, apart from its text.
const ITEM_BYTES: usize = 256;

/// The size limit for one message of a call that counts as `resource`.
pub(crate) fn max_bytes(resource: Resource) -> usize {
    match resource {
        _ if resource.carries_updates() => MAX_REQUEST_BYTES,
        Resource::Probes => MAX_PROBE_BYTES,
        _ => MAX_QUERY_BYTES,
    }
}

/// Checks the number of updates in one message.
pub(crate) fn check_updates(count: usize) -> Result<(), Error> {
    check(count, MAX_UPDATES_PER_REQUEST, "updates")
}

/// Checks the number of items that the lists in the updates of one message have between them.
pub(crate) fn check_legs(count: usize) -> Result<(), Error> {
    check(count, MAX_LEGS_PER_REQUEST, "legs, steps, parts and tags")
}

/// The memory that a message counts as, if it has `bytes` and carries `items` updates and legs.
pub(crate) fn memory_for(bytes: usize, items: usize) -> usize {
    2 * bytes + items * ITEM_BYTES
}

pub(crate) fn too_large(found: impl Display, limit: usize, unit: &str) -> Error {
    let message = format!("the request has {found} {unit}, and may have {limit}");
    Error::new(ErrorKind::InvalidArgument, reason::TOO_LARGE, message)
}

fn check(found: usize, limit: usize, unit: &str) -> Result<(), Error> {
    if found > limit { Err(too_large(found, limit, unit)) } else { Ok(()) }
}
