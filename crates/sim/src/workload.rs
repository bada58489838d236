//! Making up what clients ask for.

use std::time::SystemTime;

use jiff::civil::Date as Day;
use lockstep_ledger::{Kind, Time};
use rand::seq::{IndexedRandom, SliceRandom};
use rand::{Rng, RngExt};

use crate::action::{ACCOUNTS, any_day, day_in_utc};
use crate::{Action, InterestAction, PaymentAction};

/// How many of its latest holds, payments and requests a client remembers, to refer to them later.
const MEMORY: usize = 4;

/// Makes up actions on a few accounts. Many will be rejected, and the order nearly always matters.
#[derive(Debug, Default)]
pub struct Workload {
    count: u64,
    holds: Vec<String>,
    payments: Vec<String>,
    requests: Vec<String>,
    fence: u64,
    /// The day around which its dates lie, unless it keeps to what cluster version 1 allows.
    today: Option<Day>,
    /// How many actions it has made up that could have had dates.
    dated: u64,
    /// The actions that are to race for what the last [race](Self::race) has set up.
    rivals: Vec<Action>,
}

impl Workload {
    /// A workload that also has all that needs cluster version 2, for a cluster whose clocks show `time`.
    pub fn with_dates(time: SystemTime) -> Self {
        Self { today: Some(day_in_utc(Time::from(time).millis())), ..Self::default() }
    }

    /// Lets the next actions have dates around the day of this millisecond, or have none.
    pub(crate) fn use_dates(&mut self, millis: Option<u64>) {
        self.today = millis.map(day_in_utc);
    }

    /// Notes a token that has been granted. Fenced actions use the latest token, or that plus or
    /// minus one.
    pub(crate) fn see_fence(&mut self, fence: u64) {
        self.fence = self.fence.max(fence);
    }

    /// The next action, which is to be submitted under `id`.
    pub fn next(&mut self, rng: &mut impl Rng, id: &str) -> Action {
        self.count += 1;
        let action = match self.today.filter(|_| self.count > 8) {
            None => self.of_version_1(rng),
            Some(today) => self.of_version_2(rng, today),
        };
        let update = action.update(id);
        let holds = update.ids_of(Kind::Hold).map(|id| id.to_string());
        holds.for_each(|id| remember(&mut self.holds, id));
        update.ids_of(Kind::Lock).for_each(|id| remember(&mut self.requests, id.to_string()));
        if matches!(action.kind(), Kind::Accrue) || action.kind().takes_date() {
            remember(&mut self.payments, id.into());
        }
        action
    }

    /// Actions for different sites to submit at once, unless the cluster has version 1. Every other call
    /// gives only one, to be submitted under `id`, which sets up what the next ones race for.
    pub(crate) fn race(&mut self, rng: &mut impl Rng, id: &str) -> Option<Vec<Action>> {
        let today = self.today.filter(|_| self.dated > 4 && rng.random_ratio(1, 3))?;
        if !self.rivals.is_empty() {
            return Some(std::mem::take(&mut self.rivals));
        }
        let ([one, two, three], cents, id) =
            (any_accounts(rng), rng.random_range(1..2_000), || id.to_owned());
        let stake = Action::Deposit(one, 2 * cents + 1);
        let twice = |action: PaymentAction, third| {
            vec![Action::OfPayments(action.clone()), Action::OfPayments(action), third]
        };
        let (stake, rivals) = match rng.random_range(0..4) {
            0 => (stake, twice(PaymentAction::Refund(id(), cents + 1), Action::Reverse(id()))),
            1 => (
                stake,
                twice(PaymentAction::Sweep(one, two, 0), Action::Transfer(one, three, cents)),
            ),
            2 => {
                let stake =
                    Action::Atomic(vec![stake, Action::Hold(one, Some(two), 2 * cents, None)]);
                (
                    stake,
                    twice(PaymentAction::CapturePart(id(), cents + 1), Action::Capture(id(), None)),
                )
            }
            _ => {
                let [accrual, terms] = InterestAction::rivals(rng, today).map(Action::OfInterest);
                let back_dated =
                    Action::Dated(any_day(rng, today), Action::Deposit("a", 100 * cents).into());
                (back_dated.clone(), vec![accrual.clone(), accrual, terms, back_dated])
            }
        };
        self.rivals = rivals;
        self.rivals.shuffle(rng);
        Some(vec![stake])
    }

