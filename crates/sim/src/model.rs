//! A second ledger, in cents, that shares no logic with the real one.
//!
//! It is slow and plain. The outside world is in its postings, but has no balances.

mod holds;
mod interest;
mod locks;
mod payments;

use std::collections::BTreeMap;
use std::mem::discriminant;

use jiff::civil::Date as Day;

use self::interest::{Interest, Name};
use self::locks::Locks;
pub(crate) use self::locks::Queues;
use crate::action::day_in_utc;
use crate::{Action, InterestAction};

type Changes = Vec<(Name, i128)>;

const CASH: Name = "@cash";
const INTEREST: Name = "@interest";

/// Each customer's balance, and how much of it is held.
pub type Balances = BTreeMap<String, (i128, i128)>;

#[derive(Clone, Copy, Debug, Default)]
struct Account {
    balance: i128,
    overdraft: i128,
    is_closed: bool,
    /// For debits, and for credits.
    is_frozen: [bool; 2],
    ceiling: Option<i128>,
}

#[derive(Clone, Copy, Debug)]
struct Hold {
    from: Name,
    to: Name,
    cents: i128,
    end: Option<u64>,
    serial: u64,
}

/// When an action is carried out.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Moment {
    pub(crate) millis: u64,
    /// The value date that the log gives it.
    pub(crate) day: Day,
    pub(crate) is_version_1: bool,
}

#[derive(Clone, Debug, Default)]
pub(crate) struct Model {
    accounts: BTreeMap<Name, Account>,
    holds: BTreeMap<String, Hold>,
    expired: BTreeMap<String, Hold>,
    /// How many ends have been given to holds, or left open.
    serials: u64,
    /// What each update posted, until it is reversed.
    reversible: BTreeMap<String, Changes>,
    /// The postings of all refunds of each payment.
    refunds: BTreeMap<String, Changes>,
    /// Whether the action in hand is forced.
    is_forced: bool,
    /// Each interest run's period and prefix, and whether it stands paid.
    runs: Vec<(u64, Name, bool)>,
    /// For each interest run and each reversal in a chain from one: the place of that run.
    chains: BTreeMap<String, usize>,
    interest: Interest,
    closed_through: Option<Day>,
    pub(crate) locks: Locks,
}

impl Model {
    /// Carries out `action` if it can, and tells whether it did.
    pub(crate) fn apply(&mut self, id: &str, action: &Action, moment: Moment) -> bool {
        let Some(changes) = self.take_step(id, action, moment) else { return false };
        self.reversible.extend((!changes.is_empty()).then(|| (id.into(), changes)));
        true
    }

    fn take_step(&mut self, id: &str, action: &Action, moment: Moment) -> Option<Changes> {
        match *action {
            Action::Fenced(token, _) if !self.locks.is_valid_token(token, moment.millis) => None,
            Action::Dated(day, _) if self.closed_through >= Some(day) => None,
            Action::Fenced(_, ref action)
            | Action::Dated(_, ref action)
            | Action::Tagged(_, ref action) => self.take_step(id, action, moment),
            Action::Forced(ref action) => {
                let before = std::mem::replace(&mut self.is_forced, true);
                let changes = self.take_step(id, action, moment);
                self.is_forced = before;
                changes
            }
            Action::Atomic(ref steps) => {
                let mut trial = self.clone();
                let changes = trial.take_steps(id, steps, moment)?;
                *self = trial;
                Some(changes)
            }
            Action::OfInterest(ref action) => {
                self.attempt_of_interest(action, day_in_utc(moment.millis)).map(|()| Changes::new())
            }
            _ => {
                let changes = self.attempt(id, action, moment)?;
                let dated = changes.iter().map(|&(name, cents)| (name, moment.day, cents, None));
                self.interest.postings.extend(dated);
                Some(changes)
            }
        }
    }

