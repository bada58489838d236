//! Changing balances. They change nowhere else.

use std::collections::BTreeMap;

use super::Outcome;
use crate::{Account, AccountName, Booking, Effect, Ledger, Rejection};

/// An account, as it stands, and what is to be added to it.
pub(super) type Change<'a> = (&'a AccountName, &'a Account, i128);

/// The postings that move `units` from one account to another of its currency.
pub(super) fn movement(payer: &Account, payee: &Account, units: i128) -> Outcome {
    let debit = booking(payer, payer.minor_units, units.checked_neg().ok_or(Rejection::Overflow)?)?;
    let credit = booking(payee, payee.minor_units, units)?;
    Ok(Effect { postings: [debit, credit].into(), omitted: 0 })
}

/// The postings for `changes`, which may name an account more than once. Funds are judged by where
/// each account ends up, so their order does not matter.
pub(super) fn funded<'a>(
    changes: impl IntoIterator<Item = Result<Change<'a>, Rejection>>,
) -> Outcome {
    let (mut effect, mut ends) = (Effect::default(), BTreeMap::new());
    for change in changes {
        let (name, account, units) = change?;
        let (_, balance) = ends.entry(name).or_insert((account, account.minor_units));
        let posting = booking(account, *balance, units)?;
        *balance = posting.balance;
        // A statement shows the account's postings as their sum.
        balance
            .checked_sub(account.minor_units)
            .filter(|&sum| sum != i128::MIN)
            .ok_or(Rejection::Overflow)?;
        effect.postings.push(posting);
    }
    let mut payers = ends.into_iter().filter(|(_, (account, end))| *end < account.minor_units);
    payers.try_for_each(|(name, (account, end))| {
        check_funds(name, account, end, account.held_units)
    })?;
    Ok(effect)
}

/// The posting that adds `amount` to an account whose balance has come to `before`.
pub(super) fn booking(account: &Account, before: i128, amount: i128) -> Result<Booking, Rejection> {
    // Leaving out the lowest value lets every number be negated and read back from text.
    let is_sound = |sum: &i128| *sum != i128::MIN && amount != i128::MIN;
    let balance = before.checked_add(amount).filter(is_sound).ok_or(Rejection::Overflow)?;
    Ok(Booking { account: account.number(), amount, balance })
}

/// Checks that `account` may come to have this balance, with this much of it held.
pub(super) fn check_funds(
    name: &AccountName,
    account: &Account,
    balance: i128,
    held: i128,
) -> Result<(), Rejection> {
    if account.is_within(account.overdraft, balance, held) {
        return Ok(());
    }
    Err(Rejection::InsufficientFunds {
        account: name.clone(),
        available: account.available(),
        currency: account.currency().code().clone(),
        overdraft: account.overdraft.into(),
    })
}

impl Ledger {
    /// Gives each account the balance that its last posting says. Nothing can fail after this.
    pub(super) fn post(&mut self, effect: Effect<Booking>) -> Outcome {
        for booking in &effect.postings {
            self.accounts.numbered_mut(booking.account).minor_units = booking.balance;
        }
        Ok(effect)
    }
}
