//! The state of the register that stands in for openraft.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use lockstep_clock::ReplicaId;
use lockstep_order::Epoch;
use lockstep_replica::{Charter, RunId};

#[derive(Default)]
pub(crate) struct Register {
    /// The last value that was decided.
    pub(crate) latest: Option<Arc<Charter>>,
    /// The value that was decided for each epoch, and when.
    pub(crate) values: BTreeMap<Epoch, (Arc<Charter>, u64)>,
    /// The lineage of every register that there has been.
    pub(crate) roots: BTreeSet<Option<u64>>,
    /// Whether some epoch has been decided twice.
    pub(crate) has_forked: bool,
    pub(crate) is_down_until: u64,
    /// While the only fault is a cut link: the members that have joined meanwhile.
    pub(crate) newcomers: Option<BTreeSet<ReplicaId>>,
}

#[derive(Debug)]
pub(crate) struct Proposal {
    pub(crate) at: usize,
    pub(crate) run: RunId,
    /// The proposer's own charter, and the one that it offers.
    pub(crate) current: Arc<Charter>,
    pub(crate) next: Arc<Charter>,
    /// The nodes that were out of its reach.
    pub(crate) unreached: BTreeSet<usize>,
}
