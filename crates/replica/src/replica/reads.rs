//! Looking at a replica.

use lockstep_clock::Vector;
use lockstep_ledger::{AccountName, Ledger, Posting, Time, UpdateId};
use lockstep_order::Epoch;

use crate::charter::majority;
use crate::history::wrong_row;
use crate::{Entry, Event, Fault, Filter, Replica, Statement};

/// The moment at which a linearizable read came.
#[derive(Clone, Debug)]
pub struct ReadPoint {
    round: u64,
    epoch: Epoch,
    received: Vector,
}

impl Replica {
    /// Begins a linearizable read. Reads that begin in one turn share one round of reports.
    pub fn begin_read(&mut self) -> ReadPoint {
        self.wants_round = true;
        ReadPoint {
            round: self.round + 1,
            epoch: self.charter().epoch(),
            received: self.held().clone(),
        }
    }

    /// Whether the books show every update that any replica had applied at `point`. Each of those
    /// needed this replica's ack, so it had been received here, or else is in a later cut. The round shows
    /// that no member had frozen the epoch by then, so that no other epoch had begun.
    pub fn has_reached(&self, point: &ReadPoint) -> bool {
        let applied = self.state.orderer.applied().counts();
        self.state.orderer.is_running()
            && self.fellows().all(|(_, peer)| peer.answered >= point.round)
            && (point.epoch < self.charter().epoch() || applied.covers(&point.received))
            && applied.covers(&self.held_at_start)
    }

    /// Whether no later epoch can have begun by `point`, as a majority's would have to. Unlike
    /// [`has_reached`](Self::has_reached), this does not need every member.
    pub fn was_current_at(&self, point: &ReadPoint) -> bool {
        let has_answered = |&(id, node): &(_, _)| {
            self.peers.get(&id).is_none_or(|it| it.node() == Some(node) && it.heard >= point.round)
        };
        let silent = self.charter().voters().filter(|voter| !has_answered(voter)).count();
        silent < majority(&self.charter().seats)
    }

    /// The accounts, as of the last entry.
    pub fn ledger(&self) -> &Ledger {
        &self.state.books.totals.ledger
    }

    /// The index of the last entry.
    pub fn applied(&self) -> u64 {
        self.state.books.totals.index
    }

    /// Up to `limit` entries, from index `from` on; fewer if they are large.
    pub fn entries(&self, from: u64, limit: usize) -> Result<Vec<Entry>, Fault> {
        Ok(self.finder().entries(from, limit)?)
    }

    /// The entry with this id.
    pub fn find(&self, id: &UpdateId) -> Result<Option<Entry>, Fault> {
        Ok(self.finder().find(id)?)
    }

    /// Whether some entry has this id.
    pub fn knows_id(&self, id: &UpdateId) -> Result<bool, Fault> {
        Ok(self.state.books.index_of(id)?.is_some())
    }

    /// Up to `limit` of an entry's postings, after the first `skip`. It has only the first few itself.
    pub fn postings(&self, entry: &Entry, skip: u64, limit: usize) -> Result<Vec<Posting>, Fault> {
        let history = &self.state.books.history;
        let Ok(effect) = history.outcome(entry.index)? else { return Ok(Vec::new()) };
        let bookings = history.postings((entry.index, &effect), skip, limit)?;
        let postings = bookings.iter().map(|booking| self.ledger().posting(booking));
        Ok(postings.collect::<Option<_>>().ok_or_else(|| wrong_row("a posting"))?)
    }

    /// A page of up to `limit` of an account's postings.
    pub fn statement(
        &self,
        account: &AccountName,
        filter: &Filter,
        limit: usize,
    ) -> Result<Statement, Fault> {
        Ok(self.state.books.statement(&self.log, (account, filter), limit)?)
    }

    /// An account's balance just after entry `index`, in minor units.
    pub fn balance_at(&self, account: &AccountName, index: u64) -> Result<i128, Fault> {
        Ok(self.state.books.balance_at(account, index)?)
    }

    /// The index of the last entry whose time is not after `time`, or 0.
    pub fn index_at(&self, time: Time) -> Result<u64, Fault> {
        Ok(self.state.books.index_at(time)?)
    }

    /// The latest steps of the protocol, oldest first.
    pub fn trace(&self) -> impl DoubleEndedIterator<Item = &Event> {
        self.trace.events()
    }
}
