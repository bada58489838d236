//! The ledger's rows on disk: its accounts and their movements and tags, holds, refunds, plans and paid periods.

use std::cell::Cell;
use std::sync::{Arc, OnceLock};

use lockstep_ledger::rows::{Backing, RowKey, RowVisitor};
use lockstep_ledger::{Ledger, StoredPosting};
use lockstep_store::Error;
use lockstep_store::tree::{Changes, Manifest, Tree};

use super::history::History;
use crate::format::rows::wrong_row;

/// The tree that backs the ledger, and the one that is to replace it.
pub(super) struct Rows {
    tree: Tree,
    /// The tree of the last checkpoint, which a restart would open.
    durable: Tree,
    /// The changes that have been taken from the ledger for the next write, and whether that is all.
    taken: Option<(Changes, bool)>,
    /// Where the write that is under way leaves its tree, and whether a checkpoint goes with it.
    next: Option<(Arc<OnceLock<Tree>>, bool)>,
}

/// The rows that have changed, on their way to the disk.
pub(crate) struct RowsWrite {
    changes: Changes,
    before: Tree,
    durable: Tree,
    is_checkpoint: bool,
    after: Arc<OnceLock<Tree>>,
}

impl Rows {
    pub(super) fn new(tree: Tree) -> Self {
        Self { durable: tree.clone(), tree, taken: None, next: None }
    }

    pub(super) fn tree(&self) -> &Tree {
        &self.tree
    }

    pub(super) fn is_being_written(&self) -> bool {
        self.next.is_some()
    }

    /// Whether some changes have been taken. Nothing may then be applied until a write has begun.
    pub(super) fn is_taking(&self) -> bool {
        self.taken.is_some()
    }

    pub(super) fn has_taken_all(&self) -> bool {
        matches!(self.taken, Some((_, true)))
    }

    /// Takes up to `most` of the ledger's changes. No write may be under way.
    pub(super) fn take(&mut self, ledger: &mut Ledger, most: usize) {
        let (changes, is_all) = self.taken.get_or_insert_default();
        *is_all = !ledger.take_changes(most, |key, value| changes.set(key, value));
    }

    /// Takes the rest of the ledger's changes, and hands them all over.
    pub(super) fn begin_writing(&mut self, ledger: &mut Ledger, is_checkpoint: bool) -> RowsWrite {
        self.take(ledger, usize::MAX);
        ledger.end_generation();
        let ((changes, _), after) = (self.taken.take().unwrap_or_default(), Arc::default());
        self.next = Some((Arc::clone(&after), is_checkpoint));
        let (before, durable) = (self.tree.clone(), self.durable.clone());
        RowsWrite { changes, before, durable, is_checkpoint, after }
    }

    /// Goes over to the new tree, if the write has succeeded.
    pub(super) fn handle_written(&mut self, ledger: &mut Ledger) {
        if let Some((after, is_checkpoint)) = self.next.take_if(|(after, _)| after.get().is_some())
            && let Some(tree) = after.get()
        {
            if is_checkpoint {
                self.durable = tree.clone();
            }
            self.tree = tree.clone();
            ledger.handle_saved();
        }
    }
}

impl RowsWrite {
    /// Writes the rows, and then lets `record` store their manifest. Last, it removes the tables that
    /// neither the replica nor a restart can need any more.
    pub(crate) fn run(
        self,
        progress: &dyn Fn(),
        record: impl FnOnce(&Manifest) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let tree = self.before.with(self.changes, progress)?;
        record(tree.manifest())?;
        let durable = if self.is_checkpoint { &tree } else { &self.durable };
        tree.remove_unused(&[self.before.manifest(), durable.manifest()])?;
        self.after.get_or_init(|| tree);
        Ok(())
    }
}

/// What the ledger reads when a row is not in memory.
pub(crate) struct Stored<'a> {
    tree: &'a Tree,
    history: Option<&'a History>,
    lookups: Cell<u64>,
}

impl<'a> Stored<'a> {
    /// Only a reversal needs the `history`.
    pub(crate) fn new(tree: &'a Tree, history: Option<&'a History>) -> Self {
        Self { tree, history, lookups: Cell::new(0) }
    }

    /// How many keys have been looked up through it.
    pub(super) fn lookups(&self) -> u64 {
        self.lookups.get()
    }
}

impl Backing for Stored<'_> {
    type Error = Error;

    fn get_many(&self, keys: &[RowKey], found: &mut dyn FnMut(usize, &[u8])) -> Result<(), Error> {
        self.lookups.update(|count| count + keys.len() as u64);
        self.tree.get_many(keys, found)
    }

    fn scan(&self, first: &[u8], each: &mut RowVisitor) -> Result<(), Error> {
        let mut cursor = self.tree.rows_from(first)?;
        while cursor.row().is_some_and(|(key, value)| each(key, value)) {
            cursor.advance()?;
        }
        Ok(())
    }

    fn postings(&self, entry: u64, part: u64) -> Result<Vec<StoredPosting>, Error> {
        self.history.ok_or_else(|| self.wrong_row())?.part(entry, part)
    }

    fn wrong_row(&self) -> Error {
        wrong_row("an account, a hold, a plan or a period")
    }
}
