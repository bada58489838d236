//! A second ledger, in cents, that shares no logic with the real one.
//!
//! It is slow and plain, and has no accounts for the outside world.

mod locks;

use std::collections::{BTreeMap, BTreeSet};

use self::locks::Locks;
pub(crate) use self::locks::Queues;
use crate::Action;

type Name = &'static str;
type Changes = Vec<(Name, i128)>;

/// Each customer's balance, and how much of it is held.
pub type Balances = BTreeMap<String, (i128, i128)>;

#[derive(Clone, Copy, Debug)]
struct Account {
    balance: i128,
    overdraft: i128,
    is_closed: bool,
}

#[derive(Clone, Copy, Debug)]
struct Hold {
    from: Name,
    to: Option<Name>,
    cents: i128,
    end: Option<u64>,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Model {
    accounts: BTreeMap<Name, Account>,
    holds: BTreeMap<String, Hold>,
    /// What each update posted to customers, until it is reversed.
    reversible: BTreeMap<String, Changes>,
    paid_periods: BTreeSet<(u64, Name)>,
    pub(crate) locks: Locks,
}

impl Model {
    /// Carries out `action` at millisecond `time` if it can, and tells whether it did.
    pub(crate) fn apply(&mut self, id: &str, action: &Action, time: u64) -> bool {
        let changes = self.attempt(id, action, time);
        self.reversible
            .extend(changes.clone().filter(|it| !it.is_empty()).map(|it| (id.into(), it)));
        changes.is_some()
    }

    /// Ends a hold, and tells whether it was open. Gives `None` if the hold has not run out yet.
    pub(crate) fn expire(&mut self, id: &str, time: u64) -> Option<bool> {
        match self.holds.remove(id) {
            Some(hold) => hold.end.is_some_and(|end| end <= time).then_some(true),
            None => Some(false),
        }
    }

    pub(crate) fn balances(&self) -> Balances {
        self.accounts
            .iter()
            .map(|(&name, it)| (name.into(), (it.balance, self.held(name))))
            .collect()
    }

    fn attempt(&mut self, id: &str, action: &Action, time: u64) -> Option<Changes> {
        let live = |hold: &str| {
            self.holds.get(hold).copied().filter(|it| it.end.is_none_or(|end| time < end))
        };
        let done = Some(Changes::new());
        match *action {
            Action::Open(name, _) if self.accounts.contains_key(name) => None,
            Action::Open(name, overdraft) => {
                self.accounts.insert(name, Account { balance: 0, overdraft, is_closed: false });
                done
            }
            Action::Overdraft(name, overdraft) => {
                (self.account_if_open(name)?.balance - self.held(name) >= -overdraft)
                    .then_some(())?;
                self.accounts.get_mut(name)?.overdraft = overdraft;
                done
            }
            Action::Close(name) => {
                let is_in_hold =
                    self.holds.values().any(|it| it.from == name || it.to == Some(name));
                (self.account_if_open(name)?.balance == 0 && !is_in_hold).then_some(())?;
                self.accounts.get_mut(name)?.is_closed = true;
                done
            }
            Action::Deposit(name, cents) => self.spend(vec![(name, cents)]),
            Action::Withdraw(name, cents) => self.spend(vec![(name, -cents)]),
            Action::Transfer(from, to, cents) => self.spend(vec![(from, -cents), (to, cents)]),
            Action::Transact(ref legs) if legs.iter().map(|leg| leg.1).sum::<i128>() != 0 => None,
            Action::Transact(ref legs) => self.spend(legs.clone()),
            Action::Reverse(ref of) => {
                let opposite = self.reversible.get(of)?.iter().map(|&(name, cents)| (name, -cents));
                self.spend(opposite.collect()).inspect(|_| _ = self.reversible.remove(of))
            }
            Action::Hold(from, to, cents, lifetime) => {
                self.account_if_open(to.unwrap_or(from))?;
                (self.available(from)? >= cents).then_some(())?;
                self.holds
                    .insert(id.into(), Hold { from, to, cents, end: lifetime.map(|it| time + it) });
                done
            }
            Action::Capture(ref id, part) => {
                let Hold { from, to, cents, .. } = live(id)?;
                let paid = Some(part.unwrap_or(cents)).filter(|&paid| paid <= cents)?;
                self.holds.remove(id);
                self.post([(from, -paid)].into_iter().chain(to.map(|to| (to, paid))).collect())
            }
            Action::Release(ref id) => live(id).and_then(|_| self.holds.remove(id)).and(done),
            Action::Lock(lock, lease) => {
                self.locks.request(id, lock, lease, time);
                done
            }
            Action::Renew(ref id) => done.filter(|_| self.locks.renew(id, time)),
            Action::Unlock(ref id) => done.filter(|_| self.locks.end(id, time, false)),
            Action::Fenced(token, _) if !self.locks.is_valid_token(token, time) => None,
            Action::Fenced(_, ref action) => self.attempt(id, action, time),
            Action::Interest(name, rate) => {
                self.post(vec![(name, interest(self.account_if_open(name)?.balance, rate))])
            }
            Action::InterestRun(period, prefix, rate) => {
                let is_rival = |&(paid, other): &(u64, Name)| {
                    paid == period && other.bytes().zip(prefix.bytes()).all(|(a, b)| a == b)
                };
                let chosen = self
                    .accounts
                    .iter()
                    .filter(|(name, it)| name.starts_with(prefix) && !it.is_closed);
                let shares: Changes =
                    chosen.map(|(&name, it)| (name, interest(it.balance, rate))).collect();
                (!shares.is_empty() && !self.paid_periods.iter().any(is_rival)).then_some(())?;
                self.paid_periods.insert((period, prefix));
                self.post(shares.into_iter().filter(|share| share.1 != 0).collect())
            }
        }
    }

    /// Posts `changes` if nobody pays more than they have available.
    fn spend(&mut self, changes: Changes) -> Option<Changes> {
        for &(name, _) in &changes {
            let net: i128 = changes.iter().filter(|it| it.0 == name).map(|it| it.1).sum();
            self.available(name).filter(|room| net >= 0 || room + net >= 0)?;
        }
        self.post(changes)
    }

    fn post(&mut self, changes: Changes) -> Option<Changes> {
        for (name, cents) in &changes {
            self.accounts.get_mut(name)?.balance += cents;
        }
        Some(changes)
    }

    fn account_if_open(&self, name: Name) -> Option<&Account> {
        self.accounts.get(name).filter(|account| !account.is_closed)
    }

    fn held(&self, name: Name) -> i128 {
        self.holds.values().filter(|hold| hold.from == name).map(|hold| hold.cents).sum()
    }

    fn available(&self, name: Name) -> Option<i128> {
        self.account_if_open(name)
            .map(|account| account.balance + account.overdraft - self.held(name))
    }
}

fn interest(balance: i128, rate: i128) -> i128 {
    let exact = balance.max(0) * rate.abs();
    let half_up = (exact + 5_000) / 10_000;
    let is_odd_tie = exact % 10_000 == 5_000 && half_up % 2 == 1;
    (half_up - i128::from(is_odd_tie)) * rate.signum()
}
