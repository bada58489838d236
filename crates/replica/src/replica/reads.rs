//! Reading from a replica.

use lockstep_clock::Vector;
use lockstep_ledger::{
    Account, AccountName, Fate, Hold, Ledger, Page, Posting, Prefix, Tag, Time, UpdateId,
};

use crate::{
    Entry, Event, Fault, Filter, PendingFeed, PendingUpdate, QueuedBatch, ReadPoint, Replica,
    Statement, Topic, TopicPage, TotalsJob,
};

impl Replica {
    /// Begins a linearizable read. Reads that begin in one turn share one round of reports.
    pub fn begin_read(&mut self) -> ReadPoint {
        self.reads.join(&self.orderer)
    }

    /// Begins a linearizable read that needs no round while this replica [has a lease](Self::has_read_lease).
    /// If it reads only one `account`, it then waits only for the batches that can change that account.
    ///
    /// Such reads can be ready in any order. The point is not for [`was_current_at`](Self::was_current_at).
    pub fn begin_nearby_read(&mut self, account: Option<&AccountName>) -> ReadPoint {
        if !self.has_read_lease() {
            return self.begin_read();
        }
        let queued = self.books.queued();
        ReadPoint::under_lease(&self.orderer, |batch| {
            account.is_none_or(|it| queued.may_change(batch, it))
        })
    }

    /// Whether it has a read lease from every other member, as of the last [time](Self::handle_time) given.
    pub fn has_read_lease(&self) -> bool {
        self.orderer.is_running() && self.peers.has_all_leases()
    }

    /// Whether the books show every update that any replica had applied at `point`.
    pub fn has_reached(&self, point: &ReadPoint) -> bool {
        !self.is_mid_batch() && self.reads.has_reached(point, &self.orderer, &self.peers)
    }

    /// Whether no later epoch can have begun by `point`. Unlike [`has_reached`](Self::has_reached),
    /// this does not need an answer from every member.
    pub fn was_current_at(&self, point: &ReadPoint) -> bool {
        point.was_current(&self.peers)
    }

    /// Whether the ledger shows a part of a batch. That can be so only if the replica
    /// [applies in slices](Self::apply_in_slices). The entries never show a part.
    pub fn is_mid_batch(&self) -> bool {
        self.books.is_mid_batch()
    }

    /// The ledger, as of the last entry. If [`Settings::cache_bytes`](crate::Settings::cache_bytes) is
    /// set, it has the locks, the time and the counts, but only some accounts and holds. Read those
    /// through [`account`](Self::account) and the methods after it.
    pub fn ledger(&self) -> &Ledger {
        self.books.ledger()
    }

    /// The account with this name.
    pub fn account(&self, name: &str) -> Result<Option<Account>, Fault> {
        Ok(self.books.view().account(name)?)
    }

    /// Up to `limit` of the accounts whose names sort after `name`. `""` gives the first ones.
    pub fn accounts_after(
        &self,
        name: &str,
        limit: usize,
    ) -> Result<Page<AccountName, Account>, Fault> {
        Ok(self.books.view().accounts_after(name, limit)?)
    }

    /// The same, of only the accounts that have the prefix, and the tag if there is one.
    pub fn find_accounts(
        &self,
        wanted: (&Prefix, Option<&Tag>),
        after: &str,
        limit: usize,
    ) -> Result<Page<AccountName, Account>, Fault> {
        Ok(self.books.view().find_accounts(wanted, after, limit)?)
    }

    /// Begins the totals of the accounts with `prefix`, as they are now. Those whose names share their
    /// first `depth` levels share a line.
    pub fn begin_totals(&self, prefix: Prefix, depth: usize) -> TotalsJob {
        self.books.begin_totals(prefix, depth)
    }

    /// Up to `limit` of the open holds whose ids sort after `id`. `""` gives the first ones.
    pub fn holds_after(&self, id: &str, limit: usize) -> Result<Page<UpdateId, Hold>, Fault> {
        Ok(self.books.view().holds_after(id, limit)?)
    }

    /// The index of the last entry.
    pub fn applied(&self) -> u64 {
        self.books.state().index
    }

    /// Up to `limit` entries, from index `from` on; fewer if they are large.
    pub fn entries(&self, from: u64, limit: usize) -> Result<Vec<Entry>, Fault> {
        Ok(self.reader().entries(from, limit)?)
    }

    /// The entry with this id.
    pub fn find(&self, id: &UpdateId) -> Result<Option<Entry>, Fault> {
        Ok(self.reader().find(id)?)
    }

    /// What has become of an entry since: of its holds, and of the money that it paid.
    pub fn fate(&self, entry: &Entry) -> Result<Fate, Fault> {
        Ok(self.books.fate(entry)?)
    }

    /// Up to `limit` of the entries that have all `topics`, from index `from` on. Only the first topic
    /// is looked up in the index.
    pub fn entries_with(
        &self,
        topics: &[Topic],
        from: u64,
        limit: usize,
    ) -> Result<TopicPage, Fault> {
        Ok(self.books.entries_with(self.storage.log(), (topics, from), limit)?)
    }

    /// Whether some entry has this id.
    pub fn knows_id(&self, id: &UpdateId) -> Result<bool, Fault> {
        Ok(self.books.index_of(id)?.is_some())
    }

    /// Up to `limit` of an entry's postings, after the first `skip`. The entry itself has only
    /// the first few.
    pub fn postings(&self, entry: &Entry, skip: u64, limit: usize) -> Result<Vec<Posting>, Fault> {
        Ok(self.reader().postings(entry.index, skip, limit)?)
    }

    /// A page of up to `limit` of an account's postings.
    pub fn statement(
        &self,
        account: &AccountName,
        filter: &Filter,
        limit: usize,
    ) -> Result<Statement, Fault> {
        Ok(self.books.statement(self.storage.log(), (account, filter), limit)?)
    }

    /// An account's balance just after entry `index`, in minor units.
    pub fn balance_at(&self, account: &AccountName, index: u64) -> Result<i128, Fault> {
        Ok(self.books.balance_at(account, index)?)
    }

    /// The index of the last entry whose time is not after `time`, or 0.
    pub fn index_at(&self, time: Time) -> Result<u64, Fault> {
        Ok(self.books.index_at(time)?)
    }

    /// The batches that are stored, or will be after the next [`commit`](Self::commit).
    pub fn received(&self) -> &Vector {
        self.orderer.received().counts()
    }

    /// The first `limit` batches of the queue.
    pub fn queue(&self, limit: usize) -> Vec<QueuedBatch> {
        self.orderer
            .queue()
            .take(limit)
            .map(|batch| QueuedBatch::new(batch, &self.orderer))
            .collect()
    }

    /// A feed that begins with the queue as it is, and ends there unless it `follows`.
    pub fn begin_pending(&self, follows: bool) -> PendingFeed {
        PendingFeed::new(&self.books, follows)
    }

    /// The feed's next news, of up to `limit` updates. If this gives none, there is none until the
    /// status changes.
    pub fn continue_pending(
        &self,
        feed: &mut PendingFeed,
        limit: usize,
    ) -> Result<Vec<PendingUpdate>, Fault> {
        Ok(feed.next_page(&self.books, self.storage.log(), limit)?)
    }

    /// The latest steps of the protocol, oldest first.
    pub fn trace(&self) -> impl DoubleEndedIterator<Item = &Event> {
        self.trace.events()
    }
}
