//! The commands that open and close accounts, and set what they allow.

use clap::Subcommand;
use lockstep_client::{Currency, Freeze, Invalid, Operation, Tag};

use crate::options::UpdateOptions;
use crate::parse::numbers::number_argument;

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Open an account
    Open {
        account: String,
        /// An ISO 4217 code such as USD, or a unit of your own
        #[arg(long, value_name = "CODE")]
        currency: String,
        /// The number of decimal places, for a unit of your own
        #[arg(long, value_name = "PLACES")]
        scale: Option<u32>,
        /// How far below zero the balance may go, or "unlimited"
        #[arg(long, value_name = "LIMIT", default_value = "0", allow_negative_numbers = true, value_parser = number_argument)]
        overdraft: String,
        #[command(flatten)]
        options: UpdateOptions,
    },
    /// Change how far below zero an account may go
    Overdraft {
        account: String,
        /// An amount, or "unlimited"
        #[arg(allow_negative_numbers = true, value_parser = number_argument)]
        limit: String,
        #[command(flatten)]
        options: UpdateOptions,
    },
    /// Change the highest balance to which payments may take an account
    Ceiling {
        account: String,
        /// An amount, or "unlimited"
        #[arg(allow_negative_numbers = true, value_parser = number_argument)]
        limit: String,
        #[command(flatten)]
        options: UpdateOptions,
    },
    /// Stop payments out of an account, into it, or both
    Freeze {
        account: String,
        /// Only money that would go out
        #[arg(long, conflicts_with = "credits")]
        debits: bool,
        /// Only money that would come in
        #[arg(long)]
        credits: bool,
        #[command(flatten)]
        options: UpdateOptions,
    },
    /// Lift an account's freeze
    Unfreeze {
        account: String,
        #[command(flatten)]
        options: UpdateOptions,
    },
    /// Set tags on an account, by which `accounts --tag` finds it
    Tag {
        account: String,
        /// Such as tier=gold. With nothing after the =, the key is taken off
        #[arg(value_name = "KEY=VALUE", required = true)]
        changes: Vec<Tag>,
        #[command(flatten)]
        options: UpdateOptions,
    },
    /// Close an empty account
    Close {
        account: String,
        #[command(flatten)]
        options: UpdateOptions,
    },
    /// Open a closed account again
    Reopen {
        account: String,
        #[command(flatten)]
        options: UpdateOptions,
    },
}

impl Command {
    pub(super) fn parse(self) -> Result<(Operation, UpdateOptions), Invalid> {
        Ok(match self {
            Self::Open { account, currency, scale, overdraft, options } => {
                (Operation::open(&account, Currency::new(&currency, scale)?, &overdraft)?, options)
            }
            Self::Overdraft { account, limit, options } => {
                (Operation::overdraft(&account, &limit)?, options)
            }
            Self::Ceiling { account, limit, options } => {
                (Operation::ceiling(&account, &limit)?, options)
            }
            Self::Freeze { account, debits, credits, options } => {
                let side = debits.then_some(Freeze::Debits).or(credits.then_some(Freeze::Credits));
                (Operation::freeze(&account, side.unwrap_or(Freeze::Both))?, options)
            }
            Self::Unfreeze { account, options } => (Operation::unfreeze(&account)?, options),
            Self::Tag { account, changes, options } => {
                (Operation::tag(&account, changes.try_into()?)?, options)
            }
            Self::Close { account, options } => (Operation::close(&account)?, options),
            Self::Reopen { account, options } => (Operation::reopen(&account)?, options),
        })
    }
}
