//! The commands that submit one update.

use std::time::Duration;

use clap::{ArgGroup, Args, Subcommand};
use lockstep_client::{
    Amount, Client, Currency, Invalid, Leg, Operation, Receipt, Selection, Update,
};

use crate::failure::Failure;
use crate::options::{FenceOptions, PostingOptions, UpdateOptions};
use crate::output::Output;
use crate::parse::numbers::number_argument;
use crate::parse::times::positive_duration;
use crate::render::receipt;
use crate::render::text::shell_word;
use crate::signals::stop_signal;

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
    /// Put money into an account
    Deposit {
        account: String,
        #[command(flatten)]
        amount: AmountArguments,
        #[command(flatten)]
        options: PostingOptions,
    },
    /// Take money out of an account
    Withdraw {
        account: String,
        #[command(flatten)]
        amount: AmountArguments,
        #[command(flatten)]
        options: PostingOptions,
    },
    /// Move money from one account to another
    Transfer {
        from: String,
        to: String,
        #[command(flatten)]
        amount: AmountArguments,
        #[command(flatten)]
        options: PostingOptions,
    },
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
    /// Make several postings, all or none
    Transact {
        /// Such as alice=-10.00 bob=9.50 fees=0.50USD. Each currency must sum to zero
        #[arg(value_name = "ACCOUNT=AMOUNT", required = true, value_parser = leg)]
        legs: Vec<Leg>,
        #[command(flatten)]
        options: PostingOptions,
    },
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
    /// Pay all or part of a hold, and free the rest
    Capture {
        /// The hold's id
        hold: String,
        /// How much [default: all]
        #[arg(allow_negative_numbers = true, value_parser = number_argument)]
        amount: Option<String>,
        #[command(flatten)]
        options: PostingOptions,
    },
    /// Free a hold
    Release {
        /// The hold's id
        hold: String,
        #[command(flatten)]
        options: UpdateOptions,
    },
    /// Post the opposite of an earlier update, which can be done once
    Reverse {
        /// That update's id
        #[arg(value_name = "ID")]
        of: String,
        #[command(flatten)]
        options: PostingOptions,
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
    /// Close an empty account, for good
    Close {
        account: String,
        #[command(flatten)]
        options: UpdateOptions,
    },
    /// End a request for a lock by hand, which fences its holder out
    Unlock {
        /// The request's id, as `lockstep locks` shows it
        request: String,
        #[command(flatten)]
        options: UpdateOptions,
    },
}

#[derive(Args)]
pub(crate) struct AmountArguments {
    /// Such as 1234.50, 1,234.50 or 1234,50
    #[arg(allow_negative_numbers = true, value_parser = number_argument)]
    amount: String,
    /// Refuse unless the account is in this currency
    #[arg(long, value_name = "CODE")]
    currency: Option<String>,
}

impl AmountArguments {
    fn parse(&self) -> Result<Amount, Invalid> {
        Amount::parse(&self.amount, self.currency.as_deref().unwrap_or_default())
    }
}

impl Command {
    pub(super) async fn run(self, client: &Client, output: Output) -> Result<(), Failure> {
        let (operation, options) = match self {
            Self::Open { account, currency, scale, overdraft, options } => {
                (Operation::open(&account, Currency::new(&currency, scale)?, &overdraft)?, options)
            }
            Self::Deposit { account, amount, options } => {
                (Operation::deposit(&account, amount.parse()?)?, options.into())
            }
            Self::Withdraw { account, amount, options } => {
                (Operation::withdraw(&account, amount.parse()?)?, options.into())
            }
            Self::Transfer { from, to, amount, options } => {
                (Operation::transfer(&from, &to, amount.parse()?)?, options.into())
            }
            Self::Interest { account, rate, options } => {
                (Operation::interest(&account, rate.parse()?)?, options.into())
            }
            Self::InterestRun { rate, period, currency, prefix, options } => {
                let accounts =
                    Selection::new(&currency.unwrap_or_default(), &prefix.unwrap_or_default())?;
                (Operation::interest_run(&period, accounts, rate.parse()?)?, options.into())
            }
            Self::Transact { legs, options } => (Operation::transact(legs)?, options.into()),
            Self::Hold { account, amount, to, expires_in, options } => {
                (Operation::hold(&account, to.as_deref(), amount.parse()?, expires_in)?, options)
            }
            Self::Capture { hold, amount, options } => (
                Operation::capture(&hold, amount.map(|part| part.parse()).transpose()?)?,
                options.into(),
            ),
            Self::Release { hold, options } => (Operation::release(&hold)?, options),
            Self::Reverse { of, options } => (Operation::reverse(&of)?, options.into()),
            Self::Overdraft { account, limit, options } => {
                (Operation::overdraft(&account, &limit)?, options)
            }
            Self::Close { account, options } => (Operation::close(&account)?, options),
            Self::Unlock { request, options } => (Operation::unlock(&request)?, options),
        };
        submit(options.update(operation)?, client, output).await
    }
}

/// Submits one update, and shows its receipt.
pub(super) async fn submit(
    (update, fencing): (Update, FenceOptions),
    client: &Client,
    output: Output,
) -> Result<(), Failure> {
    let client = fencing.pin_history(client.clone())?;
    let rerun = |state: &str| {
        let id = shell_word(update.id.as_str());
        format!(
            "The update {state} To find out without applying it twice, run it again with\n--id {id}"
        )
    };
    let interrupt = stop_signal()?;
    let answer = tokio::select! {
        answer = client.submit(&update) => answer.map_err(Failure::from),
        () = interrupt => Err(Failure::Unavailable("interrupted".into())),
    };
    let receipt = answer.map_err(|failure| failure.advise(|| rerun("may still be applied.")))?;
    fail_if_rejected(&receipt, output)?;
    output
        .either(receipt::json(&receipt), receipt::applied_text(&update, &receipt))
        .map_err(|failure| failure.advise(|| rerun("has a result.")))
}

pub(super) fn fail_if_rejected(receipt: &Receipt, output: Output) -> Result<(), Failure> {
    let Some(rejection) = &receipt.rejection else { return Ok(()) };
    if output.is_json {
        // The exit status has to say "refused" even if nobody reads this.
        let _ = output.line(receipt::json(receipt));
    }
    Err(Failure::Refused(receipt::rejected_text(receipt, rejection)))
}

/// Parses `ACCOUNT=AMOUNT`. The amount may end in a currency's code.
fn leg(text: &str) -> Result<Leg, String> {
    let (account, money) = text.rsplit_once('=').ok_or("it must be ACCOUNT=AMOUNT")?;
    let (amount, currency) = money.split_at(money.find(char::is_alphabetic).unwrap_or(money.len()));
    Leg::new(account, &number_argument(amount)?, currency).map_err(|invalid| invalid.to_string())
}
