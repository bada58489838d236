//! Keeps books from lines written much as on the command line. A line's id is its number, from 1.

use std::ops::Deref;
use std::time::Duration;

use lockstep_ledger::{
    Amount, Currency, Invalid, Ledger, Leg, Operation, Original, Outcome, Selection, Update,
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
        let update = Update::new(id, operation(line).expect(line)).with_fence(fence);
        (update, original.unwrap_or_default())
    }

    pub(crate) fn enter(&mut self, line: &str) -> Outcome {
        let (update, original) = self.prepare(line);
        let outcome = self.ledger.apply(&update, original);
        self.history.push(
            outcome.clone().map_or(Original::Missing, |it| Original::Posted(it.postings.to_vec())),
        );
        if let (Some(at), Ok(_)) = (undone(line), &outcome) {
            self.history[at] = Original::Reversed;
        }
        self.ledger.spell_out(outcome).expect("its accounts exist")
    }
}

/// The place in the history of what `line` reverses.
fn undone(line: &str) -> Option<usize> {
    line.strip_prefix("reverse ")?.parse::<usize>().ok()?.checked_sub(1)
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
        _ => panic!("no such operation: {line}"),
    }
}

pub(crate) fn books(lines: &[&str]) -> Clerk {
    let mut clerk = Clerk::default();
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
