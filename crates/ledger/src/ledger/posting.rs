//! Changing balances. They change nowhere else.

use std::collections::BTreeMap;

use smallvec::smallvec;

use crate::{Account, AccountName, Effect, Ledger, Outcome, Posting, Rejection};

/// An account, as it stands, and what is to be added to it.
pub(super) type Change<'a> = (&'a AccountName, &'a Account, i128);

/// The postings that move `units` from one account to another of its currency.
pub(super) fn movement(
    (from, payer): (&AccountName, &Account),
    (to, payee): (&AccountName, &Account),
    units: i128,
) -> Outcome {
    let debit =
        posting((from, payer, units.checked_neg().ok_or(Rejection::Overflow)?), payer.minor_units)?;
    let credit = posting((to, payee, units), payee.minor_units)?;
    Ok(Effect { postings: smallvec![debit, credit], omitted: 0 })
}

/// The postings for `changes`, which may name an account more than once. Funds are judged by where
/// each account ends up, so their order does not matter.
pub(super) fn funded<'a>(
    changes: impl IntoIterator<Item = Result<Change<'a>, Rejection>>,
) -> Outcome {
    let (mut effect, mut ends) = (Effect::default(), BTreeMap::new());
    for change in changes {
        let change @ (name, account, _) = change?;
        let (_, balance) = ends.entry(name).or_insert((account, account.minor_units));
        let posting = posting(change, *balance)?;
        *balance = posting.balance.units();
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

/// The posting for a change to an account whose balance has come to `before`.
pub(super) fn posting((name, account, units): Change, before: i128) -> Result<Posting, Rejection> {
    // Leaving out the lowest value lets every number be negated and read back from text.
    let is_sound = |sum: &i128| *sum != i128::MIN && units != i128::MIN;
    let balance = before.checked_add(units).filter(is_sound).ok_or(Rejection::Overflow)?;
    let currency = account.currency();
    let (amount, balance) = (currency.decimal(units), currency.decimal(balance));
    Ok(Posting::new(name.clone(), currency.code().clone(), amount, balance))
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
    pub(super) fn post(&mut self, effect: Effect) -> Outcome {
        for Posting { account, balance, .. } in &effect.postings {
            self.change(account, |account| account.minor_units = balance.units());
        }
        Ok(effect)
    }
}
