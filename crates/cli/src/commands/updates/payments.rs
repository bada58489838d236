//! The commands that pay, and that pay back.

use clap::Subcommand;
use lockstep_client::{Invalid, Leg, Operation, Part};

use super::amount::AmountArguments;
use crate::options::{PaymentOptions, UpdateOptions};
use crate::parse::numbers::number_argument;

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Put money into an account
    Deposit {
        account: String,
        #[command(flatten)]
        amount: AmountArguments,
        #[command(flatten)]
        options: PaymentOptions,
    },
    /// Take money out of an account
    Withdraw {
        account: String,
        #[command(flatten)]
        amount: AmountArguments,
        #[command(flatten)]
        options: PaymentOptions,
    },
    /// Move money from one account to another
    Transfer {
        from: String,
        to: String,
        #[command(flatten)]
        amount: AmountArguments,
        #[command(flatten)]
        options: PaymentOptions,
    },
    /// Make several postings, all or none
    Transact {
        /// Such as alice=-10.00 bob=9.50 fees=0.50USD. Each currency must sum to zero
        #[arg(value_name = "ACCOUNT=AMOUNT", required = true, value_parser = leg)]
        legs: Vec<Leg>,
        #[command(flatten)]
        options: PaymentOptions,
    },
    /// Pay an amount to several accounts, in parts that add up to it exactly
    Split {
        from: String,
        #[command(flatten)]
        amount: AmountArguments,
        /// Such as fees=2.9% fees=0.30 shop=rest. A percentage is of the whole amount, and is
        /// rounded down. `rest` is what the others leave
        #[arg(value_name = "ACCOUNT=SHARE", required = true, value_parser = part)]
        parts: Vec<Part>,
        #[command(flatten)]
        options: PaymentOptions,
    },
    /// Move all that an account has available to another
    Sweep {
        from: String,
        to: String,
        /// How much is to stay available
        #[arg(long, value_name = "AMOUNT", default_value = "0", allow_negative_numbers = true, value_parser = number_argument)]
        leave: String,
        #[command(flatten)]
        options: PaymentOptions,
    },
    /// Pay back a part of a payment. Its refunds together never exceed it
    Refund {
        /// The id of the update that made the payment
        #[arg(value_name = "ID")]
        of: String,
        #[command(flatten)]
        amount: AmountArguments,
        #[command(flatten)]
        options: PaymentOptions,
    },
    /// Post the opposite of an earlier update, which can be done once
    Reverse {
        /// That update's id
        #[arg(value_name = "ID")]
        of: String,
        #[command(flatten)]
        options: PaymentOptions,
    },
}

impl Command {
    pub(super) fn parse(self) -> Result<(Operation, UpdateOptions), Invalid> {
        Ok(match self {
            Self::Deposit { account, amount, options } => {
                (Operation::deposit(&account, amount.parse()?)?, options.into())
            }
            Self::Withdraw { account, amount, options } => {
                (Operation::withdraw(&account, amount.parse()?)?, options.into())
            }
            Self::Transfer { from, to, amount, options } => {
                (Operation::transfer(&from, &to, amount.parse()?)?, options.into())
            }
            Self::Transact { legs, options } => (Operation::transact(legs)?, options.into()),
            Self::Split { from, amount, parts, options } => {
                (Operation::split(&from, amount.parse()?, parts)?, options.into())
            }
            Self::Sweep { from, to, leave, options } => {
                (Operation::sweep(&from, &to, &leave)?, options.into())
            }
            Self::Refund { of, amount, options } => {
                (Operation::refund(&of, amount.parse()?)?, options.into())
            }
            Self::Reverse { of, options } => (Operation::reverse(&of)?, options.into()),
        })
    }
}

/// Parses `ACCOUNT=AMOUNT`. The amount may end in a currency's code.
fn leg(text: &str) -> Result<Leg, String> {
    let (account, money) = text.rsplit_once('=').ok_or("it must be ACCOUNT=AMOUNT")?;
    let (amount, currency) = money.split_at(money.find(char::is_alphabetic).unwrap_or(money.len()));
    Leg::new(account, &number_argument(amount)?, currency).map_err(|invalid| invalid.to_string())
}

/// Parses `ACCOUNT=SHARE`.
fn part(text: &str) -> Result<Part, String> {
    let (account, share) = text.rsplit_once('=').ok_or("it must be ACCOUNT=SHARE")?;
    let part = number_argument(share)?.parse().and_then(|share| Part::new(account, share));
    part.map_err(|invalid| invalid.to_string())
}
