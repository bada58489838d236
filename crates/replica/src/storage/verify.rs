//! Checking a stopped replica against nothing but its own log.

use std::sync::Arc;

use lockstep_ledger::Ledger;
use lockstep_order::Orderer;
use lockstep_store::tree::Tree;
use lockstep_store::{Disk, Error, Position, Scan};

use super::identity::IdentityFile;
use super::{recovery, repair};
use crate::books::{Books, Stored};
use crate::format::files::{CHECKPOINT, Checkpoint, OLD_CHECKPOINT, salt};
use crate::format::highest_ids::HighestIds;
use crate::{Digest, Fault, NodeId, Settings};

/// What a sound data directory holds.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Verified {
    /// The index of the last entry that is marked as applied.
    pub applied: u64,
    /// The digest of the entries up to that one.
    pub digest: Digest,
    /// How many accounts they leave.
    pub accounts: u64,
    /// How many batches follow them, which await their acks.
    pub queued: u64,
    /// The length of the log.
    pub log_bytes: u64,
}

/// Replays the whole log of `disk`, and writes nothing there. This checks every checksum, the causal
/// and the total order, each origin's chain of hashes, each recorded digest, each stored account,
/// hold and plan, and that every currency sums to zero. It builds its own books on `scratch`.
pub fn verify(
    disk: &Arc<dyn Disk>,
    scratch: Arc<dyn Disk>,
    settings: &Settings,
) -> Result<Verified, Fault> {
    let identity =
        IdentityFile::load(disk, settings)?.ok_or_else(|| Fault::Blank(disk.path("")))?;
    if let Some(damage) = repair::unfinished(&**disk)? {
        return Err(damage.into());
    }
    let checkpoint = read_checkpoint(disk, identity.node, settings).map_err(unreadable)?;
    let check = |orderer: &Orderer, books: &Books| {
        let is_due = books.state().batches == checkpoint.state.batches;
        if is_due { compare(&checkpoint, orderer, books) } else { Ok(()) }
    };

    let mut scan = Scan::new(disk.clone(), salt(identity.node), Position::default())?;
    scan.check_segments()?;
    let (mut orderer, mut books) =
        recovery::restore(Checkpoint::default(), scratch, &identity, settings)?;
    let mut summed_at = 0;
    while let Some(frame) = scan.next_frame()? {
        recovery::replay((&mut orderer, &mut books), &identity, (&scan, &frame), check)?;
        if books.is_write_due() {
            // The sums take a pass over all accounts, so they are checked less often as those grow.
            if books.work() - summed_at >= books.ledger().size() as u64 / 4 {
                check_sums(&books)?;
                summed_at = books.work();
            }
            books.begin_writing().run(&|| {}, |_| Ok(()))?;
            books.handle_written();
        }
    }
    scan.check_end(checkpoint.log_end)?;
    // A checkpoint can be a little ahead of the last mark.
    orderer.handle_decided(checkpoint.applied.counts());
    while books.apply_next(&mut orderer)? {
        check(&orderer, &books)?;
    }
    check_sums(&books)?;

    let state = books.state();
    Ok(Verified {
        applied: state.index,
        digest: state.digest,
        accounts: books.ledger().account_count() as u64,
        queued: orderer.queue().count() as u64,
        log_bytes: scan.position().get(),
    })
}

/// A checkpoint with its ledger, and the tree that backs that. This release never uses the ledger in a
/// checkpoint of release 0.1.0, and so leaves it out.
type OpenCheckpoint = Checkpoint<Option<(Ledger, Tree, HighestIds)>>;

fn read_checkpoint(
    disk: &Arc<dyn Disk>,
    node: NodeId,
    settings: &Settings,
) -> Result<OpenCheckpoint, Error> {
    if let Some(old) = Checkpoint::<Ledger>::read(&**disk, OLD_CHECKPOINT, node)? {
        return Ok(old.with_ledger(None));
    }
    let mut new: Checkpoint = Checkpoint::read(&**disk, CHECKPOINT, node)?.unwrap_or_default();
    let highest_ids = new.ledger.highest_ids.clone();
    let (ledger, tree) = std::mem::take(&mut new.ledger).open(disk.clone(), settings)?;
    Ok(new.with_ledger(Some((ledger, tree, highest_ids))))
}

/// Compares the checkpoint with the books that the log has led to.
fn compare(checkpoint: &OpenCheckpoint, orderer: &Orderer, books: &Books) -> Result<(), Fault> {
    let mut is_in_place =
        *books.state() == checkpoint.state && *orderer.applied() == checkpoint.applied;
    let mut difference = None;
    if let Some((ledger, tree, highest_ids)) = &checkpoint.ledger {
        let stored = ledger.view(Stored::new(tree, None));
        // An error may also be one of the working files. Reading the stored rows alone tells which it is.
        let blame =
            |error| stored.difference(&stored).map_or_else(unreadable, |_| Fault::from(error));
        difference = books.view().difference(&stored).map_err(blame)?;
        is_in_place &= books.history().highest_ids() == highest_ids;
    }
    match difference.or((!is_in_place).then(|| "its place in the order or its ids".into())) {
        Some(what) => Err(Fault::Unsound(format!(
            "the checkpoint at index {} differs from the log in {what}",
            books.state().index
        ))),
        None => Ok(()),
    }
}

/// Tells damage to the stored accounts apart from a failure of the working files.
fn unreadable(error: Error) -> Fault {
    match error {
        Error::Index(cause) => Fault::Unsound(format!(
            "the stored accounts are damaged: {cause}; delete index/, and the next start rebuilds it"
        )),
        other => other.into(),
    }
}

pub(crate) fn check_sums(books: &Books) -> Result<(), Fault> {
    let state = books.state();
    match books.view().unbalanced_currency()? {
        Some(code) => {
            Err(Fault::Unsound(format!("at index {}, {code} does not sum to zero", state.index)))
        }
        None => Ok(()),
    }
}
