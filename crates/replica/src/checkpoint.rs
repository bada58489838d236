//! A copy of the books, so that a restart need not replay the whole log.

use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

use lockstep_order::Frontier;
use lockstep_store::{Disk, Error, Index, Position, sealed};
use serde::{Deserialize, Serialize};

use crate::books::Totals;
use crate::history::Recent;
use crate::state::State;
use crate::{Fault, NodeId};

const FILE: &str = "checkpoint";

#[derive(Default, Serialize, Deserialize)]
pub(crate) struct Checkpoint<'a> {
    node: Option<NodeId>,
    /// No batch before this frame was still to be applied. It is never past the last frame, so a
    /// start always sees whether that is still there.
    pub(crate) replay_from: Position,
    /// The log was on disk up to here. After a clean stop, this is its end.
    pub(crate) log_end: Position,
    pub(crate) applied: Frontier,
    pub(crate) totals: Cow<'a, Totals>,
}

impl Checkpoint<'_> {
    /// The checkpoint of directory `node`, if it has one.
    pub(crate) fn read(disk: &dyn Disk, node: NodeId) -> Result<Option<Self>, Error> {
        match sealed::read::<Self>(disk, FILE)? {
            Some(checkpoint) if checkpoint.node != Some(node) => {
                Err(Error::Unsealed(disk.path(FILE)))
            }
            found => Ok(found),
        }
    }

    /// The same, except that one that is damaged is as good as none.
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
        sealed::remove(disk, FILE)
    }
}

/// The slow half of a checkpoint, which may run on another thread while the replica goes on.
pub struct CheckpointJob {
    disk: Arc<dyn Disk>,
    index: Arc<dyn Index>,
    rows: Arc<Recent>,
    file: Vec<u8>,
}

impl CheckpointJob {
    /// Captures `state`, whose log is on disk up to and including `last_frame`.
    pub(crate) fn new(
        disk: Arc<dyn Disk>,
        node: NodeId,
        state: &mut State,
        last_frame: Range<Position>,
    ) -> Self {
        let file = sealed::encode(&Checkpoint {
            node: Some(node),
            replay_from: state.oldest_queued().unwrap_or(last_frame.start),
            log_end: last_frame.end,
            applied: state.orderer.applied().clone(),
            totals: Cow::Borrowed(&state.books.totals),
        });
        let (rows, index) = state.take_history();
        Self { disk, index, rows, file }
    }

    /// Writes the index's new rows, and then the checkpoint that relies on them.
    pub fn run(self) -> Result<(), Fault> {
        self.rows.write_to(&*self.index)?;
        Ok(sealed::write(&*self.disk, FILE, &self.file)?)
    }
}
