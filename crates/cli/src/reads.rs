//! The commands that read balances and the log.

mod entry;

use std::pin::pin;

use clap::{Args, Subcommand};
use futures::TryStreamExt;
use lockstep_client::{Account, Client, Consistency, Error};
use serde_json::{Value, json};

use crate::failure::Failure;
use crate::output::{Output, note, table};

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Show an account's balance
    Balance {
        account: String,
        #[command(flatten)]
        freshness: Freshness,
    },
    /// List every account and its balance
    Accounts {
        #[command(flatten)]
        freshness: Freshness,
    },
    /// List the updates that a replica has applied or rejected, in their order
    Log {
        /// The first index to show
        #[arg(long, value_name = "INDEX", default_value_t = 1)]
        from: u64,
        /// Go on to show new entries as they come
        #[arg(long, short)]
        follow: bool,
    },
    /// Look up what became of the update with an id
    Lookup {
        id: String,
        #[command(flatten)]
        freshness: Freshness,
    },
}

#[derive(Args)]
#[group(multiple = false)]
pub(crate) struct Freshness {
    /// Answer from one replica alone, even while a member is away
    #[arg(long)]
    stale: bool,
    /// Answer from one replica alone, once it has applied this index
    #[arg(long, value_name = "INDEX")]
    after: Option<u64>,
}

impl Freshness {
    fn consistency(&self) -> Consistency {
        match self.after {
            Some(index) => Consistency::AfterIndex(index),
            None if self.stale => Consistency::Stale,
            None => Consistency::Linearizable,
        }
    }
}

impl Command {
    pub(crate) async fn run(self, client: &Client, output: Output) -> Result<(), Failure> {
        match self {
            Self::Balance { account, freshness } => {
                let account = client
                    .account(&account, freshness.consistency())
                    .await
                    .map_err(suggest_stale)?;
                output.either(
                    account_json(&account),
                    format_args!("{} {}", account.balance, account.currency),
                )
            }
            Self::Accounts { freshness } => accounts(client, freshness.consistency(), output).await,
            Self::Log { from, follow } => log(client, from, follow, output).await,
            Self::Lookup { id, freshness } => {
                let found = client
                    .entry(&id.parse()?, freshness.consistency())
                    .await
                    .map_err(suggest_stale)?;
                entry::print_heading(output)?;
                entry::print(&found, output)
            }
        }
    }
}

fn suggest_stale(error: Error) -> Failure {
    let is_stalled = error.reason() == Some("WAITING_FOR_MEMBERS");
    match Failure::from(error) {
        failure if is_stalled => {
            failure.advise(|| "To read what this replica has applied so far, add --stale.".into())
        }
        failure => failure,
    }
}

async fn accounts(
    client: &Client,
    mut consistency: Consistency,
    output: Output,
) -> Result<(), Failure> {
    let mut rows = vec![["ACCOUNT", "BALANCE", "CURRENCY", "OVERDRAFT"].map(String::from).to_vec()];
    let (mut next, mut span) = (None::<String>, None);
    loop {
        let page = client.accounts(next.as_deref(), consistency).await.map_err(suggest_stale)?;
        for account in &page.accounts {
            span.get_or_insert((account.applied, 0)).1 = account.applied;
            consistency = Consistency::AfterIndex(account.applied);
            if output.is_json {
                output.line(account_json(account))?;
            } else {
                let Account { name, balance, currency, overdraft, .. } = account;
                rows.push(vec![
                    name.to_string(),
                    balance.to_string(),
                    currency.to_string(),
                    overdraft.to_string(),
                ]);
            }
        }
        next = page.next;
        if next.is_none() {
            break;
        }
    }
    if let Some((first, last)) = span.filter(|(first, last)| first != last) {
        note(format_args!(
            "note: the ledger went from index {first} to {last} while it was being listed"
        ));
    }
    if output.is_json { Ok(()) } else { output.line(table(rows, &[1, 3])) }
}

fn account_json(account: &Account) -> Value {
    json!({
        "account": account.name.as_str(),
        "currency": account.currency.code().as_str(),
        "balance": account.balance.to_string(),
        "overdraft": account.overdraft.to_string(),
        "applied": account.applied,
    })
}

async fn log(client: &Client, from: u64, follow: bool, output: Output) -> Result<(), Failure> {
    // Stopping at what is applied now lets the listing end under load.
    let last = if follow { u64::MAX } else { client.status().await?.applied };
    entry::print_heading(output)?;
    let mut feed = pin!(client.watch(from));
    for _ in from.max(1)..=last {
        let Some(next) = feed.try_next().await? else { break };
        entry::print(&next, output)?;
    }
    Ok(())
}
