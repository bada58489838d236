//! Applying batches, in order and under a running digest.
//!
//! A batch is applied in slices. Until the last is done, the books' index, digest and history show
//! nothing of it, but the ledger does.

use lockstep_clock::Vector;
use lockstep_ledger::UpdateList;
use lockstep_order::{Batch, Orderer};
use lockstep_store::Error;

use super::Books;
use super::applying::{Applying, EntryOrRepeat, Hasher, NewEntries, Results};
use super::work::{BATCH_WORK, BYTES_PER_UPDATE};
use crate::format::payload;
use crate::format::record::Digest;
use crate::format::rows::{BatchRow, BlockRow, wrong_row};

impl Books {
    /// From now on, [`go_on`](Self::go_on) stops after each slice, and the head of the queue waits for
    /// its prefetch.
    pub(crate) fn apply_in_slices(&mut self) {
        self.is_sliced = true;
    }

    pub(crate) fn is_sliced(&self) -> bool {
        self.is_sliced
    }

    pub(crate) fn is_mid_batch(&self) -> bool {
        self.applying.is_some()
    }

    /// Whether it is in the middle of an interest run, or of the reversal of one.
    pub(crate) fn is_in_task(&self) -> bool {
        self.applying.as_ref().is_some_and(|applying| applying.entries.is_in_task())
    }

    /// The batch that it is in the middle of.
    pub(crate) fn batch_in_hand(&self) -> Option<&Batch> {
        self.applying.as_ref().map(|applying| &applying.batch)
    }

    /// The batches that are wholly applied.
    pub(crate) fn applied<'a>(&'a self, orderer: &'a Orderer) -> &'a Vector {
        self.applying.as_ref().map_or(orderer.applied().counts(), |it| &it.applied_before)
    }

    /// Takes the head of the queue, if it is due and nothing is in the way. What comes of its updates
    /// is kept only if there are `results` to keep it in.
    pub(crate) fn begin_batch(
        &mut self,
        orderer: &mut Orderer,
        results: impl FnOnce(&Batch) -> Option<Results>,
    ) -> Result<(), Error> {
        if self.is_mid_batch() || orderer.queue().next().is_none() {
            return Ok(());
        }
        if self.is_sliced && !self.with_prefetch(|it, parts| it.is_head_ready(orderer, parts)) {
            return Ok(());
        }
        let applied_before = orderer.applied().counts().clone();
        let Some(batch) = orderer.poll_apply() else { return Ok(()) };
        match self.is_sliced {
            true => self.prefetch.forget(batch.stamp()),
            false => self.with_prefetch(|it, parts| it.read_now(&batch, parts))?,
        }
        self.work.add(BATCH_WORK + batch.bytes().len() as u64 / BYTES_PER_UPDATE);
        let (extent, updates) = self.queued.take(&batch).ok_or_else(|| wrong_row("a batch"))?;

        let (head, bytes) = payload::split(&batch);
        let offset = batch.bytes().len() - bytes.len();
        match head.version.has_second_rules() {
            true => self.ledger.advance_to_day(head.time, head.day),
            false => self.ledger.advance_to(head.time),
        }
        let (time, mut hasher) = (self.ledger.now(), Hasher::default());
        hasher.update(&self.state.digest.0).update(batch.hash().as_bytes());
        hasher.update(&time.millis().to_le_bytes());
        let entries = NewEntries::new(self.state.index, hasher, results(&batch));
        let applying = Applying {
            batch,
            updates,
            offset,
            extent,
            applied_before,
            time,
            done: (0, 0),
            entries,
        };
        self.applying = Some(applying.into());
        Ok(())
    }

    /// Goes on with the batch in hand. Once that is wholly applied, this gives it and its results.
    pub(crate) fn go_on(&mut self) -> Result<Option<(Batch, Vec<EntryOrRepeat>)>, Error> {
        let Some(mut applying) = self.applying.take() else { return Ok(None) };
        while !self.apply_slice(&mut applying)? {
            if self.is_sliced {
                self.applying = Some(applying);
                return Ok(None);
            }
            self.write_if_overdue()?;
        }
        Ok(Some(self.finish_batch(*applying)))
    }

    /// Applies the head of the queue in one go, if it is due, and tells whether it was. This is for
    /// books that are not [sliced](Self::apply_in_slices).
    pub(crate) fn apply_next(&mut self, orderer: &mut Orderer) -> Result<bool, Error> {
        self.write_if_overdue()?;
        self.begin_batch(orderer, |_| None)?;
        Ok(self.go_on()?.is_some())
    }

    /// Applies the rest of the batch in hand, and from now on each batch in one go. No write may be
    /// under way.
    pub(crate) fn stop_slicing(&mut self) -> Result<(), Error> {
        (self.is_sliced, self.prefetch) = Default::default();
        self.rows.handle_written(&mut self.ledger);
        if self.rows.is_taking() {
            self.write_rows()?;
        }
        self.go_on().map(drop)
    }

    /// Does one slice's work, and tells whether the batch is done.
    fn apply_slice(&mut self, applying: &mut Applying) -> Result<bool, Error> {
        let slice_end = self.work.total() + self.work.per_slice();
        let Applying { batch, updates, offset, extent, time, done, entries, .. } = applying;
        while let Some(block) = updates.blocks().get(done.0) {
            self.ledger.trim();
            if !self.enter_block((&block.list, &mut done.1), entries, slice_end)? {
                return Ok(false);
            }
            *done = (done.0 + 1, 0);
            entries.close_block(|indexes, outcomes| {
                let (epoch, stamp, vector) = (batch.epoch(), batch.stamp(), batch.vector().clone());
                let (start, clients) = (*offset + block.bytes.start, updates.clients_of(block));
                let updates = extent.part(start, &batch.bytes()[start..][..block.bytes.len()]);
                let first_index = *indexes.start();
                let (time, today) = (*time, self.ledger.calendar().today());
                let row =
                    BlockRow { first_index, time, epoch, stamp, vector, updates, today, clients };
                self.history.add_block(*indexes.end(), &row, outcomes);
            });
        }
        Ok(true)
    }

    /// Goes on with a block, of which so many updates are `done`, and tells whether that is all of them.
    fn enter_block(
        &mut self,
        (list, done): (&UpdateList, &mut usize),
        entries: &mut NewEntries,
        slice_end: u64,
    ) -> Result<bool, Error> {
        if let (UpdateList::Packed(packed), 0) = (list, *done) {
            if self.work.total() >= slice_end {
                return Ok(false);
            }
            if self.try_enter_packed(packed, entries)? {
                return Ok(true);
            }
        }
        let rest = &list.unpacked()[*done..];
        let keys = self.history.keys(rest.iter().map(|update| update.id.as_str()));
        self.ledger.prefetch(rest);
        for (update, key) in rest.iter().zip(keys) {
            if !self.enter((update, key), entries, slice_end)? {
                return Ok(false);
            }
            *done += 1;
        }
        Ok(true)
    }

    fn finish_batch(&mut self, applying: Applying) -> (Batch, Vec<EntryOrRepeat>) {
        let Applying { batch, extent, time, entries, .. } = applying;
        let ((index, hash, results), state) = (entries.finish(), &mut self.state);
        // A batch of nothing but repeats leaves the digest alone, so that one index has one digest.
        if index > state.index {
            (state.index, state.digest) = (index, Digest(hash.into()));
        }
        state.batches += 1;
        let row = BatchRow { batch: extent, index, time, digest: state.digest };
        self.history.add_batch(state.batches, &row);
        self.queued.handle_applied();
        (batch, results)
    }
}
