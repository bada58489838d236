//! Filling gaps: asking a peer for batches, and answering a peer that asks.

use std::collections::BTreeMap;
use std::time::Duration;

use lockstep_clock::ReplicaId;
use lockstep_order::{Batch, Orderer, Stance, Violation};
use lockstep_store::{Error, Log};

use super::fetcher::Offers;
use super::{Peer, Peers};
use crate::books::Books;
use crate::format::message::{Fetch, Message, Supply};

const SUPPLY_BYTES: usize = 1 << 20;
const SUPPLY_BATCHES: usize = 2048;
/// How much a replica that is busy applying may have in its queue, and still fetch more. A member gets
/// more room, since a change of epoch waits until it has stored the whole cut.
const FOLLOWER_BACKLOG_BYTES: usize = 2 * SUPPLY_BYTES;
const MEMBER_BACKLOG_BYTES: usize = 32 * SUPPLY_BYTES;
/// About how much memory a queued batch takes beside its bytes.
const BATCH_OVERHEAD: usize = 512;
/// How long a follower waits for an answer before it asks the next peer.
const FOLLOWER_PATIENCE: Duration = Duration::from_secs(1);

impl Peers {
    /// Notes a reason to think that batches were missed.
    pub(crate) fn suspect_gap(&mut self) {
        self.fetcher.suspect_gap();
    }

    /// Has the next commit look for missing batches, even if an earlier fetch is unanswered.
    pub(crate) fn fetch_at_once(&mut self) {
        self.fetcher.handle_supply(true);
    }

    pub(crate) fn tick_fetcher(&mut self, orderer: &Orderer) {
        let offers = offers(&self.all, orderer);
        self.fetcher.handle_tick(self.timing.tick, orderer.received().counts(), &offers);
    }

    /// Asks one peer for the batches that are missing, if that is due. While the replica `has_backlog`
    /// of batches to apply, it lets its queue grow only so far.
    pub(crate) fn fetch_gaps(&mut self, orderer: &Orderer, has_backlog: bool) {
        // A member must ask again before it is taken for stalled. A follower's supplies are large.
        let (patience, most_bytes) = match orderer.stance() {
            Stance::Following => (FOLLOWER_PATIENCE, FOLLOWER_BACKLOG_BYTES),
            _ => (self.timing.patience, MEMBER_BACKLOG_BYTES),
        };
        let is_full = || {
            let (count, bytes) =
                (orderer.queue().count(), orderer.queue().map(|it| it.bytes().len()));
            has_backlog && count * BATCH_OVERHEAD + bytes.sum::<usize>() >= most_bytes
        };
        let (received, applied) = (orderer.received().counts(), orderer.applied().counts());
        if self.fetcher.is_due()
            && !is_full()
            && let Some(peer) = self.fetcher.poll(received, &offers(&self.all, orderer), patience)
        {
            self.send(
                peer,
                &Message::Fetch(Fetch { received: received.clone(), applied: applied.clone() }),
            );
        }
    }

    pub(crate) fn handle_fetch(
        &mut self,
        from: ReplicaId,
        fetch: Fetch,
        (orderer, books, log): (&Orderer, &Books, &Log),
    ) -> Result<(), Error> {
        let is_member =
            self.get(from).and_then(Peer::stance).is_some_and(|it| it != Stance::Following);
        let supply =
            supply((orderer, books), log, fetch, shares_queue(orderer.stance(), is_member))?;
        self.send(from, &Message::Supply(supply));
        Ok(())
    }

    pub(crate) fn handle_supply(
        &mut self,
        supply: Supply,
        orderer: &mut Orderer,
    ) -> Result<(), Violation> {
        for batch in supply.batches {
            orderer.handle_batch(batch)?;
        }
        orderer.handle_decided(&supply.decided);
        self.fetcher.handle_supply(supply.has_more);
        Ok(())
    }
}

fn offers<'a>(peers: &'a BTreeMap<ReplicaId, Peer>, orderer: &Orderer) -> Offers<'a> {
    let is_member = orderer.stance() != Stance::Following;
    let offer = |(&id, peer): (_, &'a Peer)| {
        let report = peer.fresh_report()?;
        let with_queue = shares_queue(report.status.stance, is_member);
        Some((id, if with_queue { report.stored() } else { &report.mark.applied }))
    };
    peers.iter().filter_map(offer).collect()
}

/// Whether a supply includes batches that are not applied. A member that has restarted asks only the
/// other members which of its batches they have, and would not learn of one that a follower has. So
/// a follower gets no such batch until the epoch is frozen.
fn shares_queue(supplier: Stance, is_for_member: bool) -> bool {
    is_for_member || supplier == Stance::Frozen
}

/// The first batches that `fetch` lacks: applied ones from the log, then perhaps the queue.
fn supply(
    (orderer, books): (&Orderer, &Books),
    log: &Log,
    fetch: Fetch,
    with_queue: bool,
) -> Result<Supply, Error> {
    let first_place = fetch.applied.total().saturating_add(1);
    let applied = (first_place..=books.state().batches)
        .map(|place| books.history().batch(log, place).map(|batch| (batch, true)));
    let in_hand = books.batch_in_hand().map(|batch| Ok((batch.clone(), true)));
    let queued = orderer.queue().take_while(|_| with_queue).map(|batch| Ok((batch.clone(), false)));

    let mut supply = Supply { batches: Vec::new(), decided: fetch.applied, has_more: false };
    let mut bytes = 0;
    for next in applied.chain(in_hand).chain(queued) {
        if bytes >= SUPPLY_BYTES || supply.batches.len() >= SUPPLY_BATCHES {
            supply.has_more = true;
            break;
        }
        let (batch, is_applied): (Batch, _) = next?;
        if is_applied {
            supply.decided.raise(batch.origin(), batch.count());
        }
        if !batch.is_within(&fetch.received) {
            bytes += batch.bytes().len();
            supply.batches.push(batch);
        }
    }
    Ok(supply)
}
