//! The `log` command: the entries, or the pending updates.

use std::future::ready;
use std::pin::pin;

use clap::Args;
use futures::{Stream, TryStreamExt};
use lockstep_client::{
    Client, Consistency, Entry, EntryFilter, Error, PendingUpdate, Tag, UpdateId,
};

use super::races;
use crate::failure::Failure;
use crate::fetch;
use crate::output::Output;
use crate::render::entry;

#[derive(Args)]
pub(crate) struct Log {
    /// The first index to show
    #[arg(long, value_name = "INDEX", default_value_t = 1)]
    from: u64,
    /// Go on to show new entries as they come
    #[arg(long, short)]
    follow: bool,
    /// Show the updates that this replica has received and not yet applied. With --follow, show
    /// each as it arrives, and again when it is final
    #[arg(long, conflicts_with = "from")]
    pending: bool,
    /// Show only the updates on this account that were concurrent with another on it
    #[arg(long, value_name = "ACCOUNT", conflicts_with_all = ["follow", "pending"])]
    races: Option<String>,
    /// Show only the updates with this tag
    #[arg(long, value_name = "KEY=VALUE", conflicts_with_all = ["races", "pending"])]
    tag: Option<Tag>,
    /// Show only the updates that name this one: a hold's captures, or a payment's refunds
    #[arg(long, value_name = "ID", conflicts_with_all = ["races", "pending"])]
    about: Option<UpdateId>,
}

impl Log {
    pub(super) async fn run(self, client: &Client, output: Output) -> Result<(), Failure> {
        let mut filter = EntryFilter::default();
        (filter.tag, filter.about) = (self.tag.clone(), self.about.clone());
        match self {
            Self { races: Some(account), from, .. } => {
                races::list(client, &account, from, output).await
            }
            Self { pending: true, follow: true, .. } => {
                print_pending(client.watch_pending().await?, output).await
            }
            Self { pending: true, .. } => print_pending(client.pending().await?, output).await,
            Self { follow: true, from, .. } => {
                let wanted =
                    client.watch_entries(from).try_filter(|entry| ready(filter.admits(entry)));
                print_entries(wanted, output).await
            }
            Self { from, .. } => {
                let wanted =
                    fetch::entries_with(client, filter, from..=u64::MAX, Consistency::Stale);
                print_entries(wanted.await?, output).await
            }
        }
    }
}

async fn print_entries(
    entries: impl Stream<Item = Result<Entry, Error>>,
    output: Output,
) -> Result<(), Failure> {
    let mut entries = pin!(entries);
    output.unless_json(entry::heading())?;
    while let Some(next) = entries.try_next().await? {
        print_entry(&next, output)?;
    }
    Ok(())
}

async fn print_pending(
    updates: impl Stream<Item = Result<PendingUpdate, Error>>,
    output: Output,
) -> Result<(), Failure> {
    let mut updates = pin!(updates);
    let advice =
        || "`lockstep lookup ID` tells what became of those that were still pending.".into();
    output.unless_json(entry::heading())?;
    while let Some(next) =
        updates.try_next().await.map_err(|error| Failure::from(error).advise(advice))?
    {
        match output.is_json {
            true => output.line(entry::pending_json(&next))?,
            false => output.line(entry::pending_text(&next))?,
        }
    }
    Ok(())
}

fn print_entry(entry: &Entry, output: Output) -> Result<(), Failure> {
    if output.is_json { output.line(entry::json(entry)) } else { output.line(entry::text(entry)) }
}
