//! Entering a block of packed transfers, without making an update of each.
//!
//! The entries, the history and the digest are exactly those that [`Books::enter`] would make.

use lockstep_ledger::rows::Begun;
use lockstep_ledger::{Effect, Kind, PackedTransfers, StoredOutcome};
use lockstep_store::Error;

use super::Books;
use super::applying::NewEntries;
use crate::format::transfer::{EncodedDate, EncodedTransfer};

impl Books {
    /// Enters the whole block if each of its ids is new, and tells whether it has.
    pub(super) fn try_enter_packed(
        &mut self,
        packed: &PackedTransfers,
        entries: &mut NewEntries,
    ) -> Result<bool, Error> {
        let ids = packed.spell_ids();
        let Some(new_ids) = self.history.find_new(ids.iter())? else { return Ok(false) };
        self.work.add(packed.len() as u64);
        self.work.add_waits(new_ids.disk_reads);
        let (first_index, today) = (entries.index + 1, self.ledger.calendar().today());
        let date = EncodedDate::of(today);
        for (row, transfer) in
            self.ledger.find_parties(packed).into_iter().zip(packed.amounts()).enumerate()
        {
            entries.index += 1;
            let Some(postings) = self.ledger.try_transfer(packed, transfer) else {
                self.enter_unusual((packed, row), None, entries)?;
                continue;
            };
            let Some(encoded) = EncodedTransfer::new((entries.index, date), &postings) else {
                let mut effect = Effect::default();
                effect.postings = postings.into();
                self.enter_unusual((packed, row), Some(Ok(effect)), entries)?;
                continue;
            };
            encoded.put_outcome(&mut entries.outcomes);
            self.history.add_transfer_lines(&postings, &encoded);
            entries.note_transfer(&postings);
            self.state.last_line = Some((postings[0].account, entries.index));
        }
        self.history.add_new(new_ids, first_index);
        ids.get(packed.len() - 1).clone_into(&mut self.state.last_id);
        self.history.flush_if_full().map(|()| true)
    }

    /// Makes the last entry of a transfer in the ordinary way. Unless it has its `outcome`, it is applied first.
    #[inline(never)]
    fn enter_unusual(
        &mut self,
        (packed, row): (&PackedTransfers, usize),
        outcome: Option<StoredOutcome>,
        entries: &mut NewEntries,
    ) -> Result<(), Error> {
        let update = packed.update(row);
        let begun = outcome.map_or_else(|| self.begin(&update, &[]), |it| Ok(Begun::Done(it)))?;
        let Begun::Done(outcome) = begun else { unreachable!("a transfer is no task") };
        if let Ok(effect) = &outcome {
            let today = self.ledger.calendar().today();
            self.history.add_lines(entries.index, (Kind::Transfer, today), &effect.postings)?;
            self.state.last_line = effect.postings.first().map(|it| (it.account, entries.index));
        }
        entries.push(&update, Some(&outcome));
        Ok(())
    }
}
