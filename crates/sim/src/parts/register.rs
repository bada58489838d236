//! The state of the register that stands in for openraft.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use lockstep_clock::{ReplicaId, Vector};
use lockstep_order::{Epoch, Epochs};
use lockstep_replica::{Charter, RunId, Version};

use crate::batch_id::BatchId;
use crate::encoding::{self, ArchiveId};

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
    /// The cuts of each archive that a proposal has had.
    archives: BTreeMap<ArchiveId, Vec<Vector>>,
    /// Whether any node has had a charter of a later version than the first.
    pub(crate) has_had_upgrade: bool,
}

impl Register {
    pub(crate) fn version(&self) -> Version {
        self.latest.as_ref().map_or(Version::FIRST, |charter| charter.version())
    }

    /// Notes the archive of `next`, which is proposed by a node that has `current`.
    pub(crate) fn note_archive(&mut self, current: &Charter, next: &Charter) {
        let (archive, mut cuts) = (encoding::cuts(next).0, self.cuts(current));
        cuts.truncate(archive.0 as usize);
        self.archives.insert(archive, cuts);
    }

    fn cuts(&self, charter: &Charter) -> Vec<Vector> {
        let (archive, recent) = encoding::cuts(charter);
        self.archives.get(&archive).into_iter().flatten().cloned().chain(recent).collect()
    }

    /// Tells whether the charter's cuts keep a batch.
    pub(crate) fn cut_keeps(&self, charter: &Charter) -> impl Fn(BatchId) -> bool + use<> {
        let epochs = Epochs::from_cuts(self.cuts(charter), BTreeSet::new());
        move |it| epochs.keeps(it.epoch, &Vector::from_iter([(it.stamp.origin, it.count)]))
    }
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
