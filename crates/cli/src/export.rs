//! The whole log, in forms that other programs read.

mod journal;
mod spreadsheet;

use std::pin::pin;

use clap::{Args, ValueEnum};
use futures::TryStreamExt;
use lockstep_client::{Client, Entry};

use crate::failure::Failure;
use crate::output::{Output, printable};
use crate::reads::{self, Freshness, entry};

const BUFFER_BYTES: usize = 64 << 10;

#[derive(Clone, Copy, ValueEnum)]
enum Format {
    /// A row for each posting
    Csv,
    /// A line for each entry, as in `log --json`, with all of its postings
    Jsonl,
    /// A journal with a balance assertion for each posting
    Hledger,
}

#[derive(Args)]
pub(crate) struct Export {
    #[arg(long)]
    format: Format,
    /// The last index to export [default: the last that is applied when it begins]
    #[arg(long, value_name = "INDEX")]
    to: Option<u64>,
    #[command(flatten)]
    freshness: Freshness,
}

impl Export {
    pub(crate) async fn run(self, client: &Client, output: Output) -> Result<(), Failure> {
        let indexes = 1..=self.to.unwrap_or(u64::MAX);
        let mut entries =
            pin!(reads::stretch(client, indexes, self.freshness.consistency()).await?);
        let mut text = String::from(match self.format {
            Format::Csv => spreadsheet::HEADER,
            Format::Jsonl => "",
            Format::Hledger => journal::HEADER,
        });
        while let Some(mut next) = entries.try_next().await? {
            complete(client, &mut next).await?;
            text += &match self.format {
                Format::Csv => spreadsheet::rows(&next),
                Format::Jsonl => printable(format_args!("{}\n", entry::json(&next))),
                Format::Hledger => journal::transaction(&next),
            };
            if text.len() >= BUFFER_BYTES {
                output.document(&std::mem::take(&mut text))?;
            }
        }
        output.document(&text)
    }
}

/// Fetches the postings that `entry` came without.
pub(crate) async fn complete(client: &Client, entry: &mut Entry) -> Result<(), Failure> {
    while entry.omitted_postings > 0 {
        let more = client.postings(entry.index, entry.postings.len() as u64).await?.postings;
        let left =
            entry.omitted_postings.checked_sub(more.len() as u64).filter(|_| !more.is_empty());
        let wrong =
            || Failure::Unavailable(format!("the postings of entry {} do not add up", entry.index));
        entry.omitted_postings = left.ok_or_else(wrong)?;
        entry.postings.extend(more);
    }
    Ok(())
}
