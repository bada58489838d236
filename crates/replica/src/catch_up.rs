//! Filling gaps: when to ask a peer for batches, and what to send to one that asks.

use std::collections::BTreeMap;
use std::time::Duration;

use lockstep_clock::{ReplicaId, Vector};
use lockstep_order::Batch;
use lockstep_store::{Error, Log};

use crate::message::{Fetch, Supply};
use crate::state::State;

const SUPPLY_BYTES: usize = 1 << 20;
const SUPPLY_BATCHES: usize = 2048;
/// How long a follower waits for an answer before it asks the next peer.
pub(crate) const FOLLOWER_PATIENCE: Duration = Duration::from_secs(1);

/// What each peer that is there can supply.
pub(crate) type Offers<'a> = BTreeMap<ReplicaId, &'a Vector>;

/// Keeps one fetch under way at a time.
#[derive(Debug, Default)]
pub(crate) struct Fetcher {
    /// What had been received, and what peers had reported, at the last tick.
    received_before: Vector,
    reported_before: Vector,
    suspects_gap: bool,
    last_asked: ReplicaId,
    time_left: Duration,
}

impl Fetcher {
    /// Notes a reason to think that batches were missed, such as a new link.
    pub(crate) fn suspect_gap(&mut self) {
        self.suspects_gap = true;
    }

    pub(crate) fn handle_supply(&mut self, has_more: bool) {
        self.time_left = Duration::ZERO;
        self.suspects_gap |= has_more;
    }

    /// A batch that a peer has reported is usually on its way. It counts as missed once a whole
    /// tick has brought nothing from its origin.
    pub(crate) fn handle_tick(&mut self, tick: Duration, received: &Vector, offers: &Offers) {
        self.time_left = self.time_left.saturating_sub(tick);
        self.suspects_gap |= self.reported_before.iter().any(|(origin, reported)| {
            let count = received.get(origin);
            count < reported && count == self.received_before.get(origin)
        });
        self.received_before = received.clone();
        self.reported_before = offers.values().flat_map(|offer| offer.iter()).collect();
    }

    pub(crate) fn is_due(&self) -> bool {
        self.suspects_gap && self.time_left.is_zero()
    }

    /// The peer to ask, once that [is due](Self::is_due).
    /// Peers take turns, so one that cannot answer blocks nothing.
    pub(crate) fn poll(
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

/// The first batches that `fetch` lacks: applied ones from the log, then perhaps the queue.
pub(crate) fn supply(
    state: &State,
    log: &Log,
    fetch: Fetch,
    with_queue: bool,
) -> Result<Supply, Error> {
    let first_place = fetch.applied.total().saturating_add(1);
    let applied = (first_place..=state.books.totals.batches)
        .map(|place| state.books.history.batch(log, place).map(|batch| (batch, true)));
    let queued =
        state.orderer.queue().take_while(|_| with_queue).map(|batch| Ok((batch.clone(), false)));

    let mut supply = Supply { batches: Vec::new(), settled: fetch.applied, has_more: false };
    let mut bytes = 0;
    for next in applied.chain(queued) {
        if bytes >= SUPPLY_BYTES || supply.batches.len() >= SUPPLY_BATCHES {
            supply.has_more = true;
            break;
        }
        let (batch, is_applied): (Batch, _) = next?;
        if is_applied {
            supply.settled.raise(batch.origin(), batch.count());
        }
        if !batch.is_within(&fetch.received) {
            bytes += batch.bytes().len();
            supply.batches.push(batch);
        }
    }
    Ok(supply)
}
