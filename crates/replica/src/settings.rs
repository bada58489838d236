use std::num::NonZeroUsize;

use lockstep_clock::ReplicaId;

use crate::Founding;

/// Who a replica is, and how it behaves.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Settings {
    /// The cluster that it belongs to.
    pub founding: Founding,
    /// Which member it is.
    pub me: ReplicaId,
    /// How many batches from the head of the queue it acknowledges.
    pub ack_window: NonZeroUsize,
    /// The size of a log segment.
    pub segment_bytes: u64,
    /// How many updates go by between checkpoints. This bounds restart time and memory.
    pub checkpoint_every: u64,
    /// The operator's consent to go on without what was lost at this position of the log.
    pub accept_loss_at: Option<u64>,
}

impl Settings {
    /// The defaults for member `me`.
    pub fn new(founding: Founding, me: ReplicaId) -> Self {
        Self {
            founding,
            me,
            ack_window: NonZeroUsize::MIN,
            segment_bytes: 16 << 20,
            checkpoint_every: 100_000,
            accept_loss_at: None,
        }
    }

    pub(crate) fn peers(&self) -> impl Iterator<Item = ReplicaId> + '_ {
        self.founding.members().iter().map(|member| member.id).filter(|&id| id != self.me)
    }
}
