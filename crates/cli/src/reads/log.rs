//! The log, and what is on its way into it.

use std::pin::pin;

use clap::Args;
use futures::{Stream, TryStreamExt};
use lockstep_client::{Client, Consistency, Entry, Error, PendingUpdate};
use serde_json::{Map, json};

use super::{entry, races, stretch};
use crate::failure::Failure;
use crate::output::Output;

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
}

impl Log {
    pub(super) async fn run(self, client: &Client, output: Output) -> Result<(), Failure> {
        match self {
            Self { races: Some(account), from, .. } => {
                races::list(client, &account, from, output).await
            }
            Self { pending: true, follow: true, .. } => {
                print_pending(client.watch_pending().await?, output).await
            }
            Self { pending: true, .. } => print_pending(client.pending().await?, output).await,
            Self { follow: true, from, .. } => {
                print_entries(client.watch_entries(from), output).await
            }
            Self { from, .. } => {
                print_entries(stretch(client, from..=u64::MAX, Consistency::Stale).await?, output)
                    .await
            }
        }
    }
}

async fn print_entries(
    entries: impl Stream<Item = Result<Entry, Error>>,
    output: Output,
) -> Result<(), Failure> {
    let mut entries = pin!(entries);
    entry::print_heading(output)?;
    while let Some(next) = entries.try_next().await? {
        entry::print(&next, output)?;
    }
    Ok(())
}

async fn print_pending(
    news: impl Stream<Item = Result<PendingUpdate, Error>>,
    output: Output,
) -> Result<(), Failure> {
    let mut news = pin!(news);
    let advice =
        || "`lockstep lookup ID` tells what became of those that were still pending.".into();
    entry::print_heading(output)?;
    while let Some(next) =
        news.try_next().await.map_err(|error| Failure::from(error).advise(advice))?
    {
        print_news(&next, output)?;
    }
    Ok(())
}

fn print_news(news: &PendingUpdate, output: Output) -> Result<(), Failure> {
    let (outcome, index, rejection) = (news.stage.as_str(), news.index, news.rejection.as_ref());
    let (id, update) = (news.id.as_str(), news.update.as_ref());
    if !output.is_json {
        let why = rejection.map(|rejection| format!(": {rejection}")).unwrap_or_default();
        let (stamp, story) =
            (entry::stamp(news.lamport, &news.origin), entry::story(update) + &why);
        let index = index.map_or("-".into(), |index| index.to_string());
        return output.line(entry::columns(index, &stamp, outcome, id, &story));
    }
    let mut line = Map::from_iter([("index".into(), json!(index)), ("id".into(), json!(id))]);
    entry::add_update(&mut line, update, (&[], None));
    let why = rejection
        .iter()
        .flat_map(|it| [("reason", json!(it.reason)), ("message", json!(it.message))]);
    let place = [
        ("origin", json!(news.origin)),
        ("lamport", json!(news.lamport)),
        ("vector", json!(news.vector)),
        ("epoch", json!(news.epoch)),
    ];
    let rest = [("outcome", json!(outcome))].into_iter().chain(why).chain(place);
    line.extend(rest.map(|(key, value)| (key.into(), value)));
    output.line(json!(line))
}
