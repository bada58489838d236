//! Working out postings, and checking funds. Nothing here changes an account.

use std::cmp::Ordering;
use std::collections::BTreeMap;

use ethnum::I256;

use crate::{Account, AccountName, CurrencyCode, Effect, Rejection, StoredOutcome, StoredPosting};

/// An account, as it stands, and what is to be added to it.
pub(crate) type Change<'a> = (&'a AccountName, &'a Account, i128);

/// The postings that move `units` from one account to another of its currency.
pub(crate) fn movement(payer: &Account, payee: &Account, units: i128) -> StoredOutcome {
    Ok(Effect { postings: movement_of(payer, payee, units)?.into(), omitted: 0, page: None })
}

#[inline]
pub(crate) fn movement_of(
    payer: &Account,
    payee: &Account,
    units: i128,
) -> Result<[StoredPosting; 2], Rejection> {
    let debit = posting(payer, payer.minor_units, units.wrapping_neg())?;
    Ok([debit, posting(payee, payee.minor_units, units)?])
}

/// Checks that no limit stops a payment of `units`. The `payee` is `None` if it is one of the ledger's own.
#[inline]
pub(crate) fn check_payment(
    (from, payer): (&AccountName, &Account),
    payee: Option<(&AccountName, &Account)>,
    units: i128,
) -> Result<(), Rejection> {
    payer.check_freeze(from, -units)?;
    check_funds(from, payer, payer.minor_units.saturating_sub(units), payer.held_units)?;
    payee.map_or(Ok(()), |(to, payee)| payee.check_credit(to, units))
}

/// The postings for `changes`, which may name an account more than once. Funds and ceilings are judged by
/// where each account ends up, so their order does not matter. Forced changes only have to fit.
pub(crate) fn funded<'a, E: From<Rejection>>(
    changes: impl IntoIterator<Item = Result<Change<'a>, E>>,
    is_forced: bool,
) -> Result<Effect<StoredPosting>, E> {
    let (mut effect, mut ends) = (Effect::default(), BTreeMap::new());
    for change in changes {
        let (name, account, units) = change?;
        if !is_forced {
            account.check_freeze(name, units)?;
        }
        let (_, balance) = ends.entry(name).or_insert((account, account.minor_units));
        let next = posting(account, *balance, units)?;
        *balance = next.balance;
        check_net(account.minor_units, next.balance)?;
        effect.postings.push(next);
    }
    for (name, (account, end)) in ends.into_iter().filter(|_| !is_forced) {
        match end.cmp(&account.minor_units) {
            Ordering::Less => check_funds(name, account, end, account.held_units)?,
            Ordering::Greater => account.check_ceiling(name, end)?,
            Ordering::Equal => {}
        }
    }
    Ok(effect)
}

/// A statement line has the sum of an entry's postings to the account, so that sum has to fit too.
pub(crate) fn check_net(opening: i128, balance: i128) -> Result<(), Rejection> {
    balance
        .checked_sub(opening)
        .filter(|&sum| sum != i128::MIN)
        .map(drop)
        .ok_or(Rejection::Overflow)
}

/// The posting that adds `amount` to an account whose balance has come to `before`.
#[inline]
pub(crate) fn posting(
    account: &Account,
    before: i128,
    amount: i128,
) -> Result<StoredPosting, Rejection> {
    // Leaving out the lowest value lets every number be negated and read back from text.
    let is_sound = |sum: &i128| *sum != i128::MIN && amount != i128::MIN;
    let Some(balance) = before.checked_add(amount).filter(is_sound) else {
        return Err(Rejection::Overflow);
    };
    Ok(StoredPosting { account: account.number(), amount, balance })
}

/// Checks that `account` may come to have this balance, with this much of it held.
#[inline]
pub(crate) fn check_funds(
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

/// A currency whose amounts among `all` do not sum to zero.
pub(crate) fn unbalanced<'a>(
    all: impl Iterator<Item = (&'a CurrencyCode, i128)>,
) -> Option<&'a CurrencyCode> {
    let mut sums = Sums::default();
    all.for_each(|(code, units)| sums.add(code, units));
    sums.unbalanced()
}

/// A sum for each currency, which cannot overflow.
pub(crate) struct Sums<C>(BTreeMap<C, I256>);

impl<C> Default for Sums<C> {
    fn default() -> Self {
        Self(BTreeMap::new())
    }
}

impl<C: Ord> Sums<C> {
    pub(crate) fn add(&mut self, currency: C, units: i128) {
        *self.0.entry(currency).or_default() += I256::from(units);
    }

    /// The first currency whose sum is not zero.
    pub(crate) fn unbalanced(self) -> Option<C> {
        self.0.into_iter().find(|&(_, sum)| sum != I256::ZERO).map(|(currency, _)| currency)
    }
}
