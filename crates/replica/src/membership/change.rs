//! What a node has seen of the current epoch, and how far the ending of that epoch has come.

use std::sync::Arc;
use std::time::Duration;

use lockstep_clock::Vector;

use super::amendment::Amendment;
use crate::Charter;

/// It begins afresh in each epoch.
#[derive(Default)]
pub(super) struct Change {
    /// Whether this run has taken part in the epoch, and so knows that it has all that was applied.
    pub(super) has_run: bool,
    /// Every batch that any peer has reported as applied in this epoch, even a peer that is silent now.
    pub(super) applied_elsewhere: Vector,
    /// For how long some link between members has been broken.
    pub(super) broken_for: Duration,

    pub(super) is_review_due: bool,
    pub(super) amendment: Option<Amendment>,
    /// Whether this replica began the change. It then proposes first.
    pub(super) is_own: bool,
    /// For how long this replica has been frozen, or has followed with no member in reach.
    pub(super) stuck_for: Duration,
    /// How long it had been stuck when it last proposed, and when it last sent the register anything.
    proposed_at: Option<Duration>,
    asked_at: Duration,
    /// How long it had been stuck when it raised its directory for an upgrade.
    pub(super) raised_at: Duration,
    pub(super) proposal: Option<Arc<Charter>>,
}

impl Change {
    /// Keeps only what the peers have shown, and what the operator has asked for.
    pub(super) fn start_afresh(&mut self) {
        let Self { applied_elsewhere, amendment, .. } = std::mem::take(self);
        *self = Self { applied_elsewhere, amendment, ..Self::default() };
    }

    pub(super) fn has_proposed(&self) -> bool {
        self.proposed_at.is_some()
    }

    /// The member that began the change proposes at once. The others first give it one `patience`, and
    /// each member waits as long before it tries again.
    pub(super) fn is_own_turn(&self, patience: Duration) -> bool {
        match self.proposed_at {
            Some(last) => self.stuck_for >= last + patience,
            None => self.is_own || self.stuck_for >= patience,
        }
    }

    pub(super) fn propose(&mut self, next: Charter) {
        (self.proposal, self.proposed_at) = (Some(next.into()), Some(self.stuck_for));
        self.asked_at = self.stuck_for;
    }

    /// Offers the `current` charter from time to time, which brings back what the register holds.
    /// Another proposer may have won, and died before it told anyone.
    pub(super) fn ask_if_due(&mut self, current: &Arc<Charter>, patience: Duration) {
        if self.stuck_for >= self.asked_at + 2 * patience {
            (self.proposal, self.asked_at) = (Some(current.clone()), self.stuck_for);
        }
    }
}
