//! Keeps books from lines written much as on the command line. A line's id is its number, from 1.

use std::ops::Deref;
use std::time::Duration;

use lockstep_ledger::{
    Amount, Currency, Invalid, Ledger, Leg, Operation, Original, Outcome, Scope, Selection, Terms,
    Update,
};

#[derive(Clone, Default)]
pub(crate) struct Clerk {
    pub(crate) ledger: Ledger,
    history: Vec<Original>,
}

impl Clerk {
    /// The update that `line` would be next, and what it would undo.
    pub(crate) fn prepare(&self, line: &str) -> (Update, Original) {
        let id = (self.history.len() + 1).to_string().parse().expect("a number");
        let original = undone(line).and_then(|at| self.history.get(at).cloned());
        let (line, fence) = line
            .split_once(" under ")
            .map_or((line, None), |(line, fence)| (line, fence.parse().ok()));
        let (line, date) =
            line.split_once(" on ").map_or((line, None), |(line, date)| (line, date.parse().ok()));
        let update = Update::new(id, operation(line).expect(line)).with_fence(fence);
        (update.with_date(date).expect(line), original.unwrap_or_default())
    }

    /// Goes on to this day, under today's rules.
    pub(crate) fn begin_day(&mut self, day: &str) {
        self.ledger.advance_to_day(self.ledger.now(), Some(day.parse().expect(day)));
    }

    pub(crate) fn enter(&mut self, line: &str) -> Outcome {
        let (update, original) = self.prepare(line);
        let outcome = self.ledger.apply(&update, original);
        self.history.push(match &outcome {
            Ok(effect) if effect.page.is_some() => Original::Accrual,
            Ok(effect) => Original::Posted(effect.postings.to_vec()),
            Err(_) => Original::Missing,
        });
        if let (Some(at), Ok(_)) = (undone(line), &outcome) {
            self.history[at] = Original::Reversed;
        }
        self.ledger.spell_out(outcome).expect("its accounts exist")
    }
}

/// The place in the history of what `line` reverses.
fn undone(line: &str) -> Option<usize> {
    line.strip_prefix("reverse ")?.split(' ').next()?.parse::<usize>().ok()?.checked_sub(1)
}

impl Deref for Clerk {
    type Target = Ledger;

    fn deref(&self) -> &Ledger {
        &self.ledger
    }
}

pub(crate) fn operation(line: &str) -> Result<Operation, Invalid> {
    match line.split(' ').collect::<Vec<_>>()[..] {
        ["open", name, code] => Operation::open(name, Currency::new(code, None)?, ""),
        ["open", name, code, "scale", scale] => {
            Operation::open(name, Currency::new(code, scale.parse().ok())?, "")
        }
        ["open", name, code, limit] => Operation::open(name, Currency::new(code, None)?, limit),
        ["deposit", name, amount] => Operation::deposit(name, amount.parse()?),
        ["deposit", name, amount, code] => Operation::deposit(name, Amount::parse(amount, code)?),
        ["withdraw", name, amount] => Operation::withdraw(name, amount.parse()?),
        ["transfer", from, to, amount] => Operation::transfer(from, to, amount.parse()?),
        ["interest", name, rate] => Operation::interest(name, rate.parse()?),
        ["transact", ref legs @ ..] => {
            let legs = legs.iter().filter_map(|leg| leg.split_once('='));
            Operation::transact(
                legs.map(|(name, sum)| Leg::new(name, sum, "")).collect::<Result<Vec<_>, _>>()?,
            )
        }
        ["hold", name, amount] => Operation::hold(name, None, amount.parse()?, None),
        ["hold", name, amount, to] => Operation::hold(name, Some(to), amount.parse()?, None),
        ["hold", name, amount, "for", millis] => Operation::hold(
            name,
            None,
            amount.parse()?,
            millis.parse().ok().map(Duration::from_millis),
        ),
        ["capture", hold] => Operation::capture(hold, None),
        ["capture", hold, amount] => Operation::capture(hold, Some(amount.parse()?)),
        ["release", hold] => Operation::release(hold),
        ["expire", hold] => Operation::expire(hold),
        ["reverse", id] => Operation::reverse(id),
        ["run", period, rate, code, prefix] => {
            let accounts = Selection::new(code.trim_matches('-'), prefix.trim_matches('-'))?;
            Operation::interest_run(period, accounts, rate.parse()?)
        }
        ["overdraft", name, limit] => Operation::overdraft(name, limit),
        ["close", name] => Operation::close(name),
        ["lock", name, millis] => {
            Operation::lock(name, Duration::from_millis(millis.parse().expect(line)))
        }
        ["renew", request] => Operation::renew(request),
        ["unlock", request] => Operation::unlock(request),
        ["lapse", request] => Operation::lapse(request),
        ["plan", plan, from, rate, ref more @ ..] => {
            Operation::plan(plan, from.parse()?, terms(rate, more)?)
        }
        ["enrol", plan, accounts, from] => Operation::enrol(plan, from.parse()?, scope(accounts)?),
        ["unenrol", accounts, from] => Ok(Operation::unenrol(from.parse()?, scope(accounts)?)),
        ["accrue", plan, through, ref after @ ..] => {
            Operation::accrue(plan, through.parse()?, after.first().copied())
        }
        ["close-period", through] => Ok(Operation::close_period(through.parse()?)),
        ["time-zone", zone] => Operation::time_zone(zone),
        _ => panic!("no such operation: {line}"),
    }
}

fn terms(rate: &str, more: &[&str]) -> Result<Terms, Invalid> {
    let (mut terms, mut tiers) = (Terms::new(rate.parse()?)?, Vec::new());
    for word in more.iter().filter(|&&word| word != "banded") {
        match word.split_once('=') {
            Some(("overdraft", rate)) => terms = terms.with_overdraft_rate(rate.parse()?)?,
            Some(_) => tiers.push(word.parse()?),
            None if word.contains('/') => terms = terms.with_day_count(word.parse()?),
            None => terms = terms.with_compounding(word.parse()?),
        }
    }
    terms.with_tiers(tiers, more.contains(&"banded"))
}

/// An account, or a prefix with a `*` after it.
fn scope(text: &str) -> Result<Scope, Invalid> {
    text.strip_suffix('*').map_or_else(|| Scope::of_account(text), Scope::of_prefix)
}

/// Books that have only ever been told the time, and so have the rules of release 0.1.0.
pub(crate) fn books(lines: &[&str]) -> Clerk {
    with_lines(Clerk::default(), lines)
}

pub(crate) fn books_on(today: &str, lines: &[&str]) -> Clerk {
    let mut clerk = Clerk::default();
    clerk.begin_day(today);
    with_lines(clerk, lines)
}

fn with_lines(mut clerk: Clerk, lines: &[&str]) -> Clerk {
    lines.iter().for_each(|line| _ = clerk.enter(line).expect(line));
    clerk
}

pub(crate) fn balance(ledger: &Ledger, name: &str) -> String {
    ledger.account(name).expect(name).balance().to_string()
}

/// Checks that `line` is rejected with a message that begins so, and changes nothing.
#[track_caller]
pub(crate) fn assert_refused(clerk: &Clerk, line: &str, message: &str) {
    let mut tried = clerk.clone();
    let rejection = tried.enter(line).expect_err(line).to_string();
    assert!(rejection.starts_with(message), "{line}: {rejection}");
    assert_eq!(tried.ledger, clerk.ledger, "{line}");
}
