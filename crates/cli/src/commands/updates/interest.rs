//! The commands that pay a percentage of the balance as it stands.

use clap::{ArgGroup, Subcommand};
use lockstep_client::{Invalid, Operation, Selection};

use crate::options::{PostingOptions, UpdateOptions};
use crate::parse::numbers::number_argument;

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Pay interest on an account's balance
    Interest {
        account: String,
        /// A percentage with its % sign, such as 1% or -0.5%
        #[arg(allow_hyphen_values = true, value_parser = number_argument)]
        rate: String,
        #[command(flatten)]
        options: PostingOptions,
    },
    /// Pay interest on all accounts of a currency or a name prefix, once for a period
    #[command(group = ArgGroup::new("accounts").required(true).multiple(true))]
    InterestRun {
        /// A percentage with its % sign, such as 1% or -0.5%
        #[arg(allow_hyphen_values = true, value_parser = number_argument)]
        rate: String,
        /// A name such as 2026-11. No account is paid twice for it
        #[arg(long, value_name = "NAME")]
        period: String,
        /// Only accounts in this currency
        #[arg(long, value_name = "CODE", group = "accounts")]
        currency: Option<String>,
        /// Only accounts whose names begin with this
        #[arg(long, value_name = "TEXT", group = "accounts")]
        prefix: Option<String>,
        #[command(flatten)]
        options: PostingOptions,
    },
}

impl Command {
    pub(super) fn parse(self) -> Result<(Operation, UpdateOptions), Invalid> {
        Ok(match self {
            Self::Interest { account, rate, options } => {
                (Operation::interest(&account, rate.parse()?)?, options.into())
            }
            Self::InterestRun { rate, period, currency, prefix, options } => {
                let accounts =
                    Selection::new(&currency.unwrap_or_default(), &prefix.unwrap_or_default())?;
                (Operation::interest_run(&period, accounts, rate.parse()?)?, options.into())
            }
        })
    }
}
