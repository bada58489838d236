//! The commands that read balances, locks and the log.

mod balances;
pub(crate) mod entry;
mod locks;
mod log;
mod races;
mod statement;
mod why;

use std::ops::RangeInclusive;

use clap::{Args, Subcommand};
use futures::Stream;
use lockstep_client::{Client, Consistency, Entry, Error, UpdateId};

use crate::failure::Failure;
use crate::output::Output;

const NOT_FINAL: &str = "note: this is not final. No entry is later than that time yet, so one may \
    still fall within it.";

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Show an account's balance
    Balance(balances::Balance),
    /// List every account and its balance
    Accounts {
        #[command(flatten)]
        freshness: Freshness,
    },
    /// List the open holds
    Holds {
        /// Only those on this account's money
        account: Option<String>,
        #[command(flatten)]
        freshness: Freshness,
    },
    /// List an account's postings, each with the balance after it
    Statement(statement::Statement),
    /// List the updates that a replica has applied or rejected, in their order
    Log(log::Log),
    /// Tell whether one update happened before another, after it, or concurrently
    Why(why::Why),
    /// List who holds each lock, and who waits
    Locks {
        /// Only this lock
        name: Option<String>,
        #[command(flatten)]
        freshness: Freshness,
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
    pub(crate) fn consistency(&self) -> Consistency {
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
            Self::Balance(balance) => balance.run(client, output).await,
            Self::Accounts { freshness } => {
                balances::accounts(client, freshness.consistency(), output).await
            }
            Self::Holds { account, freshness } => {
                balances::holds(client, account.as_deref(), freshness.consistency(), output).await
            }
            Self::Statement(statement) => statement.run(client, output).await,
            Self::Log(log) => log.run(client, output).await,
            Self::Why(why) => why.run(client, output).await,
            Self::Locks { name, freshness } => {
                locks::list(client, name.as_deref(), freshness.consistency(), output).await
            }
            Self::Lookup { id, freshness } => {
                let found = client
                    .entry(&id.parse::<UpdateId>()?, freshness.consistency())
                    .await
                    .map_err(suggest_stale)?;
                entry::print_heading(output)?;
                entry::print(&found, output)
            }
        }
    }
}

pub(crate) fn suggest_stale(error: Error) -> Failure {
    let is_stalled = error.reason() == Some("WAITING_FOR_MEMBERS");
    Failure::from(error)
        .advise_if(is_stalled, "To read what this replica has applied so far, add --stale.")
}

/// The entries at `indexes` that are applied when it begins, so that it ends even under load.
pub(crate) async fn stretch(
    client: &Client,
    indexes: RangeInclusive<u64>,
    consistency: Consistency,
) -> Result<impl Stream<Item = Result<Entry, Error>>, Failure> {
    let mut page = client.entries(*indexes.start(), consistency).await.map_err(suggest_stale)?;
    let last = page.applied.min(*indexes.end());
    Ok(async_stream::try_stream! {
        while let Some(end) = page.entries.last().map(|entry| entry.index) {
            for entry in page.entries.into_iter().take_while(|entry| entry.index <= last) {
                yield entry;
            }
            if end >= last {
                break;
            }
            page = client.entries(end + 1, Consistency::AfterIndex(last)).await?;
        }
    })
}
