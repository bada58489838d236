//! Fetching the [archive](crate::format::cuts) of a charter that is far ahead of this node's own.

use std::sync::Arc;
use std::time::Duration;

use lockstep_clock::{ReplicaId, Vector};

use super::Peers;
use super::cut_fetch::CutFetch;
use crate::Charter;
use crate::format::cuts::CUTS_PER_PART;
use crate::format::message::Message;

impl Peers {
    /// The latest charter that this node has heard of, even if it cannot adopt that yet.
    pub(crate) fn newest_charter(&self) -> &Arc<Charter> {
        self.cut_fetch.as_ref().map_or(&self.charter, |fetch| &fetch.charter)
    }

    /// Begins to fetch the archive of `charter`, first `from` the peer that has sent it.
    pub(crate) fn fetch_archive(&mut self, charter: Arc<Charter>, from: Option<ReplicaId>) {
        self.meet(&charter);
        match &mut self.cut_fetch {
            Some(fetch) if charter.succeeds(&fetch.charter) => fetch.charter = charter,
            Some(fetch) if charter.lineage() == fetch.charter.lineage() => {}
            _ => {
                let (cuts, asked, waited) = Default::default();
                self.cut_fetch = Some(CutFetch { charter, cuts, asked, waited });
                self.ask_for_cuts(from);
            }
        }
    }

    pub(crate) fn tick_cut_fetch(&mut self) {
        let Some(fetch) = &mut self.cut_fetch else { return };
        fetch.waited += self.timing.tick;
        if fetch.waited >= self.timing.few_ticks() {
            self.ask_for_cuts(None);
        }
    }

    /// Asks `peer` for the next cuts. Without one, the linked peers take turns.
    fn ask_for_cuts(&mut self, peer: Option<ReplicaId>) {
        let Some(fetch) = &mut self.cut_fetch else { return };
        let linked = self.all.iter().filter(|(_, peer)| peer.link.is_some()).map(|(&id, _)| id);
        let Some(peer) = peer.or(linked.min_by_key(|&id| (id <= fetch.asked, id))) else { return };
        (fetch.asked, fetch.waited) = (peer, Duration::ZERO);
        let message = Message::FetchCuts(fetch.cuts.len() as u64);
        self.send(peer, &message);
    }

    /// Answers a peer that has the first `start` of this node's `cuts`.
    pub(crate) fn handle_fetch_cuts<'a>(
        &mut self,
        from: ReplicaId,
        start: u64,
        cuts: impl Iterator<Item = &'a Vector>,
    ) {
        let cuts = cuts.skip(start.try_into().unwrap_or(usize::MAX)).take(CUTS_PER_PART);
        self.send(from, &Message::Cuts(start, cuts.cloned().collect()));
    }

    /// Takes cuts from a peer. Gives the charter and its archive once that is complete.
    pub(crate) fn handle_cuts(
        &mut self,
        from: ReplicaId,
        start: u64,
        cuts: Vec<Vector>,
    ) -> Option<(Arc<Charter>, Vec<Vector>)> {
        let is_next = |it: &&mut CutFetch| it.cuts.len() as u64 == start && !cuts.is_empty();
        let fetch = self.cut_fetch.as_mut().filter(is_next)?;
        fetch.cuts.extend(cuts);
        if (fetch.cuts.len() as u64) < fetch.charter.archive.count() {
            self.ask_for_cuts(Some(from));
            return None;
        }
        // If the hash does not fit, the next peer is asked from the start.
        let archive = fetch.charter.archive.find_in(std::mem::take(&mut fetch.cuts))?;
        Some((self.cut_fetch.take()?.charter, archive))
    }
}
