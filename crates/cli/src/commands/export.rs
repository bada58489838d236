//! The `export` command: the whole log, in formats that other programs read.

use std::pin::pin;

use clap::{Args, ValueEnum};
use futures::TryStreamExt;
use lockstep_client::{Client, Entry, Posting};

use crate::failure::Failure;
use crate::fetch;
use crate::options::Freshness;
use crate::output::Output;
use crate::render::outcome::posting_json;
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
        let mut write = |more: String| {
            text += &more;
            let is_full = text.len() >= BUFFER_BYTES;
            if is_full { output.document(&std::mem::take(&mut text)) } else { Ok(()) }
        };
        while let Some(next) = entries.try_next().await? {
            let (start, end) = self.format.around_omitted(&next);
            write(start)?;
            let mut omitted = pin!(fetch::omitted_postings(client, &next));
            while let Some(page) = omitted.try_next().await? {
                write(self.format.omitted(&next, &page))?;
            }
            write(end)?;
        }
        output.document(&text)
    }
}

impl Format {
    /// The text that comes before an entry's omitted postings, and the text that comes after them.
    fn around_omitted(self, entry: &Entry) -> (String, String) {
        match self {
            Self::Csv => (spreadsheet::first_rows(entry), String::new()),
            Self::Hledger => (journal::transaction(entry), String::new()),
            Self::Jsonl => {
                let (start, end) = entry::json_around_omitted(entry);
                (printable(start), printable(end) + "\n")
            }
        }
    }

    /// The text for some of an entry's omitted postings.
    fn omitted(self, entry: &Entry, postings: &[Posting]) -> String {
        match self {
            Self::Csv => spreadsheet::rows(entry, postings, ""),
            Self::Hledger => journal::postings(postings),
            Self::Jsonl => {
                postings.iter().map(|it| printable(format_args!(",{}", posting_json(it)))).collect()
            }
        }
    }
}