    fn of_version_2(&mut self, rng: &mut impl Rng, today: Day) -> Action {
        self.dated += 1;
        if let Some(first) = InterestAction::opening(self.dated - 1, today) {
            return Action::OfInterest(first);
        }
        let action = match rng.random_range(0..16) {
            0 | 1 => {
                Action::Atomic((0..rng.random_range(1..4)).map(|_| self.step(rng, today)).collect())
            }
            2 => {
                return Action::Dated(
                    any_day(rng, today),
                    Action::Deposit(any_accounts(rng)[0], rng.random_range(1..20_000)).into(),
                );
            }
            3 => Action::OfInterest(InterestAction::random(rng, today)),
            _ => match self.single(rng, today) {
                // Few accounts are ever empty, so a reopening seldom finds one that is closed.
                Action::OfPayments(PaymentAction::Reopen(name)) if self.count.is_multiple_of(2) => {
                    emptied_closed_and_reopened(name)
                }
                action => action,
            },
        };
        // The model learns which day it is from the date of the entry that closes an account.
        let closes = matches!(&action, Action::Atomic(steps) if steps.iter().any(|it| it.kind() == Kind::Close));
        match rng.random_range(0..8) {
            _ if matches!(action, Action::Fenced(..)) => action,
            0 | 1 if action.kind().takes_date() && !closes => {
                Action::Dated(any_day(rng, today), action.into())
            }
            2 if !matches!(action, Action::OfInterest(_)) => {
                Action::Tagged(["t=1", "t=2"][rng.random_range(0..2)], action.into())
            }
            _ => action,
        }
    }

    fn step(&self, rng: &mut impl Rng, today: Day) -> Action {
        let fits = |it: &Action| !matches!(it, Action::Fenced(..)) && it.kind().may_be_step();
        std::iter::repeat_with(|| self.single(rng, today)).find(fits).expect("an endless supply")
    }

    fn single(&self, rng: &mut impl Rng, today: Day) -> Action {
        let action = match rng.random_range(0..8) {
            0 | 1 => Action::OfInterest(InterestAction::random(rng, today)),
            2..5 => {
                let (accounts, named) =
                    (any_accounts(rng), (recall(rng, &self.holds), recall(rng, &self.payments)));
                Action::OfPayments(PaymentAction::random(rng, accounts, named))
            }
            _ => self.of_version_1(rng),
        };
        let may_be_forced = !matches!(action, Action::Fenced(..)) && action.kind().takes_force();
        if may_be_forced && rng.random_ratio(1, 5) { Action::Forced(action.into()) } else { action }
    }

    fn of_version_1(&self, rng: &mut impl Rng) -> Action {
        let ([one, two, three], at) = (any_accounts(rng), rng.random_range(0..ACCOUNTS.len()));
        let (cents, rate) = (rng.random_range(1..20_000), rng.random_range(-300..300));
        let [hold, payment, request] =
            [&self.holds, &self.payments, &self.requests].map(|ids| recall(rng, ids));
        match rng.random_range(0..if self.count <= 8 { 6 } else { 32 }) {
            0..4 => Action::Open(one, cents / 2),
            4..9 => Action::Deposit(one, cents),
            9 | 10 => Action::Withdraw(one, cents),
            11 | 12 => Action::Transfer(one, two, cents),
            13 => Action::Interest(one, rate),
            14 | 15 => {
                let (last, slip) =
                    (*[one, three].choose(rng).expect("two"), i128::from(rng.random_ratio(1, 8)));
                Action::Transact(vec![(one, -cents - 7), (two, cents), (last, 7 + slip)])
            }
            16..19 => {
                let lifetime = rng.random_ratio(3, 4).then(|| rng.random_range(1..1_500));
                Action::Hold(one, rng.random_bool(0.5).then_some(two), 1 + cents / 4, lifetime)
            }
            19 | 20 => Action::Capture(hold, rng.random_bool(0.5).then_some(1 + cents / 8)),
            21 => Action::Release(hold),
            22 | 23 => Action::Reverse(payment),
            24 => Action::InterestRun(self.count / 40, ["", "a", "ab", "b", "x"][at], rate),
            25 | 26 => Action::Lock(["x", "x", "y"][at % 3], rng.random_range(100..1_500)),
            27 => Action::Renew(request),
            28 => Action::Unlock(request),
            29 | 30 => {
                let fence = (self.fence + rng.random_range(0..3)).saturating_sub(1).max(1);
                Action::Fenced(fence, Action::Deposit(one, cents).into())
            }
            _ if rng.random_bool(0.5) => Action::Overdraft(one, cents / 2),
            _ => Action::Close(ACCOUNTS[ACCOUNTS.len() - 1]),
        }
    }
}

fn emptied_closed_and_reopened(name: &'static str) -> Action {
    let other = ACCOUNTS[usize::from(name == ACCOUNTS[0])];
    let [sweep, reopen] = [PaymentAction::Sweep(name, other, 0), PaymentAction::Reopen(name)];
    Action::Atomic(vec![Action::OfPayments(sweep), Action::Close(name), Action::OfPayments(reopen)])
}

/// Three different accounts.
pub(crate) fn any_accounts(rng: &mut impl Rng) -> [&'static str; 3] {
    let at = rng.random_range(0..ACCOUNTS.len());
    [0, 1, 2].map(|step| ACCOUNTS[(at + step) % ACCOUNTS.len()])
}

fn recall(rng: &mut impl Rng, ids: &[String]) -> String {
    ids.choose(rng).cloned().unwrap_or("nothing".into())
}

fn remember(ids: &mut Vec<String>, id: String) {
    ids.insert(0, id);
    ids.truncate(MEMORY);
}
