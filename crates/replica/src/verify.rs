//! Checking a stopped replica against nothing but its own log.

use std::sync::Arc;

use lockstep_store::{Disk, Position, Scan};

use crate::checkpoint::Checkpoint;
use crate::identity::Identity;
use crate::state::State;
use crate::{Digest, Fault, Settings, recovery, repair};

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
    let identity = Identity::load(&**disk, settings)?.ok_or_else(|| Fault::Blank(disk.path("")))?;
    if let Some(damage) = repair::unfinished(&**disk)? {
        return Err(damage.into());
    }
    let checkpoint = Checkpoint::read(&**disk, identity.node)?.unwrap_or_default();
    let check = |state: &State| {
        let totals = &state.books.totals;
        let is_due = totals.batches == checkpoint.totals.batches;
        if is_due
            && (*totals != *checkpoint.totals || *state.orderer.applied() != checkpoint.applied)
        {
            return Err(Fault::Unsound(format!(
                "the checkpoint at index {} differs from the log",
                totals.index
            )));
        }
        Ok(())
    };

    let mut scan = Scan::new(disk.clone(), identity.salt(), Position::default())?;
    scan.check_segments()?;
    let mut state =
        recovery::restore(Checkpoint::default(), scratch.open_index()?, &identity, settings);
    while let Some(frame) = scan.next_frame()? {
        recovery::replay(&mut state, &scan, &frame, check)?;
        if state.is_checkpoint_due() {
            check_sums(&state)?;
            let (rows, index) = state.take_history();
            rows.write_to(&*index)?;
        }
    }
    scan.check_end(checkpoint.log_end)?;
    // A checkpoint can be a little ahead of the last mark.
    state.orderer.handle_settled(checkpoint.applied.counts());
    while state.apply_next(drop)?.is_some() {
        check(&state)?;
    }
    check_sums(&state)?;

    let totals = &state.books.totals;
    Ok(Verified {
        applied: totals.index,
        digest: totals.digest,
        accounts: totals.ledger.account_count() as u64,
        queued: state.orderer.queue().count() as u64,
        log_bytes: scan.position().get(),
    })
}

fn check_sums(state: &State) -> Result<(), Fault> {
    let totals = &state.books.totals;
    match totals.ledger.unbalanced_currency() {
        Some(code) => {
            Err(Fault::Unsound(format!("at index {}, {code} does not sum to zero", totals.index)))
        }
        None => Ok(()),
    }
}
