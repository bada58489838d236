//! Making one update an entry, unless its id is taken.

use lockstep_ledger::rows::{Begun, Earlier};
use lockstep_ledger::{
    AccrualPage, Effect, Kind, Operation, Original, Rejection, StoredOutcome, StoredPosting,
    Update, UpdateId,
};
use lockstep_store::Error;

use super::Books;
use super::applying::{NewEntries, OpenTask};
use super::history::{IdKey, Spill};
use super::rows::Stored;
use super::topics::{may_have_topics, topics_of};
use super::work::{LOOKUP_WORK, POSTINGS_PER_UPDATE};
use crate::format::rows::{POSTINGS_PER_PART, fenced_id, nth_outcome, value_date};

/// A reversal or a refund looks up its original's id, a reversal's second id, and the original's outcome.
const READS_FOR_ORIGINAL: u64 = 3;

impl Books {
    /// Applies an update, and tells whether it is done. It stops once the work has come to `slice_end`,
    /// and must then be given the same update again.
    #[inline]
    pub(super) fn enter(
        &mut self,
        (update, key): (&Update, IdKey),
        entries: &mut NewEntries,
        slice_end: u64,
    ) -> Result<bool, Error> {
        if entries.is_in_task() {
            return self.go_on_with_task((update, key), entries, slice_end);
        }
        if self.work.total() >= slice_end {
            return Ok(false);
        }
        self.work.add(1);
        if self.history.may_be_stored(&key) {
            self.work.add_waits(1);
        }
        if self.first_index_up_to(entries.index, (update, key))?.is_some() {
            entries.push(update, None);
            return Ok(true);
        }
        let (mut earlier, mut second_ids) = (Vec::new(), Vec::new());
        if update.operation.may_be_costly() {
            (earlier, second_ids) = self.originals(&update.operation, entries)?;
        }
        match self.begin(update, &earlier)? {
            Begun::Done(ref outcome) => {
                let postings = outcome.as_ref().map_or(&[][..], |effect| &effect.postings);
                self.work.add(postings.len() as u64 / POSTINGS_PER_UPDATE);
                self.add_lines((update, None), entries, postings)?;
                self.record((update, key), (outcome, &second_ids), entries)?;
                Ok(true)
            }
            Begun::Task(task) => {
                let postings = Spill::new(entries.index + 1);
                entries.task = Some(OpenTask { task, postings, second_ids });
                self.go_on_with_task((update, key), entries, slice_end)
            }
        }
    }

    /// Gives an update to the ledger, and counts the rows that it has to read.
    #[inline]
    pub(super) fn begin(&mut self, update: &Update, earlier: &[Earlier]) -> Result<Begun, Error> {
        let stored = Stored::new(self.rows.tree(), None);
        let begun = self.ledger.begin(&stored, update, earlier);
        if stored.lookups() > 0 {
            self.work.add(LOOKUP_WORK * stored.lookups());
            self.work.add_waits(stored.lookups());
            self.prefetch.handle_miss();
        }
        begun
    }

    #[cold]
    fn go_on_with_task(
        &mut self,
        (update, key): (&Update, IdKey),
        entries: &mut NewEntries,
        slice_end: u64,
    ) -> Result<bool, Error> {
        while let Some(mut open) = entries.task.take_if(|_| self.work.total() < slice_end) {
            self.ledger.trim();
            let stored = Stored::new(self.rows.tree(), Some(&self.history));
            let slice = open.task.go_on(&mut self.ledger, &stored, self.work.rows_at_once())?;
            let examined = (slice.examined as u64).div_ceil(POSTINGS_PER_UPDATE).max(1);
            self.work
                .add(examined.max(slice.postings.len() as u64) + LOOKUP_WORK * stored.lookups());

            self.add_lines((update, slice.page.as_deref()), entries, &slice.postings)?;
            let mut hash = |row: &[u8]| _ = entries.hasher.update(row);
            self.history.spill(&mut open.postings, &slice.postings, &mut hash);
            if let Some(verdict) = slice.verdict {
                let mut effect = self.history.end_spill(open.postings, hash);
                effect.page = slice.page;
                self.record((update, key), (&verdict.map(|()| effect), &open.second_ids), entries)?;
                return Ok(true);
            }
            entries.task = Some(open);
        }
        Ok(false)
    }

