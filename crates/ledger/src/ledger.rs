//! The ledger, and what an update does to it. Each family of operations has a submodule.

mod accounts;
mod holds;
mod interest;
mod locks;
mod payments;
mod posting;

use std::collections::BTreeMap;
use std::ops::Bound;

use ethnum::I256;
use serde::{Deserialize, Serialize};

use self::holds::Holds;
use self::locks::Locks;
use crate::chart::Chart;
use crate::{
    Account, AccountName, Booking, CurrencyCode, Effect, Operation, Period, Posting, Rejection,
    Selection, Time, Update,
};

type Outcome = crate::Outcome<Booking>;

/// Every account and its balance, the open holds, the locks, and the periods that have been paid.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Ledger {
    accounts: Chart,
    holds: Holds,
    locks: Locks,
    paid: BTreeMap<Period, Vec<Selection>>,
    now: Time,
}

/// What history knows of the update that a reversal names. The ledger keeps none itself.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub enum Original {
    /// There is none, or it was rejected.
    #[default]
    Missing,
    /// It has been reversed.
    Reversed,
    /// It made these postings, which stand.
    Posted(Vec<Booking>),
}

impl Ledger {
    /// Applies `update` whole, or rejects it and changes nothing. Only a reversal uses `original`.
    pub fn apply(&mut self, update: &Update, original: Original) -> crate::Outcome<Booking> {
        update.fence.map(|fence| self.check_fence(fence)).transpose()?;
        match &update.operation {
            Operation::Open { account, currency, overdraft } => {
                self.open(account, currency, *overdraft)
            }
            Operation::Overdraft { account, overdraft } => self.set_overdraft(account, *overdraft),
            Operation::Close { account } => self.close(account),

            Operation::Deposit { account, amount } => self.deposit(account, amount),
            Operation::Withdraw { account, amount } => self.pay(account, None, amount),
            Operation::Transfer { account, to, amount } => self.pay(account, Some(to), amount),
            Operation::Transact { legs } => self.transact(legs),
            Operation::Reverse { of } => self.reverse(of, original),

            Operation::Hold { account, to, amount, expires_in } => {
                self.hold(&update.id, (account, to.as_ref()), amount, *expires_in)
            }
            Operation::Capture { hold, amount } => self.capture(hold, amount.as_ref()),
            Operation::Release { hold } => self.release(hold),
            Operation::Expire { hold } => self.end_hold(hold),

            Operation::Interest { account, rate } => self.pay_interest(account, *rate),
            Operation::InterestRun { period, accounts, rate } => {
                self.run_interest(period, accounts, *rate)
            }

            Operation::Lock { lock, lease } => self.lock(update, lock, *lease),
            Operation::Renew { request } => self.renew(request),
            Operation::Unlock { request } => self.unlock(request),
            Operation::Lapse { request } => self.lapse(request),
        }
    }

    /// Brings the accounts that `updates` name into the processor's cache. Here it can wait for
    /// several at once, which it cannot while it applies them.
    pub fn prefetch(&self, updates: &[Update]) {
        self.accounts.prefetch(updates.iter().flat_map(|update| update.operation.accounts()));
    }

    /// `booking` with its account's name and currency, unless it is of no account here.
    pub fn posting(&self, booking: &Booking) -> Option<Posting> {
        let (name, account) = self.accounts.numbered(booking.account)?;
        let currency = account.currency();
        let [amount, balance] = [booking.amount, booking.balance].map(|it| currency.decimal(it));
        Some(Posting::new(name.clone(), currency.code().clone(), amount, balance))
    }

    /// The same for each booking of an outcome.
    pub fn spell_out(&self, outcome: crate::Outcome<Booking>) -> Option<crate::Outcome> {
        let Effect { postings, omitted } = match outcome {
            Ok(effect) => effect,
            Err(rejection) => return Some(Err(rejection)),
        };
        let postings = match &postings[..] {
            [] => Default::default(),
            [debit, credit] => [self.posting(debit)?, self.posting(credit)?].into(),
            all => all.iter().map(|booking| self.posting(booking)).collect::<Option<_>>()?,
        };
        Some(Ok(Effect { postings, omitted }))
    }

    /// The updates that end the leases and the holds whose time is up at `time`.
    pub fn expiries(&self, time: Time) -> impl Iterator<Item = Update> {
        self.locks.lapses(time).chain(self.holds.expiries(time))
    }

    /// Moves the ledger's time on to `time`, unless it is later already.
    pub fn advance_to(&mut self, time: Time) {
        self.now = self.now.max(time);
    }

    /// The time at which updates are being applied.
    pub fn now(&self) -> Time {
        self.now
    }

    /// The account with this name.
    pub fn account(&self, name: &str) -> Option<&Account> {
        self.accounts.get(name)
    }

    /// The accounts whose names sort after `name`, in byte order. `""` gives them all.
    pub fn accounts_after(&self, name: &str) -> impl Iterator<Item = (&AccountName, &Account)> {
        self.accounts.sorted_from(Bound::Excluded(name))
    }

    /// How many accounts, open holds and requests for locks there are.
    pub fn size(&self) -> usize {
        self.accounts.len() + self.holds.len() + self.locks.len()
    }

    /// How many accounts there are, the ledger's own included.
    pub fn account_count(&self) -> usize {
        self.accounts.len()
    }

    /// A currency whose balances do not sum to zero. In sound books there is none.
    pub fn unbalanced_currency(&self) -> Option<&CurrencyCode> {
        unbalanced(self.accounts.accounts().map(|it| (it.currency().code(), it.minor_units)))
    }

    fn customer(&self, name: &AccountName) -> Result<&Account, Rejection> {
        if name.is_counter_account() {
            return Err(Rejection::AccountNotAllowed(name.clone()));
        }
        self.usable(name)
    }

    fn usable(&self, name: &AccountName) -> Result<&Account, Rejection> {
        match self.accounts.get(name.as_str()) {
            Some(account) if account.is_closed => Err(Rejection::AccountClosed(name.clone())),
            found => found.ok_or_else(|| Rejection::NoSuchAccount(name.clone())),
        }
    }

    /// Changes an account that has been looked at before.
    fn change(&mut self, name: &AccountName, change: impl FnOnce(&mut Account)) {
        if let Some(account) = self.accounts.get_mut(name.as_str()) {
            change(account);
        }
    }
}

fn unbalanced<'a>(all: impl Iterator<Item = (&'a CurrencyCode, i128)>) -> Option<&'a CurrencyCode> {
    let mut sums = BTreeMap::<_, I256>::new();
    for (code, units) in all {
        *sums.entry(code).or_default() += I256::from(units);
    }
    sums.into_iter().find(|&(_, sum)| sum != I256::ZERO).map(|(code, _)| code)
}
