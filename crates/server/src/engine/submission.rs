//! What goes with a submission until it is answered, and the limit on unanswered updates.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use lockstep_ledger::UpdateList;
use lockstep_replica::Receipts;
use tokio::sync::OwnedSemaphorePermit;
use tokio::time::Instant;

use super::answer::{Refusal, Reply};

/// How many updates may be unanswered at once, by their [`weight`], at a node with ample memory.
pub(super) const MAX_UNANSWERED: u64 = 65_536;
const SUBMISSION_OVERHEAD: usize = 2;
const BYTES_PER_UPDATE: usize = 256;

/// One submission's share of [`MAX_UNANSWERED`]. Dropping the permit gives the share back.
pub(crate) struct SubmitPermit {
    pub(super) _permit: OwnedSemaphorePermit,
}

/// The caller that waits for the receipts of one submission.
pub(super) struct Submitter {
    pub(super) reply: Reply<Receipts>,
    pub(super) series: Series,
    pub(super) began: Instant,
    pub(super) _permit: SubmitPermit,
}

impl Submitter {
    pub(super) fn refuse(self, refusal: Refusal) {
        self.series.break_off();
        let _ = self.reply.send(Err(refusal));
    }
}

/// Submissions that must take effect in order. Once one of them is refused, all the later ones
/// are refused too.
#[derive(Clone, Default)]
pub(crate) struct Series(Arc<AtomicBool>);

impl Series {
    fn break_off(&self) {
        self.0.store(true, Ordering::Relaxed);
    }

    pub(super) fn is_broken(&self) -> bool {
        self.0.load(Ordering::Relaxed)
    }
}

/// How many updates a submission counts as. It counts as a few more than it has, and a long update
/// counts as more than one.
pub(super) fn weight(updates: &UpdateList) -> u32 {
    let extra = updates.listed().iter().map(|update| update.extra_bytes() / BYTES_PER_UPDATE);
    (SUBMISSION_OVERHEAD + updates.len() + extra.sum::<usize>()) as u32
}