    fn take_steps(&mut self, id: &str, steps: &[Action], moment: Moment) -> Option<Changes> {
        let mut changes = Changes::new();
        for (at, step) in steps.iter().enumerate() {
            let bare = if let Action::Forced(step) = step { step } else { step };
            let is_like = |other: &Action| discriminant(other) == discriminant(bare);
            let is_further = steps[..at].iter().any(is_like);
            (!matches!(bare, Action::Reverse(of) if self.chains.contains_key(of))).then_some(())?;
            let own_id = if is_further { format!("@{}:{id}", at + 1) } else { id.into() };
            let own = self.take_step(&own_id, step, moment)?;
            (own.is_empty() || self.closed_through < Some(moment.day)).then_some(())?;
            changes.extend(own);
        }
        Some(changes)
    }

    pub(crate) fn balances(&self) -> Balances {
        self.accounts
            .iter()
            .map(|(&name, it)| (name.into(), (it.balance, self.held(name))))
            .collect()
    }

    fn attempt_of_interest(&mut self, action: &InterestAction, today: Day) -> Option<()> {
        let is_open = |day| (self.closed_through < Some(day)).then_some(());
        match *action {
            InterestAction::Plan(plan, day, ref terms) => {
                is_open(day)?;
                self.interest.terms.entry(plan).or_default().push((day, terms.clone()));
            }
            InterestAction::Enrol(plan, day, name, is_prefix) => {
                is_open(day)?;
                plan.is_none_or(|plan| self.interest.terms.contains_key(plan)).then_some(())?;
                (is_prefix || self.account_if_open(name).is_some()).then_some(())?;
                self.interest.enrolments.push((plan, day, name, is_prefix));
            }
            InterestAction::Accrue(plan, day, after) => {
                is_open(day).filter(|()| day < today && self.interest.terms.contains_key(plan))?;
                let open =
                    self.accounts.iter().filter(|&(&name, it)| !it.is_closed && Some(name) > after);
                let names = Vec::from_iter(open.map(|(&name, _)| name));
                let changes = self.interest.accrue(plan, day, &names);
                self.post(changes)?;
            }
            InterestAction::ClosePeriod(day) => {
                (day < today).then_some(())?;
                self.closed_through = self.closed_through.max(Some(day));
            }
            InterestAction::TimeZone(_) => {}
        }
        Some(())
    }

    /// Whether an interest run for the period may have paid some accounts with this prefix.
    fn is_paid(&self, period: u64, prefix: Name, counts_reversed: bool) -> bool {
        self.runs.iter().any(|&(its, other, is_paid)| {
            its == period
                && (is_paid || counts_reversed)
                && other.bytes().zip(prefix.bytes()).all(|(a, b)| a == b)
        })
    }

