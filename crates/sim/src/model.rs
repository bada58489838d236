//! A second ledger, in cents, that shares no logic with the real one.

use std::collections::BTreeMap;

use lockstep_ledger::{Currency, Invalid, Operation, Update};
use rand::{Rng, RngExt};

const ACCOUNTS: [&str; 4] = ["a", "b", "c", "d"];

/// Something that a client asks for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Action {
    /// Opens an account with this overdraft.
    Open(&'static str, i128),
    /// Adds to an account.
    Deposit(&'static str, i128),
    /// Takes from an account.
    Withdraw(&'static str, i128),
    /// Moves from the first account to the second.
    Transfer(&'static str, &'static str, i128),
    /// Pays this many hundredths of a percent.
    Interest(&'static str, i128),
}

impl Action {
    /// Any action on a few accounts. Many will be rejected, and the order nearly always matters.
    pub fn random(rng: &mut impl Rng) -> Self {
        let at = rng.random_range(0..ACCOUNTS.len());
        let (account, other) = (ACCOUNTS[at], ACCOUNTS[(at + 1) % ACCOUNTS.len()]);
        let cents = rng.random_range(1..20_000);
        match rng.random_range(0..10) {
            0 | 1 => Self::Open(account, cents / 2),
            2..=4 => Self::Deposit(account, cents),
            5 | 6 => Self::Withdraw(account, cents),
            7 | 8 => Self::Transfer(account, other, cents),
            _ => Self::Interest(account, rng.random_range(-300..300)),
        }
    }

    /// The same thing, for the real ledger.
    pub fn update(self, id: &str) -> Update {
        let text = |n: i128| {
            format!("{}{}.{:02}", if n < 0 { "-" } else { "" }, n.abs() / 100, n.abs() % 100)
        };
        let build = || -> Result<Update, Invalid> {
            let operation = match self {
                Self::Open(account, limit) => {
                    Operation::open(account, Currency::new("USD", None)?, &text(limit))
                }
                Self::Deposit(account, cents) => Operation::deposit(account, text(cents).parse()?),
                Self::Withdraw(account, cents) => {
                    Operation::withdraw(account, text(cents).parse()?)
                }
                Self::Transfer(from, to, cents) => {
                    Operation::transfer(from, to, text(cents).parse()?)
                }
                Self::Interest(account, rate) => {
                    Operation::interest(account, format!("{}%", text(rate)).parse()?)
                }
            };
            Ok(Update::new(id.parse()?, operation?))
        };
        build().expect("a valid action")
    }
}

/// The customers' accounts.
#[derive(Clone, Debug, Default)]
pub struct Model {
    balances: BTreeMap<&'static str, i128>,
    overdrafts: BTreeMap<&'static str, i128>,
}

impl Model {
    /// Carries out `action` if it can, and tells whether it did.
    pub fn apply(&mut self, action: Action) -> bool {
        let changes = match action {
            Action::Open(account, _) if self.balances.contains_key(account) => return false,
            Action::Open(account, overdraft) => {
                self.balances.insert(account, 0);
                self.overdrafts.insert(account, overdraft);
                return true;
            }
            Action::Deposit(account, cents) => vec![(account, cents)],
            Action::Withdraw(account, cents) => vec![(account, -cents)],
            Action::Transfer(from, to, cents) => vec![(from, -cents), (to, cents)],
            Action::Interest(account, rate) => {
                let exact =
                    self.balances.get(account).map_or(0, |&balance| balance.max(0) * rate.abs());
                let half_up = (exact + 5_000) / 10_000;
                let is_odd_tie = exact % 10_000 == 5_000 && half_up % 2 == 1;
                vec![(account, (half_up - i128::from(is_odd_tie)) * rate.signum())]
            }
        };
        let is_allowed = changes.iter().all(|(account, change)| {
            self.balances
                .get(account)
                .is_some_and(|balance| balance + change >= -self.overdrafts[account])
        });
        if is_allowed {
            for (account, change) in changes {
                self.balances.entry(account).and_modify(|balance| *balance += change);
            }
        }
        is_allowed
    }

    /// Each open account's balance, in cents.
    pub fn balances(&self) -> &BTreeMap<&'static str, i128> {
        &self.balances
    }
}
