//! The commands that read balances and the log.

mod balances;
pub(crate) mod entry;
mod statement;

use std::ops::RangeInclusive;
use std::pin::pin;

use clap::{Args, Subcommand};
use futures::{Stream, TryStreamExt};
use lockstep_client::{Client, Consistency, Entry, Error};

use crate::failure::Failure;
use crate::output::Output;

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

pub(crate) fn suggest_stale(error: Error) -> Failure {
    let is_stalled = error.reason() == Some("WAITING_FOR_MEMBERS");
    match Failure::from(error) {
        failure if is_stalled => {
            failure.advise(|| "To read what this replica has applied so far, add --stale.".into())
        }
        failure => failure,
    }
}

async fn list_log(client: &Client, from: u64, output: Output) -> Result<(), Failure> {
    let mut entries = pin!(stretch(client, from..=u64::MAX, Consistency::Stale).await?);
    entry::print_heading(output)?;
    while let Some(next) = entries.try_next().await? {
        entry::print(&next, output)?;
    }
    Ok(())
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

async fn follow_log(client: &Client, from: u64, output: Output) -> Result<(), Failure> {
    entry::print_heading(output)?;
    let mut feed = pin!(client.watch(from));
    while let Some(next) = feed.try_next().await? {
        entry::print(&next, output)?;
    }
    Ok(())
}
