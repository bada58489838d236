//! How far the fetching of an [archive](crate::format::cuts) has come.

use std::sync::Arc;
use std::time::Duration;

use lockstep_clock::{ReplicaId, Vector};

use crate::Charter;

pub(super) struct CutFetch {
    /// The charter that will be adopted once its archive is here.
    pub(super) charter: Arc<Charter>,
    pub(super) cuts: Vec<Vector>,
    /// The peer that was last asked, and how long ago.
    pub(super) asked: ReplicaId,
    pub(super) waited: Duration,
}
