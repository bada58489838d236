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
            Self::Log { from, follow: false } => list_log(client, from, output).await,
            Self::Log { from, follow: true } => follow_log(client, from, output).await,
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

/// Lists up to what is applied when it begins, so that it ends even under load.
async fn list_log(client: &Client, mut from: u64, output: Output) -> Result<(), Failure> {
    let mut page = client.entries(from, Consistency::Stale).await?;
    let last = page.applied;
    entry::print_heading(output)?;
    loop {
        for entry in page.entries.iter().take_while(|entry| entry.index <= last) {
            entry::print(entry, output)?;
            from = entry.index + 1;
        }
        if page.entries.is_empty() || from > last {
            return Ok(());
        }
        page = client.entries(from, Consistency::AfterIndex(last)).await?;
    }
}

async fn follow_log(client: &Client, from: u64, output: Output) -> Result<(), Failure> {
    entry::print_heading(output)?;
    let mut feed = pin!(client.watch(from));
    while let Some(next) = feed.try_next().await? {
        entry::print(&next, output)?;
    }
    Ok(())
}
