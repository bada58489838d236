//! Checkpoints: a copy of the ledger, so that a restart need not replay the whole log.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use lockstep_order::Orderer;
use lockstep_store::{Disk, Error, Index, Position, sealed};

use crate::books::{Books, RecentRows};
use crate::format::files::{CHECKPOINT, Checkpoint};
use crate::{Fault, NodeId};

impl Checkpoint<'_> {
    /// The checkpoint of directory `node`, if it has one.
    pub(crate) fn read(disk: &dyn Disk, node: NodeId) -> Result<Option<Self>, Error> {
        match sealed::read::<Self>(disk, CHECKPOINT)? {
            Some(checkpoint) if checkpoint.node != Some(node) => {
                Err(Error::Unsealed(disk.path(CHECKPOINT)))
            }
            found => Ok(found),
        }
    }

    /// Like [`read`](Self::read), but a damaged checkpoint is removed and counts as none.
    pub(crate) fn load(disk: &dyn Disk, node: NodeId) -> Result<Option<Self>, Error> {
        match Self::read(disk, node) {
            Err(error @ Error::Unsealed(_)) => {
                tracing::warn!("{error}; rebuilding it from the log");
                Self::discard(disk).map(|()| None)
            }
            found => found,
        }
    }

    /// Makes the next start rebuild the books and the index from the log.
    pub(crate) fn discard(disk: &dyn Disk) -> Result<(), Error> {
        sealed::remove(disk, CHECKPOINT)
    }
}

/// The slow half of a checkpoint, which may run on another thread while the replica goes on.
pub struct CheckpointJob {
    disk: Arc<dyn Disk>,
    index: Arc<dyn Index>,
    rows: Arc<RecentRows>,
    file: Vec<u8>,
}

impl CheckpointJob {
    /// Copies the books. The log must be on disk up to and including `last_frame`.
    pub(crate) fn new(
        disk: Arc<dyn Disk>,
        node: NodeId,
        (orderer, books): (&Orderer, &mut Books),
        last_frame: Range<Position>,
    ) -> Self {
        let file = sealed::encode(&Checkpoint {
            node: Some(node),
            replay_from: books.queued().first_frame().unwrap_or(last_frame.start),
            log_end: last_frame.end,
            applied: orderer.applied().clone(),
            state: Cow::Borrowed(books.state()),
        });
        let (rows, index) = books.take_history();
        Self { disk, index, rows, file }
    }

    /// Writes the index's new rows, and then the checkpoint that relies on them.
    pub fn run(self) -> Result<(), Fault> {
        self.rows.write_to(&*self.index)?;
        Ok(sealed::write(&*self.disk, CHECKPOINT, &self.file)?)
    }
}
