//! The `export` command: the whole log, in formats that other programs read.

use std::pin::pin;

use clap::{Args, ValueEnum};
use futures::TryStreamExt;
use lockstep_client::Client;

use crate::failure::Failure;
use crate::fetch;
use crate::options::Freshness;
use crate::output::Output;
use crate::render::text::printable;
use crate::render::{entry, journal, spreadsheet};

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
    pub(super) async fn run(self, client: &Client, output: Output) -> Result<(), Failure> {
        let indexes = 1..=self.to.unwrap_or(u64::MAX);
        let mut entries =
            pin!(fetch::entries(client, indexes, self.freshness.consistency()).await?);
        let mut text = String::from(match self.format {
            Format::Csv => spreadsheet::HEADER,
            Format::Jsonl => "",
            Format::Hledger => journal::HEADER,
        });
        while let Some(mut next) = entries.try_next().await? {
            fetch::remaining_postings(client, &mut next).await?;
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
