//! The commands that make, change and end holds.

use std::time::Duration;

use clap::{ArgGroup, Subcommand};
use lockstep_client::{Invalid, Operation};

use super::amount::AmountArguments;
use crate::options::{PaymentOptions, UpdateOptions};
use crate::parse::numbers::number_argument;
use crate::parse::times::positive_duration;

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Set money aside. The update's id names the hold
    Hold {
        account: String,
        #[command(flatten)]
        amount: AmountArguments,
        /// Who gets what is captured [default: it is withdrawn]
        #[arg(long, value_name = "ACCOUNT")]
        to: Option<String>,
        /// How long the hold lasts, such as 7d [default: until it is captured or released]
        #[arg(long, value_name = "DURATION", value_parser = positive_duration)]
        expires_in: Option<Duration>,
        #[command(flatten)]
        options: UpdateOptions,
    },
    /// Raise, lower or extend a hold
    #[command(group = ArgGroup::new("change").required(true).multiple(true))]
    #[command(
        override_usage = "lockstep adjust [OPTIONS] <HOLD> [AMOUNT] [--expires-in <DURATION>]"
    )]
    Adjust {
        /// The hold's id
        hold: String,
        /// What is held from now on
        #[arg(group = "change", allow_negative_numbers = true, value_parser = new_amount)]
        amount: Option<String>,
        /// How long the hold lasts from now, such as 7d
        #[arg(long, value_name = "DURATION", group = "change", value_parser = positive_duration)]
        expires_in: Option<Duration>,
        #[command(flatten)]
        options: UpdateOptions,
    },
    /// Pay all or part of a hold
    Capture {
        /// The hold's id
        hold: String,
        /// How much [default: all]
        #[arg(allow_negative_numbers = true, value_parser = number_argument)]
        amount: Option<String>,
        /// Keep the rest held, for further captures [default: free it]
        #[arg(long, requires = "amount")]
        keep: bool,
        #[command(flatten)]
        options: PaymentOptions,
    },
    /// Free a hold
    Release {
        /// The hold's id
        hold: String,
        #[command(flatten)]
        options: UpdateOptions,
    },
}

impl Command {
    pub(super) fn parse(self) -> Result<(Operation, UpdateOptions), Invalid> {
        Ok(match self {
            Self::Hold { account, amount, to, expires_in, options } => {
                (Operation::hold(&account, to.as_deref(), amount.parse()?, expires_in)?, options)
            }
            Self::Adjust { hold, amount, expires_in, options } => (
                Operation::adjust(&hold, amount.map(|it| it.parse()).transpose()?, expires_in)?,
                options,
            ),
            Self::Capture { hold, amount, keep, options } => {
                match amount.map(|it| it.parse()).transpose()? {
                    Some(part) if keep => (Operation::capture_part(&hold, part)?, options.into()),
                    amount => (Operation::capture(&hold, amount)?, options.into()),
                }
            }
            Self::Release { hold, options } => (Operation::release(&hold)?, options),
        })
    }
}

/// Someone who writes a sign means a change, and would otherwise get a hold for only that much.
fn new_amount(text: &str) -> Result<String, String> {
    match text.trim_start().starts_with(['+', '-', '−']) {
        true => Err("give the whole amount that is to be held, and not the change".into()),
        false => number_argument(text),
    }
}
