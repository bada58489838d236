//! Checkpoints: the ledger at one index, so that a restart need not replay the whole log.

use std::ops::Range;
use std::sync::Arc;

use lockstep_clock::Vector;
use lockstep_order::{Frontier, Orderer};
use lockstep_store::tree::Manifest;
use lockstep_store::{Disk, Error, Position, sealed};
use serde::Deserialize;
use serde::de::DeserializeOwned;

use crate::books::{Books, BooksWrite};
use crate::format::files::{CHECKPOINT, Checkpoint, OLD_CHECKPOINT, StoredLedger};
use crate::{Fault, NodeId};

impl<L: DeserializeOwned> Checkpoint<L> {
    /// The checkpoint in the file `name` of directory `node`, if there is one.
    pub(crate) fn read(disk: &dyn Disk, name: &str, node: NodeId) -> Result<Option<Self>, Error> {
        match sealed::read::<Self>(disk, name)? {
            Some(checkpoint) if checkpoint.node != Some(node) => {
                Err(Error::Unsealed(disk.path(name)))
            }
            found => Ok(found),
        }
    }
}

impl Checkpoint {
    /// The checkpoint of directory `node`. One of release 0.1.0 is replaced, and a damaged one is
    /// removed and counts as none.
    pub(crate) fn load(disk: &dyn Disk, node: NodeId) -> Result<Option<Self>, Error> {
        let found = match sealed::read::<OldHead>(disk, OLD_CHECKPOINT) {
            Ok(Some(old)) if old.node == Some(node) => replace_old(disk, old).map(Some),
            Ok(Some(_)) => Err(Error::Unsealed(disk.path(OLD_CHECKPOINT))),
            Ok(None) => Self::read(disk, CHECKPOINT, node),
            Err(error) => Err(error),
        };
        match found {
            Err(error @ Error::Unsealed(_)) => {
                tracing::warn!("{error}; rebuilding it from the log");
                Self::discard(disk).map(|()| None)
            }
            found => found,
        }
    }

    /// Makes the next start rebuild the books and the index from the log.
    pub(crate) fn discard(disk: &dyn Disk) -> Result<(), Error> {
        [CHECKPOINT, OLD_CHECKPOINT].iter().try_for_each(|name| sealed::remove(disk, name))
    }
}

/// The first fields of a checkpoint of release 0.1.0.
#[derive(Deserialize)]
struct OldHead {
    node: Option<NodeId>,
    _replay_from: Position,
    log_end: Position,
    applied: Frontier,
}

/// Replaces an old checkpoint with one from before the first entry. An old one has no value dates, so
/// only a replay of the whole log can give the accounts theirs. What it says of the log is kept.
///
/// The old file goes last, so a crash loses nothing. It has to go, because release 0.1.0 would otherwise
/// start from it with an index that is not its own.
fn replace_old(disk: &dyn Disk, old: OldHead) -> Result<Checkpoint, Error> {
    tracing::info!(
        "replaying the whole log once, to give the accounts of release 0.1.0 their value dates"
    );
    disk.remove_index()?;
    let ledger = StoredLedger { once_applied: old.applied.counts().clone(), ..Default::default() };
    let new = Checkpoint { node: old.node, log_end: old.log_end, ledger, ..Default::default() };
    sealed::write(disk, CHECKPOINT, &sealed::encode(&new))?;
    sealed::remove(disk, OLD_CHECKPOINT).map(|()| new)
}

/// The slow half of a checkpoint, which may run on another thread while the replica goes on.
pub struct CheckpointJob {
    disk: Arc<dyn Disk>,
    write: BooksWrite,
    /// It lacks only its manifest. In the middle of a batch there is none, and the job only frees memory.
    checkpoint: Option<Checkpoint>,
}

impl CheckpointJob {
    /// Takes what has changed in the books. The log must be on disk up to and including `last_frame`.
    pub(crate) fn new(
        disk: Arc<dyn Disk>,
        node: NodeId,
        (orderer, books): (&Orderer, &mut Books),
        last_frame: Range<Position>,
    ) -> Self {
        let checkpoint = (!books.is_mid_batch()).then(|| Checkpoint {
            node: Some(node),
            replay_from: books.queued().first_frame().unwrap_or(last_frame.start),
            log_end: last_frame.end,
            applied: orderer.applied().clone(),
            ledger: StoredLedger {
                summary: books.ledger().summary(),
                manifest: Manifest::default(),
                highest_ids: books.history().highest_ids().clone(),
                once_applied: Vector::default(),
            },
            state: books.state().clone(),
        });
        Self { disk, write: books.begin_writing(), checkpoint }
    }

    /// Writes the new rows, and then the checkpoint that relies on them.
    pub fn run(self) -> Result<(), Fault> {
        self.run_with(|| {})
    }

    /// The same as [`run`](Self::run), but it calls `between_pieces` after each small piece of its work.
    pub fn run_with(self, between_pieces: impl Fn()) -> Result<(), Fault> {
        let Self { disk, write, checkpoint } = self;
        Ok(write.run(&between_pieces, |manifest| {
            let Some(mut checkpoint) = checkpoint else { return Ok(()) };
            checkpoint.ledger.manifest = manifest.clone();
            sealed::write(&*disk, CHECKPOINT, &sealed::encode(&checkpoint))
        })?)
    }
}
