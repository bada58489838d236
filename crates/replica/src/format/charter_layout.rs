//! The bytes of a charter in each version.
//!
//! The first byte tells the layouts apart. In version 1 it is the tag of the lineage's `Option`, and
//! so 0 or 1. From version 2 on it is 2.
//!
//! The charter that raises a cluster from version 1 is a special case. It may lose to another proposal,
//! and yet stay in the register's log. Release 0.1.0 must still be able to read that log. So this one
//! charter has version 1's layout, and names its version in a *marker seat*. Release 0.1.0 takes a charter
//! with such a seat for malformed, and never adopts it.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::time::Duration;

use lockstep_clock::{ReplicaId, Vector};
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::charter::{Charter, Seat, Seats};
use super::cuts::ArchiveId;
use super::nodes::NodeInfo;
use super::version::Version;

/// The marker seat's key. The id in the seat is the version.
const MARKER: ReplicaId = ReplicaId::new(u32::MAX);

#[derive(Serialize, Deserialize)]
enum Layout<'a> {
    FirstDraft(Body<'a>),
    First {
        lineage: u64,
        body: Body<'a>,
    },
    Second {
        version: Version,
        lineage: Option<u64>,
        archive: ArchiveId,
        read_lease: Option<Duration>,
        body: Body<'a>,
    },
}

#[derive(Serialize, Deserialize)]
struct Body<'a> {
    is_root: bool,
    cuts: Cow<'a, [Vector]>,
    members: Cow<'a, BTreeSet<ReplicaId>>,
    seats: Cow<'a, Seats>,
}

impl Charter {
    /// The format version that a release must know to read this charter's bytes.
    #[doc(hidden)]
    pub fn format_version(&self) -> u32 {
        if self.has_first_layout { Version::FIRST } else { self.version }.get()
    }
}

impl Serialize for Charter {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let &Self { lineage, version, archive, read_lease, is_root, has_first_layout, .. } = self;
        let (members, seats) = (Cow::Borrowed(&self.members), Cow::Borrowed(&self.seats));
        let mut body = Body { is_root, cuts: self.cuts[..].into(), members, seats };
        if has_first_layout && version != Version::FIRST {
            let info = NodeInfo::new(ReplicaId::new(version.get()), "", true);
            body.seats.to_mut().insert(MARKER, Seat::vacant(info, None));
        }
        let layout = match lineage {
            _ if !has_first_layout => {
                Layout::Second { version, lineage, archive, read_lease, body }
            }
            Some(lineage) => Layout::First { lineage, body },
            None => Layout::FirstDraft(body),
        };
        layout.serialize(serializer)
    }
}

impl<'de> Deserialize<'de> for Charter {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let (version, lineage, (archive, read_lease), body) =
            match Layout::deserialize(deserializer)? {
                Layout::FirstDraft(body) => (None, None, Default::default(), body),
                Layout::First { lineage, body } => (None, Some(lineage), Default::default(), body),
                Layout::Second { version, lineage, archive, read_lease, body } => {
                    (Some(version), lineage, (archive, read_lease), body)
                }
            };
        let mut seats = body.seats.into_owned();
        // A real seat has its own key as its id.
        let marker = seats.extract_if(MARKER.., |_, seat| seat.info().id != MARKER).next();
        let marked = marker.map(|(_, seat)| Version::new(seat.info().id.get()));
        Ok(Self {
            lineage,
            is_root: body.is_root,
            version: version.or(marked).unwrap_or(Version::FIRST),
            has_first_layout: version.is_none(),
            read_lease,
            archive,
            cuts: body.cuts.into_owned(),
            members: body.members.into_owned(),
            seats,
        })
    }
}
