//! The commands that change plans, enrolments and the calendar.

use clap::{Args, Subcommand};
use lockstep_client::{Compounding, Date, DayCount, Invalid, Operation, Scope, Terms, Tier};

use crate::options::UpdateOptions;
use crate::parse::numbers::number_argument;

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Make a plan of interest, or replace its terms from a day on
    Plan {
        plan: String,
        /// The first day of these terms, such as 2024-01-01
        #[arg(long, value_name = "DATE")]
        from: Date,
        #[command(flatten)]
        terms: TermsArguments,
        #[command(flatten)]
        options: UpdateOptions,
    },
    /// Put accounts in a plan from a day on, or move them to it
    #[command(
        override_usage = "lockstep enrol [OPTIONS] <PLAN> --from <DATE> <ACCOUNT|--prefix <TEXT>>"
    )]
    Enrol {
        plan: String,
        /// The first day that earns in the plan
        #[arg(long, value_name = "DATE")]
        from: Date,
        #[command(flatten)]
        scope: ScopeArguments,
        #[command(flatten)]
        options: UpdateOptions,
    },
    /// Take accounts off their plans from a day on
    Unenrol {
        /// The first day that earns nothing
        #[arg(long, value_name = "DATE")]
        from: Date,
        #[command(flatten)]
        scope: ScopeArguments,
        #[command(flatten)]
        options: UpdateOptions,
    },
    /// Close all days through one that has ended, for good. Nothing can then be dated on them
    ClosePeriod {
        /// The last day to close, such as 2023-12-31
        #[arg(value_name = "DATE")]
        through: Date,
        #[command(flatten)]
        options: UpdateOptions,
    },
    /// Set the time zone in which the ledger's days begin and end
    TimeZone {
        /// A name from the IANA database, such as Europe/Prague
        zone: String,
        #[command(flatten)]
        options: UpdateOptions,
    },
}

#[derive(Args)]
pub(crate) struct TermsArguments {
    /// The yearly rate on a balance above zero, with its % sign, such as 5% or -0.5%
    #[arg(long, allow_hyphen_values = true, value_parser = number_argument)]
    rate: String,
    /// The yearly rate that a balance below zero is charged
    #[arg(long, value_name = "RATE", default_value = "0%", allow_hyphen_values = true, value_parser = number_argument)]
    overdraft_rate: String,
    /// Another rate above an amount, such as 2500=5.5%. Give the lowest tier first
    #[arg(long, value_name = "AMOUNT=RATE", allow_hyphen_values = true, value_parser = tier)]
    tier: Vec<Tier>,
    /// Pay a tier's rate only on the part of the balance above its amount, and not on all of it
    #[arg(long, requires = "tier")]
    banded: bool,
    /// What share of a year a day is: act/365, act/360, act/act or 30e/360
    #[arg(long, value_name = "NAME", default_value_t)]
    day_count: DayCount,
    /// When interest begins to earn interest: daily, monthly, quarterly or yearly
    #[arg(long, value_name = "WHEN", default_value_t)]
    compounding: Compounding,
}

#[derive(Args)]
#[group(required = true, multiple = false)]
pub(crate) struct ScopeArguments {
    account: Option<String>,
    /// Every account whose name begins with this, whenever it is opened
    #[arg(long, value_name = "TEXT")]
    prefix: Option<String>,
}

impl Command {
    pub(super) fn parse(self) -> Result<(Operation, UpdateOptions), Invalid> {
        Ok(match self {
            Self::Plan { plan, from, terms, options } => {
                (Operation::plan(&plan, from, terms.parse()?)?, options)
            }
            Self::Enrol { plan, from, scope, options } => {
                (Operation::enrol(&plan, from, scope.parse()?)?, options)
            }
            Self::Unenrol { from, scope, options } => {
                (Operation::unenrol(from, scope.parse()?), options)
            }
            Self::ClosePeriod { through, options } => (Operation::close_period(through), options),
            Self::TimeZone { zone, options } => (Operation::time_zone(&zone)?, options),
        })
    }
}

impl TermsArguments {
    fn parse(self) -> Result<Terms, Invalid> {
        let overdraft_rate =
            self.overdraft_rate.parse().map_err(|it: Invalid| it.in_field("overdraft_rate"));
        Ok(Terms::new(self.rate.parse()?)?
            .with_overdraft_rate(overdraft_rate?)?
            .with_tiers(self.tier, self.banded)?
            .with_day_count(self.day_count)
            .with_compounding(self.compounding))
    }
}

impl ScopeArguments {
    fn parse(self) -> Result<Scope, Invalid> {
        match self.account {
            Some(account) => Scope::of_account(&account),
            None => Scope::of_prefix(&self.prefix.unwrap_or_default()),
        }
    }
}

fn tier(text: &str) -> Result<Tier, String> {
    let (above, rate) = text.split_once('=').ok_or("it must be AMOUNT=RATE, such as 2500=5.5%")?;
    Tier::new(&number_argument(above)?, &number_argument(rate)?)
        .map_err(|invalid| invalid.to_string())
}
