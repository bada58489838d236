//! When to ask for missing batches, and which peer to ask.

use std::collections::BTreeMap;
use std::time::Duration;

use lockstep_clock::{ReplicaId, Vector};

/// The batches that each peer in reach can supply.
pub(super) type Offers<'a> = BTreeMap<ReplicaId, &'a Vector>;

/// Keeps one fetch under way at a time.
#[derive(Debug, Default)]
pub(super) struct Fetcher {
    /// What had been received, and what peers had reported, at the last tick.
    received_before: Vector,
    reported_before: Vector,
    suspects_gap: bool,
    last_asked: ReplicaId,
    time_left: Duration,
}

impl Fetcher {
    /// Notes a reason to think that batches were missed, such as a new link.
    pub(super) fn suspect_gap(&mut self) {
        self.suspects_gap = true;
    }

    /// Lets the next fetch go out at once. There is one if `has_more`.
    pub(super) fn handle_supply(&mut self, has_more: bool) {
        self.time_left = Duration::ZERO;
        self.suspects_gap |= has_more;
    }

    /// A batch that a peer has reported is usually on its way. It counts as missed once a whole
    /// tick has brought nothing from its origin.
    pub(super) fn handle_tick(&mut self, tick: Duration, received: &Vector, offers: &Offers) {
        self.time_left = self.time_left.saturating_sub(tick);
        self.suspects_gap |= self.reported_before.iter().any(|(origin, reported)| {
            let count = received.get(origin);
            count < reported && count == self.received_before.get(origin)
        });
        self.received_before = received.clone();
        self.reported_before = offers.values().flat_map(|offer| offer.iter()).collect();
    }

    pub(super) fn is_due(&self) -> bool {
        self.suspects_gap && self.time_left.is_zero()
    }

    /// The peer to ask, once a fetch [is due](Self::is_due).
    /// Peers take turns, so one that cannot answer blocks nothing.
    pub(super) fn poll(
        &mut self,
        received: &Vector,
        offers: &Offers,
        patience: Duration,
    ) -> Option<ReplicaId> {
        self.suspects_gap = false;
        let ahead = offers.iter().filter(|(_, offer)| !received.covers(offer));
        self.last_asked = ahead.map(|(&id, _)| id).min_by_key(|&id| (id <= self.last_asked, id))?;
        self.time_left = patience;
        Some(self.last_asked)
    }
}
