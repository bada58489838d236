//! The actions on holds, refunds, splits and limits that need cluster version 2.

use std::time::Duration;

use lockstep_ledger::{Freeze, Invalid, Operation, Part, Tag};
use rand::{Rng, RngExt};

use super::values::{ACCOUNTS, decimal};

/// Something that a client asks for, and that cluster version 1 lacks. Amounts are in cents.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum PaymentAction {
    /// Gives a hold a new amount, or a new lifetime in milliseconds.
    Adjust(String, Option<i128>, Option<u64>),
    /// Pays a part of a hold, and keeps the rest.
    CapturePart(String, i128),
    /// Pays back a part of a payment.
    Refund(String, i128),
    /// Moves what the first account has available to the second, but for this much.
    Sweep(&'static str, &'static str, i128),
    /// Pays an amount in parts.
    Split(&'static str, i128, Vec<(&'static str, Share)>),
    /// Freezes an account for debits, for credits, or for both.
    Freeze(&'static str, [bool; 2]),
    /// Lifts a freeze.
    Unfreeze(&'static str),
    /// Sets an account's ceiling, or takes it off.
    Ceiling(&'static str, Option<i128>),
    /// Opens a closed account again.
    Reopen(&'static str),
    /// Sets a tag on an account.
    Tag(&'static str, &'static str),
}

/// One account's share of a split.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Share {
    /// This many hundredths of a percent.
    Percent(i128),
    /// This many cents.
    Fixed(i128),
    /// What is left.
    Rest,
}

impl PaymentAction {
    /// An action on these accounts, on this hold or on this payment.
    pub(crate) fn random(
        rng: &mut impl Rng,
        [one, two, three]: [&'static str; 3],
        (hold, payment): (String, String),
    ) -> Self {
        let (cents, limited) = (rng.random_range(1..20_000), ACCOUNTS[rng.random_range(3..5)]);
        let percent = rng.random_range(0..50) * 100 + rng.random_range(0..2) * 33;
        match rng.random_range(0..24) {
            0 | 1 => Self::Adjust(hold, Some(1 + cents / 4), None),
            2 | 3 => Self::Adjust(
                hold,
                rng.random_bool(0.5).then_some(1 + cents / 4),
                Some(rng.random_range(1..1_500)),
            ),
            4..8 => Self::CapturePart(hold, 1 + cents / 12),
            8..13 => Self::Refund(payment, 1 + cents / 3),
            13..16 => Self::Sweep(one, two, rng.random_range(0..2) * cents),
            16 => {
                let fee = Share::Fixed(rng.random_range(0..2) * cents / 4);
                Self::Split(
                    one,
                    cents,
                    vec![(two, Share::Percent(percent)), (three, Share::Rest), (two, fee)],
                )
            }
            17 => {
                let shares = [percent, percent, 10_000 - 2 * percent].map(Share::Percent);
                Self::Split(one, cents, [two, three, two].into_iter().zip(shares).collect())
            }
            18 => Self::Freeze(
                limited,
                [[true, false], [false, true], [true; 2]][rng.random_range(0..3)],
            ),
            19 | 20 => Self::Unfreeze(limited),
            21 => Self::Ceiling(limited, rng.random_bool(0.6).then_some(cents)),
            22 => Self::Reopen(ACCOUNTS[ACCOUNTS.len() - 1]),
            _ => Self::Tag(one, ["k=1", "k=2", "k=", "l=1"][rng.random_range(0..4)]),
        }
    }

    pub(super) fn operation(&self) -> Result<Operation, Invalid> {
        let amount = |cents: i128| decimal(cents).parse();
        match *self {
            Self::Adjust(ref hold, cents, lifetime) => Operation::adjust(
                hold,
                cents.map(amount).transpose()?,
                lifetime.map(Duration::from_millis),
            ),
            Self::CapturePart(ref hold, cents) => Operation::capture_part(hold, amount(cents)?),
            Self::Refund(ref of, cents) => Operation::refund(of, amount(cents)?),
            Self::Sweep(from, to, leave) => Operation::sweep(from, to, &decimal(leave)),
            Self::Split(from, cents, ref parts) => {
                let part = |&(account, share)| {
                    let share = match share {
                        Share::Percent(hundredths) => decimal(hundredths) + "%",
                        Share::Fixed(cents) => decimal(cents),
                        Share::Rest => "rest".into(),
                    };
                    Part::new(account, share.parse()?)
                };
                Operation::split(
                    from,
                    amount(cents)?,
                    parts.iter().map(part).collect::<Result<Vec<_>, _>>()?,
                )
            }
            Self::Freeze(account, [true, false]) => Operation::freeze(account, Freeze::Debits),
            Self::Freeze(account, [false, true]) => Operation::freeze(account, Freeze::Credits),
            Self::Freeze(account, _) => Operation::freeze(account, Freeze::Both),
            Self::Unfreeze(account) => Operation::unfreeze(account),
            Self::Ceiling(account, cents) => {
                Operation::ceiling(account, &cents.map_or("unlimited".into(), decimal))
            }
            Self::Reopen(account) => Operation::reopen(account),
            Self::Tag(account, tag) => {
                Operation::tag(account, vec![tag.parse::<Tag>()?].try_into()?)
            }
        }
    }
}