    /// Adds statement lines for the next entry.
    #[inline]
    fn add_lines(
        &mut self,
        (update, page): (&Update, Option<&AccrualPage>),
        entries: &NewEntries,
        postings: &[StoredPosting],
    ) -> Result<(), Error> {
        let date = value_date(update, page, self.ledger.calendar().today());
        self.history.add_lines(entries.index + 1, (update.operation.kind(), date), postings)
    }

    /// Makes the next entry, whose postings are in the history already.
    #[inline]
    fn record(
        &mut self,
        (update, key): (&Update, IdKey),
        (outcome, second_ids): (&StoredOutcome, &[UpdateId]),
        entries: &mut NewEntries,
    ) -> Result<(), Error> {
        entries.index += 1;
        if may_have_topics(update) {
            let (kind, date) = (update.operation.kind(), self.ledger.calendar().today());
            self.work.add(topics_of(update).count() as u64 / POSTINGS_PER_UPDATE);
            self.history.add_topics(entries.index, (kind, date), topics_of(update))?;
        }
        let (state, history, index) = (&mut self.state, &mut self.history, entries.index);
        let substitute =
            if matches!(outcome, Err(Rejection::FencedOut(_))) { fenced_id(update) } else { None };
        history.add_id(substitute.as_ref().map_or(key, |id| history.key(id.as_str())), index);
        state.last_id.clear();
        state.last_id.push_str(substitute.as_ref().unwrap_or(&update.id).as_str());

        if let Ok(effect) = outcome {
            for id in second_ids {
                history.add_id(history.key(id.as_str()), index);
            }
            if let Some(posting) = effect.postings.first() {
                state.last_line = Some((posting.account, index));
            }
            if effect.omitted > 0 {
                state.last_spill = Some(index);
            }
        }
        entries.push(update, Some(outcome));
        Ok(())
    }

    /// What each reversal and refund of `operation` names, and the second ids that its entry takes if it is
    /// applied.
    fn originals(
        &mut self,
        operation: &Operation,
        entries: &NewEntries,
    ) -> Result<(Vec<Earlier>, Vec<UpdateId>), Error> {
        let (mut all, mut second_ids) = (Vec::new(), Vec::new());
        for part in operation.parts() {
            let Some(of) = part.original_id() else { continue };
            let earlier = self.original(of, entries)?;
            self.work.add_waits(READS_FOR_ORIGINAL);
            if let Original::Posted(postings) = &earlier.original {
                self.work.add(postings.len() as u64 / POSTINGS_PER_UPDATE);
            }
            second_ids.extend(earlier.second_id.clone().filter(|_| part.kind() == Kind::Reverse));
            all.push(earlier);
        }
        Ok((all, second_ids))
    }

    fn original(&self, of: &UpdateId, entries: &NewEntries) -> Result<Earlier, Error> {
        let index_of =
            |id: &UpdateId| self.index_up_to(entries.index, self.history.key(id.as_str()));
        let Some(entry) = index_of(of)? else { return Ok(Earlier::default()) };
        let second_id = UpdateId::of_reversal(entry);
        if index_of(&second_id)?.is_some() {
            return Ok(Earlier::new(Original::Reversed, None));
        }
        let outcome = match entry.checked_sub(entries.first_index) {
            Some(place) => nth_outcome(&entries.outcomes, place)?,
            None => self.history.outcome(entry)?,
        };
        let original = outcome.map_or(Original::Missing, |effect: Effect<StoredPosting>| {
            let parts = effect.total().div_ceil(POSTINGS_PER_PART as u64);
            match effect.postings.into_vec() {
                _ if effect.page.is_some() => Original::Accrual,
                all if parts <= 1 => Original::Posted(all),
                first => Original::InParts { first, entry, parts },
            }
        });
        Ok(Earlier::new(original, Some(second_id)))
    }
}
