//! Keeps books from lines written much as on the command line. A line's id is its number, from 1.

use std::ops::Deref;
use std::time::Duration;

use lockstep_ledger::rows::{Backing, Begun, Earlier, RowKey, RowVisitor, View};
use lockstep_ledger::{
    Amount, Currency, Effect, Invalid, Kind, Ledger, Leg, Operation, Original, Outcome, Part,
    Scope, Selection, Step, StoredOutcome, StoredPosting, Tags, Terms, Update,
};

#[derive(Clone, Default)]
pub(crate) struct Clerk {
    pub(crate) ledger: Ledger,
    history: Vec<Original>,
}

impl Clerk {
    /// The update that `line` would be next, and what its reversals and refunds would name.
    pub(crate) fn prepare(&self, line: &str) -> (Update, Vec<Earlier>) {
        let id = (self.history.len() + 1).to_string().parse().expect("a number");
        let cut = |line: &'_ str, word| {
            line.split_once(word).map_or((line.to_owned(), None), |(line, rest)| {
                (line.into(), Some(rest.to_owned()))
            })
        };
        let (line, tagged) = cut(line, " tagged ");
        let (line, fence) = cut(&line, " under ");
        let (line, date) = cut(&line, " on ");
        let (bare, is_forced) = without_force(&line);
        let update = Update::new(id, operation(bare).expect(bare))
            .with_fence(fence.and_then(|it| it.parse().ok()));
        let update = update
            .with_date(date.and_then(|it| it.parse().ok()))
            .and_then(|it| it.with_force(is_forced));
        let update = update
            .and_then(|it| it.with_tags(tags(tagged.iter().flat_map(|it| it.split(' ')))?))
            .expect(bare);
        let original = |part| {
            place_named(part).and_then(|at| self.history.get(at).cloned()).unwrap_or_default()
        };
        let named = update.operation.parts().filter(|part| part.original_id().is_some());
        let earlier = named.map(|part| Earlier::new(original(part), None)).collect();
        (update, earlier)
    }

    pub(crate) fn whole(&self) -> View<'_, InMemory> {
        self.ledger.view(InMemory)
    }

    /// Goes on to this day, under today's rules.
    pub(crate) fn begin_day(&mut self, day: &str) {
        self.ledger.advance_to_day(self.ledger.now(), Some(day.parse().expect(day)));
    }

    pub(crate) fn enter(&mut self, line: &str) -> Outcome {
        let (update, mut earlier) = self.prepare(line);
        let outcome = match earlier.len() {
            0 | 1 => self.ledger.apply(&update, earlier.pop().unwrap_or_default().original),
            _ => self.apply_group(&update, &earlier),
        };
        self.history.push(match &outcome {
            Ok(effect) if effect.page.is_some() => Original::Accrual,
            Ok(effect) => Original::Posted(effect.postings.to_vec()),
            Err(_) => Original::Missing,
        });
        let reversals =
            update.operation.parts().filter(|it| it.kind() == Kind::Reverse && outcome.is_ok());
        reversals.filter_map(place_named).for_each(|at| self.history[at] = Original::Reversed);
        self.ledger.spell_out(outcome).expect("its accounts exist")
    }

    fn apply_group(&mut self, update: &Update, earlier: &[Earlier]) -> StoredOutcome {
        let mut task =
            match self.ledger.begin(&InMemory, update, earlier).expect("it reads nothing") {
                Begun::Done(outcome) => return outcome,
                Begun::Task(task) => task,
            };
        let (slice, mut effect) = (
            task.go_on(&mut self.ledger, &InMemory, 1).expect("it reads nothing"),
            Effect::default(),
        );
        effect.postings.extend(slice.postings);
        slice.verdict.expect("a group is one slice").map(|()| effect)
    }
}

/// The backing of a ledger that has all of its rows in memory.
pub(crate) struct InMemory;

impl Backing for InMemory {
    type Error = &'static str;

    fn get_many(&self, _: &[RowKey], _: &mut dyn FnMut(usize, &[u8])) -> Result<(), Self::Error> {
        Ok(())
    }

    fn scan(&self, _: &[u8], _: &mut RowVisitor) -> Result<(), Self::Error> {
        Ok(())
    }

    fn postings(&self, _: u64, _: u64) -> Result<Vec<StoredPosting>, Self::Error> {
        Err(self.wrong_row())
    }

    fn wrong_row(&self) -> Self::Error {
        "a wrong row"
    }
}

/// The place in the history of what `operation` reverses or refunds.
fn place_named(operation: &Operation) -> Option<usize> {
    operation.original_id()?.as_str().parse::<usize>().ok()?.checked_sub(1)
}

fn without_force(line: &str) -> (&str, bool) {
    line.strip_prefix("force ").map_or((line, false), |line| (line, true))
}

fn tags<'a>(words: impl Iterator<Item = &'a str>) -> Result<Tags, Invalid> {
    words.map(str::parse).collect::<Result<Vec<_>, _>>()?.try_into()
}

impl Deref for Clerk {
    type Target = Ledger;

    fn deref(&self) -> &Ledger {
        &self.ledger
    }
}

pub(crate) fn operation(line: &str) -> Result<Operation, Invalid> {
    if let Some(steps) = line.strip_prefix("atomic ") {
        let step = |(line, is_forced)| Step::from(operation(line)?).with_force(is_forced);
        return Operation::atomic(
            steps.split("; ").map(without_force).map(step).collect::<Result<Vec<_>, _>>()?,
        );
    }
    let millis = |text: &str| text.parse().ok().map(Duration::from_millis);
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
        ["hold", name, amount, "for", span] => {
            Operation::hold(name, None, amount.parse()?, millis(span))
        }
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
        ["lock", name, span] => Operation::lock(name, millis(span).expect(line)),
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
        ["adjust", hold, amount] => Operation::adjust(hold, Some(amount.parse()?), None),
        ["adjust", hold, "for", span] => Operation::adjust(hold, None, millis(span)),
        ["adjust", hold, amount, "for", span] => {
            Operation::adjust(hold, Some(amount.parse()?), millis(span))
        }
        ["capture", hold, amount, "keep"] => Operation::capture_part(hold, amount.parse()?),
        ["refund", id, amount] => Operation::refund(id, amount.parse()?),
        ["sweep", from, to, ref leave @ ..] => {
            Operation::sweep(from, to, leave.first().unwrap_or(&""))
        }
        ["split", from, amount, ref parts @ ..] => {
            let parts = parts.iter().filter_map(|part| part.split_once('='));
            let parts = parts.map(|(name, share)| Part::new(name, share.parse()?));
            Operation::split(from, amount.parse()?, parts.collect::<Result<Vec<_>, _>>()?)
        }
        ["freeze", name, side] => Operation::freeze(name, side.parse()?),
        ["unfreeze", name] => Operation::unfreeze(name),
        ["ceiling", name, limit] => Operation::ceiling(name, limit),
        ["reopen", name] => Operation::reopen(name),
        ["tag", name, ref changes @ ..] => Operation::tag(name, tags(changes.iter().copied())?),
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

/// Enters `line`, and gives its postings in words.
#[track_caller]
pub(crate) fn posted(clerk: &mut Clerk, line: &str) -> String {
    let postings = clerk.enter(line).expect(line).postings;
    Vec::from_iter(postings.iter().map(|it| format!("{}={}", it.account, it.amount))).join(" ")
}
