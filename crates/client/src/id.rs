//! Making ids for updates.

use lockstep_ledger::UpdateId;

/// A fresh id for an update: a version 7 UUID.
pub fn new_id() -> UpdateId {
    let mut buffer = uuid::Uuid::encode_buffer();
    uuid::Uuid::now_v7()
        .hyphenated()
        .encode_lower(&mut buffer)
        .parse()
        .expect("a UUID is a valid id")
}
