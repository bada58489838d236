//! The commands that submit one update.

use clap::{Args, Subcommand};
use lockstep_client::{
    Amount, Client, Currency, Invalid, Operation, Posting, Receipt, Rejection, Update, new_id,
};
use serde_json::{Map, Value, json};

use crate::failure::Failure;
use crate::node::stop_signal;
use crate::output::{Output, shell_word};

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
        #[arg(long, value_name = "LIMIT", default_value = "0", allow_negative_numbers = true)]
        overdraft: String,
        #[command(flatten)]
        label: Label,
    },
    /// Put money into an account
    Deposit {
        account: String,
        #[command(flatten)]
        sum: Sum,
        #[command(flatten)]
        label: Label,
    },
    /// Take money out of an account
    Withdraw {
        account: String,
        #[command(flatten)]
        sum: Sum,
        #[command(flatten)]
        label: Label,
    },
    /// Move money from one account to another
    Transfer {
        from: String,
        to: String,
        #[command(flatten)]
        sum: Sum,
        #[command(flatten)]
        label: Label,
    },
    /// Pay interest on an account's balance
    Interest {
        account: String,
        /// A percentage with its sign, such as 1% or -0.5%
        #[arg(allow_hyphen_values = true)]
        rate: String,
        #[command(flatten)]
        label: Label,
    },
}

#[derive(Args)]
pub(crate) struct Sum {
    /// A plain decimal number, such as 5.25
    #[arg(allow_negative_numbers = true)]
    amount: String,
    /// Refuse unless the account is in this currency
    #[arg(long, value_name = "CODE")]
    currency: Option<String>,
}

impl Sum {
    fn parse(&self) -> Result<Amount, Invalid> {
        Amount::parse(&self.amount, self.currency.as_deref().unwrap_or_default())
    }
}

#[derive(Args)]
pub(crate) struct Label {
    /// The idempotency key: an id takes effect once [default: a new one]
    #[arg(long, value_name = "KEY")]
    id: Option<String>,
    /// A note to keep with the update
    #[arg(long, value_name = "TEXT")]
    memo: Option<String>,
}

impl Command {
    pub(crate) async fn run(self, client: &Client, output: Output) -> Result<(), Failure> {
        let update = self.update()?;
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
        let receipt =
            answer.map_err(|failure| failure.advise(|| rerun("may still be applied.")))?;
        let place = format!("index {}, id {}", receipt.index, receipt.id);
        match &receipt.rejection {
            None => output
                .either(receipt_json(&receipt), describe(&update, &receipt, &place))
                .map_err(|failure| failure.advise(|| rerun("has a result."))),
            Some(rejection) => {
                if output.is_json {
                    // The exit status has to say "refused" even if nobody reads this.
                    let _ = output.line(receipt_json(&receipt));
                }
                Err(Failure::Refused(format!("{rejection}\nNothing changed ({place}).")))
            }
        }
    }

    fn update(self) -> Result<Update, Invalid> {
        let (operation, label) = match self {
            Self::Open { account, currency, scale, overdraft, label } => {
                (Operation::open(&account, Currency::new(&currency, scale)?, &overdraft)?, label)
            }
            Self::Deposit { account, sum, label } => {
                (Operation::deposit(&account, sum.parse()?)?, label)
            }
            Self::Withdraw { account, sum, label } => {
                (Operation::withdraw(&account, sum.parse()?)?, label)
            }
            Self::Transfer { from, to, sum, label } => {
                (Operation::transfer(&from, &to, sum.parse()?)?, label)
            }
            Self::Interest { account, rate, label } => {
                (Operation::interest(&account, rate.parse()?)?, label)
            }
        };
        let id = label.id.map_or_else(|| Ok(new_id()), |id| id.parse())?;
        Ok(Update::new(id, operation).with_memo(label.memo.unwrap_or_default().parse()?))
    }
}

fn describe(update: &Update, receipt: &Receipt, place: &str) -> String {
    let (state, verb) =
        if receipt.repeated { ("already applied", "had") } else { ("applied", "has") };
    let mut text = format!("{state}: {} ({place})", update.operation);
    for Posting { account, balance, currency, .. } in &receipt.postings {
        if !account.is_counter_account() {
            text += &format!("\n{account} {verb} {balance} {currency}");
        }
    }
    text
}

fn receipt_json(receipt: &Receipt) -> Value {
    let mut json = Map::new();
    json.insert("id".into(), receipt.id.as_str().into());
    json.insert("index".into(), receipt.index.into());
    add_outcome(&mut json, receipt.rejection.as_ref(), &receipt.postings);
    json.insert("repeated".into(), receipt.repeated.into());
    json.into()
}

/// Adds the fields that receipts and log lines share.
pub(crate) fn add_outcome(
    json: &mut Map<String, Value>,
    rejection: Option<&Rejection>,
    postings: &[Posting],
) {
    json.insert("outcome".into(), outcome(rejection).into());
    if let Some(rejection) = rejection {
        json.insert("reason".into(), rejection.reason.as_str().into());
        json.insert("message".into(), rejection.message.as_str().into());
    }
    let posting = |posting: &Posting| {
        json!({
            "account": posting.account.as_str(),
            "currency": posting.currency.as_str(),
            "amount": posting.amount.to_string(),
            "balance": posting.balance.to_string(),
        })
    };
    json.insert("postings".into(), postings.iter().map(posting).collect());
}

pub(crate) fn outcome(rejection: Option<&Rejection>) -> &'static str {
    if rejection.is_some() { "rejected" } else { "applied" }
}
