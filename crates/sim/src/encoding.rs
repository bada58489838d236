//! Reads and forges the encoded form of charters and messages, to get at what the product's API
//! hides. The layouts are those of `docs/format.md`.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::Duration;

use lockstep_clock::{ReplicaId, Vector};
use lockstep_replica::{Charter, Seat, Version};
use serde::{Deserialize, Serialize};

/// The number of cuts that have moved out of a charter, and their hash.
pub(crate) type ArchiveId = (u64, [u8; 32]);

#[derive(Serialize, Deserialize)]
enum Head {
    FirstDraft,
    First {
        lineage: u64,
    },
    Second {
        version: Version,
        lineage: Option<u64>,
        archive: ArchiveId,
        read_lease: Option<Duration>,
    },
}

#[derive(Serialize, Deserialize)]
struct Parts {
    head: Head,
    is_root: bool,
    cuts: Vec<Vector>,
    members: BTreeSet<ReplicaId>,
    seats: BTreeMap<ReplicaId, Seat>,
}

fn parts(charter: &Charter) -> Parts {
    postcard::from_bytes(&postcard::to_stdvec(charter).expect("it encodes")).expect("these parts")
}

fn forge(parts: &Parts) -> Arc<Charter> {
    postcard::from_bytes(&postcard::to_stdvec(parts).expect("it encodes")).expect("a charter")
}

/// The charter's archive, and the cuts that follow it.
pub(crate) fn cuts(charter: &Charter) -> (ArchiveId, Vec<Vector>) {
    match parts(charter) {
        Parts { head: Head::Second { archive, .. }, cuts, .. } => (archive, cuts),
        Parts { cuts, .. } => (ArchiveId::default(), cuts),
    }
}

/// The next charter, with no check that the members have the cut.
pub(crate) fn forced(charter: &Charter, cut: Vector, members: BTreeSet<ReplicaId>) -> Arc<Charter> {
    let mut parts = Parts { is_root: false, members, ..parts(charter) };
    parts.cuts.push(cut);
    forge(&parts)
}

/// The same charter, with the newest version.
pub(crate) fn raised(charter: &Charter) -> Arc<Charter> {
    let (version, lineage, archive) = (Version::NEWEST, charter.lineage(), cuts(charter).0);
    forge(&Parts {
        head: Head::Second { version, lineage, archive, read_lease: charter.read_lease() },
        ..parts(charter)
    })
}

/// A charter from before the cluster was founded.
pub(crate) fn unfounded(charter: &Charter) -> Arc<Charter> {
    forge(&Parts { head: Head::FirstDraft, is_root: false, cuts: Vec::new(), ..parts(charter) })
}

fn kind(message: &[u8]) -> Option<u8> {
    Some(postcard::take_from_bytes::<((Option<u64>, u64), u8)>(message).ok()?.0.1)
}

/// Whether a message is a new batch, or a supply of batches.
pub(crate) fn has_batches(message: &[u8]) -> bool {
    matches!(kind(message), Some(0 | 4))
}

/// Whether a message is of a kind that version 1 has.
pub(crate) fn is_of_version_1(message: &[u8]) -> bool {
    matches!(kind(message), Some(0..=5))
}

/// Whether a message has cuts for an archive.
pub(crate) fn has_cuts(message: &[u8]) -> bool {
    kind(message) == Some(10)
}