    fn attempt(&mut self, id: &str, action: &Action, moment: Moment) -> Option<Changes> {
        let time = moment.millis;
        let done = Some(Changes::new());
        match *action {
            Action::Open(name, _) if self.accounts.contains_key(name) => None,
            Action::Open(name, overdraft) => {
                self.accounts.insert(name, Account { overdraft, ..Account::default() });
                done
            }
            Action::Overdraft(name, overdraft) => {
                (self.account_if_open(name)?.balance - self.held(name) >= -overdraft)
                    .then_some(())?;
                self.accounts.get_mut(name)?.overdraft = overdraft;
                done
            }
            Action::Close(name) => {
                let is_in_hold = self.holds.values().any(|it| it.from == name || it.to == name);
                (self.account_if_open(name)?.balance == 0 && !is_in_hold).then_some(())?;
                self.interest.is_settled(name, moment.day).then_some(())?;
                self.accounts.get_mut(name)?.is_closed = true;
                done
            }
            Action::Deposit(name, cents) => self.spend(vec![(CASH, -cents), (name, cents)]),
            Action::Withdraw(name, cents) => self.spend(vec![(name, -cents), (CASH, cents)]),
            Action::Transfer(from, to, cents) => self.spend(vec![(from, -cents), (to, cents)]),
            Action::Transact(ref legs) if legs.iter().map(|leg| leg.1).sum::<i128>() != 0 => None,
            Action::Transact(ref legs) => self.spend(legs.clone()),
            Action::Reverse(ref of) => {
                let run = self.chains.get(of).map(|&place| (place, self.runs[place]));
                let is_barred = |(_, (period, prefix, is_paid)): (_, (_, _, bool))| {
                    !is_paid && self.is_paid(period, prefix, false)
                };
                (!run.is_some_and(is_barred) && !self.refunds.contains_key(of)).then_some(())?;
                let opposite = self.reversible.get(of)?.iter().map(|&(name, cents)| (name, -cents));
                let changes = self.spend(opposite.collect())?;
                self.reversible.remove(of);
                if let Some((place, (.., is_paid))) = run {
                    self.runs[place].2 = !is_paid;
                    self.chains.insert(id.into(), place);
                }
                Some(changes)
            }
            Action::Hold(from, to, cents, lifetime) => self
                .hold(id, (from, to.unwrap_or(CASH), cents), lifetime.map(|it| time + it))
                .and(done),
            Action::Capture(ref id, part) => self.capture(id, part, false, time),
            Action::Release(ref id) => {
                self.live_hold(id, time).and_then(|_| self.holds.remove(id)).and(done)
            }
            Action::OfPayments(ref action) => self.attempt_of_payments(action, time),
            Action::Lock(lock, lease) => {
                self.locks.request(id, lock, lease, time);
                done
            }
            Action::Renew(ref id) => done.filter(|_| self.locks.renew(id, time)),
            Action::Unlock(ref id) => done.filter(|_| self.locks.end(id, time, false)),
            Action::Interest(name, rate) => {
                let cents = interest(self.account_if_open(name)?.balance, rate);
                self.post(vec![(INTEREST, -cents), (name, cents)])
            }
            Action::InterestRun(period, prefix, rate) => {
                let chosen = self
                    .accounts
                    .iter()
                    .filter(|(name, it)| name.starts_with(prefix) && !it.is_closed);
                let shares: Changes =
                    chosen.map(|(&name, it)| (name, interest(it.balance, rate))).collect();
                (!shares.is_empty() && !self.is_paid(period, prefix, moment.is_version_1))
                    .then_some(())?;
                self.chains.insert(id.into(), self.runs.len());
                self.runs.push((period, prefix, true));
                let source = (INTEREST, -shares.iter().map(|share| share.1).sum::<i128>());
                self.post([source].into_iter().chain(shares).filter(|share| share.1 != 0).collect())
            }
            _ => unreachable!("`take_step` has taken it apart"),
        }
    }

    /// Posts `changes` if nobody pays more than they have available, and no other limit is in the way.
    fn spend(&mut self, changes: Changes) -> Option<Changes> {
        for &(name, _) in changes.iter().filter(|it| !it.0.starts_with('@')) {
            let net = net(&changes, name);
            self.available(name).filter(|room| self.is_forced || net >= 0 || room + net >= 0)?;
        }
        self.post_unless_barred(changes)
    }

    fn post_unless_barred(&mut self, changes: Changes) -> Option<Changes> {
        for &(name, cents) in changes.iter().filter(|it| !it.0.starts_with('@')) {
            let (account, net) = (self.account_if_open(name)?, net(&changes, name));
            let is_above = net > 0 && account.ceiling.is_some_and(|it| account.balance + net > it);
            (self.is_forced || !(self.is_frozen(name, cents) || is_above)).then_some(())?;
        }
        self.post(changes)
    }

    fn is_frozen(&self, name: Name, cents: i128) -> bool {
        cents != 0 && self.accounts.get(name).is_some_and(|it| it.is_frozen[usize::from(cents > 0)])
    }

    fn post(&mut self, changes: Changes) -> Option<Changes> {
        for (name, cents) in changes.iter().filter(|it| !it.0.starts_with('@')) {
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

fn net(changes: &Changes, name: Name) -> i128 {
    changes.iter().filter(|it| it.0 == name).map(|it| it.1).sum()
}

fn interest(balance: i128, rate: i128) -> i128 {
    let exact = balance.max(0) * rate.abs();
    let half_up = (exact + 5_000) / 10_000;
    let is_odd_tie = exact % 10_000 == 5_000 && half_up % 2 == 1;
    (half_up - i128::from(is_odd_tie)) * rate.signum()
}
