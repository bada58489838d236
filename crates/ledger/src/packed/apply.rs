//! The short way through the ledger for packed transfers.
//!
//! It takes only a transfer that is sure to be applied, between two accounts that are in memory and have had a
//! posting today. The caller applies any other as an ordinary update, which is where each rejection is made.

use crate::accounts::postings::{check_payment, movement_of};
use crate::interest::PlanNumber;
use crate::rows::RowKey;
use crate::{Account, AccountName, Decimal, Ledger, PackedTransfers, StoredPosting};

/// Where the payer and the payee of a transfer are in the cache. That holds until the next [`Ledger::trim`].
#[derive(Clone, Copy)]
pub struct Parties(Option<[u32; 2]>);

impl Ledger {
    /// Finds the accounts of each transfer, and brings them into the processor's cache.
    #[doc(hidden)]
    pub fn find_parties(&self, packed: &PackedTransfers) -> Vec<Parties> {
        let [payers, payees] =
            packed.spell_accounts().map(|names| self.accounts.by_name().find_all(names.iter()));
        payers
            .into_iter()
            .zip(payees)
            .map(|(payer, payee)| Parties(payer.zip(payee).map(Into::into)))
            .collect()
    }

    /// The same as [`lacking`](Self::lacking), for packed transfers.
    #[doc(hidden)]
    pub fn lacking_for(&self, packed: &PackedTransfers, keys: &mut Vec<RowKey>) {
        packed
            .spell_accounts()
            .iter()
            .for_each(|names| self.accounts.add_unfound(names.iter(), keys));
    }

    /// Applies the transfer of `packed` that has these `parties` and `units`, if it can take the short way.
    /// Otherwise nothing is changed.
    #[doc(hidden)]
    #[inline]
    pub fn try_transfer(
        &mut self,
        packed: &PackedTransfers,
        (Parties(parties), units): (Parties, u64),
    ) -> Option<[StoredPosting; 2]> {
        let ([from, to], (scale, code)) = (parties?, packed.unit());
        let dating = (self.calendar.today(), PlanNumber::NONE);
        let is_usual = |(name, account): &(&AccountName, &Account)| {
            !name.is_counter_account() && !account.is_closed && account.dates.is_in_run(dating)
        };
        let [payer, payee] =
            [from, to].map(|place| self.accounts.by_name().at(place).filter(is_usual));
        let (payer, payee) =
            payer.zip(payee).filter(|(a, b)| from != to && a.1.currency() == b.1.currency())?;
        payer.1.currency().check_code(code).ok()?;
        let units = payer.1.currency().minor_units(Decimal::new(units.into(), scale)).ok()?;
        check_payment(payer, Some(payee), units).ok()?;
        let postings = movement_of(payer.1, payee.1, units).ok()?;
        self.accounts.post_in_run(from, &postings[0]);
        self.accounts.post_in_run(to, &postings[1]);
        Some(postings)
    }
}
