//! The consistency levels of a read.

use lockstep_proto::pb;
use lockstep_proto::pb::consistency::Level;

/// How fresh a read must be.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Consistency {
    /// Sees every update that was answered, anywhere, before the read began. Needs every member.
    #[default]
    Linearizable,
    /// Sees the entries up to this index at least. Needs one replica that has got that far.
    AfterIndex(u64),
    /// Sees whatever one replica has applied.
    Stale,
}

impl Consistency {
    pub(crate) fn to_wire(self) -> Option<pb::Consistency> {
        let level = match self {
            Self::Linearizable => return None,
            Self::AfterIndex(index) => Level::AfterIndex(index),
            Self::Stale => Level::Stale(true),
        };
        Some(pb::Consistency { level: Some(level) })
    }
}
