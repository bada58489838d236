//! Submitting a CSV file: one pass to check all of it, and a second to send it.

mod decoding;
mod header;
mod notation;
mod records;
mod rows;
mod sheet;

use std::fs::File;
use std::io;
use std::path::PathBuf;
use std::pin::pin;
use std::sync::mpsc;
use std::time::Instant;

use clap::Args;
use clap::builder::NonEmptyStringValueParser;
use futures::{TryStreamExt, stream};
use indicatif::{ProgressBar, ProgressStyle};
use lockstep_client::{Client, Receipt};
use serde_json::json;

use self::rows::Summary;
use self::sheet::{Form, Sheet};
use crate::connection::Connection;
use crate::failure::Failure;
use crate::lock::Fenced;
use crate::output::{Output, counted, note};

/// Well above what the client keeps unanswered.
const MAX_LINES_IN_FLIGHT: usize = 1 << 16;

#[derive(Args)]
pub(crate) struct Import {
    /// A CSV file with a header row, or - for standard input
    file: PathBuf,
    /// Check the file, and submit nothing
    #[arg(long)]
    dry_run: bool,
    /// Post a file with no ids once more. Under one label, it still counts once
    #[arg(long, value_name = "LABEL", value_parser = NonEmptyStringValueParser::new())]
    again: Option<String>,
    #[command(flatten)]
    form: Form,
    #[command(flatten)]
    fenced: Fenced,
}

#[derive(Default)]
struct Tally {
    applied: u64,
    rejected: u64,
    repeated: u64,
}

impl Import {
    pub(crate) async fn run(self, connection: &Connection, output: Output) -> Result<(), Failure> {
        let name = self.file.display();
        let (sheet, summary) = self.check().map_err(|problems| {
            let lines: String =
                problems.lines().map(|problem| format!("{name}: {problem}\n")).collect();
            Failure::Usage(format!("{lines}Nothing was submitted."))
        })?;
        if self.dry_run {
            let rows = summary.rows;
            return output.either(
                json!({ "rows": rows }),
                format_args!("{rows} rows are in order; none was submitted"),
            );
        }
        self.submit(&connection.client()?.without_postings(), (sheet, summary), output).await
    }

    fn check(&self) -> Result<(Sheet, Summary), String> {
        let sheet = match self.file.to_str() {
            Some("-") => Sheet::open(io::stdin().lock(), &self.form)?,
            _ => {
                Sheet::open(File::open(&self.file).map_err(|error| error.to_string())?, &self.form)?
            }
        };
        let summary = rows::check(&sheet, self.again.as_deref())?;
        if self.again.is_some() && summary.rows_with_ids > 0 {
            return Err("--again is for files with no ids; give these rows new ids instead".into());
        }
        if !sheet.header.extra.is_empty() {
            note(format_args!("note: passing over the columns {:?}", sheet.header.extra));
        }
        Ok((sheet, summary))
    }

    async fn submit(
        &self,
        client: &Client,
        (sheet, summary): (Sheet, Summary),
        output: Output,
    ) -> Result<(), Failure> {
        let (name, began) = (self.file.display(), Instant::now());
        let (line_sender, lines) = mpsc::sync_channel(MAX_LINES_IN_FLIGHT);
        let fence = self.fenced.fence;
        let updates = rows::updates(sheet, summary.id_prefix).map_while(move |(line, update)| {
            line_sender.try_send(line).ok().map(|()| update.with_fence(fence))
        });
        let mut receipts = pin!(client.submit_stream(stream::iter(updates)));

        let (bar, mut tally) = (progress_bar(summary.rows), Tally::default());
        let sent = async {
            while let Some(receipt) = receipts.try_next().await? {
                let line = lines.try_recv().unwrap_or_default();
                if let Some(rejection) = &receipt.rejection {
                    bar.suspend(|| note(format_args!("{name}: line {line}: {rejection}")));
                }
                tally.add(&receipt);
                bar.inc(1);
            }
            Ok::<_, Failure>(())
        };
        let sent = sent.await;
        bar.finish_and_clear();

        let (rows, Tally { applied, rejected, repeated }) = (summary.rows, tally);
        let advice = || {
            let answered = applied + rejected;
            format!(
                "{answered} of {rows} rows were answered. Run the import again: no row takes effect twice."
            )
        };
        sent.map_err(|failure| failure.advise(advice))?;
        if applied + rejected != rows {
            return Err(Failure::Unavailable(format!("the copy of {name} could not be read"))
                .advise(advice));
        }
        let again = if repeated > 0 {
            format!("; {repeated} of those in an earlier run")
        } else {
            String::new()
        };
        let shown = output.either(
            json!({ "rows": rows, "applied": applied, "rejected": rejected, "repeated": repeated }),
            format_args!(
                "{} in {:.2?}: {applied} applied, {rejected} rejected{again}",
                counted(rows, "row"),
                began.elapsed()
            ),
        );
        if repeated == rows && summary.rows_with_ids == 0 && rows > 0 {
            note("Nothing was posted this time. To post the file once more, add --again LABEL.");
        }
        if rejected > 0 {
            return Err(Failure::Refused(format!("{rejected} of {rows} rows were rejected")));
        }
        shown
    }
}

impl Tally {
    fn add(&mut self, receipt: &Receipt) {
        self.applied += u64::from(receipt.rejection.is_none());
        self.rejected += u64::from(receipt.rejection.is_some());
        self.repeated += u64::from(receipt.repeated);
    }
}

fn progress_bar(rows: u64) -> ProgressBar {
    let style = ProgressStyle::with_template("{wide_bar} {human_pos}/{human_len} rows, {eta} left");
    ProgressBar::new(rows).with_style(style.expect("the template is fixed"))
}

#[cfg(test)]
mod tests;
