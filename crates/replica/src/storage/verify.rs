//! Checking a stopped replica against nothing but its own log.

use std::sync::Arc;

use lockstep_order::Orderer;
use lockstep_store::{Disk, Position, Scan};

use super::identity::IdentityFile;
use super::{recovery, repair};
use crate::books::Books;
use crate::format::files::{Checkpoint, salt};
use crate::{Digest, Fault, Settings};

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
/// and the total order, each origin's chain of hashes, each recorded digest, the checkpoint, and
/// that every currency sums to zero. The ids go into an index on `scratch`.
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
    let checkpoint = Checkpoint::read(&**disk, identity.node)?.unwrap_or_default();
    let check = |orderer: &Orderer, books: &Books| {
        let state = books.state();
        let is_due = state.batches == checkpoint.state.batches;
        if is_due && (*state != *checkpoint.state || *orderer.applied() != checkpoint.applied) {
            return Err(Fault::Unsound(format!(
                "the checkpoint at index {} differs from the log",
                state.index
            )));
        }
        Ok(())
    };

    let mut scan = Scan::new(disk.clone(), salt(identity.node), Position::default())?;
    scan.check_segments()?;
    let (mut orderer, mut books) =
        recovery::restore(Checkpoint::default(), scratch.open_index()?, &identity, settings);
    while let Some(frame) = scan.next_frame()? {
        recovery::replay((&mut orderer, &mut books), &identity, (&scan, &frame), check)?;
        if books.is_checkpoint_due() {
            check_sums(&books)?;
            let (rows, index) = books.take_history();
            rows.write_to(&*index)?;
        }
    }
    scan.check_end(checkpoint.log_end)?;
    // A checkpoint can be a little ahead of the last mark.
    orderer.handle_decided(checkpoint.applied.counts());
    while books.apply_next(&mut orderer, drop)?.is_some() {
        check(&orderer, &books)?;
    }
    check_sums(&books)?;

    let state = books.state();
    Ok(Verified {
        applied: state.index,
        digest: state.digest,
        accounts: state.ledger.account_count() as u64,
        queued: orderer.queue().count() as u64,
        log_bytes: scan.position().get(),
    })
}

fn check_sums(books: &Books) -> Result<(), Fault> {
    let state = books.state();
    match state.ledger.unbalanced_currency() {
        Some(code) => {
            Err(Fault::Unsound(format!("at index {}, {code} does not sum to zero", state.index)))
        }
        None => Ok(()),
    }
}
