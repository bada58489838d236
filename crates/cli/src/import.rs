//! Submitting a CSV file: one pass to check all of it, and a second to send it.

mod records;
mod rows;

use std::fs::File;
use std::io::{self, Seek};
use std::path::{Path, PathBuf};
use std::pin::pin;
use std::sync::mpsc;
use std::time::Instant;

use clap::Args;
use futures::{TryStreamExt, stream};
use indicatif::{ProgressBar, ProgressStyle};
use lockstep_client::{Client, Receipt};
use serde_json::json;

use self::rows::Rows;
use crate::failure::Failure;
use crate::output::{Output, note};

/// Well above what the client keeps unanswered.
const MAX_LINES_IN_FLIGHT: usize = 1 << 16;

#[derive(Args)]
pub(crate) struct Import {
    /// A CSV file with a header row, or - for standard input
    file: PathBuf,
}

#[derive(Default)]
struct Tally {
    applied: u64,
    rejected: u64,
    repeated: u64,
}

impl Import {
    pub(crate) async fn run(self, client: &Client, output: Output) -> Result<(), Failure> {
        let name = self.file.display();
        let bad_file =
            |problem: String| Failure::Usage(format!("{name}: {problem}\nNothing was submitted."));
        let mut file = open(&self.file).map_err(|error| bad_file(error.to_string()))?;
        let summary = rows::check(&file).map_err(bad_file)?;
        file.rewind()?;

        let began = Instant::now();
        let (line_sender, lines) = mpsc::sync_channel(MAX_LINES_IN_FLIGHT);
        let updates =
            Rows::new(file, &summary.id_prefix).map_err(bad_file)?.map_while(move |row| {
                let row = row.ok()?;
                line_sender.try_send(row.line).ok().map(|()| row.update)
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
            format!("; {repeated} had been submitted before")
        } else {
            String::new()
        };
        let shown = output.either(
            json!({ "rows": rows, "applied": applied, "rejected": rejected, "repeated": repeated }),
            format_args!(
                "{rows} rows in {:.2?}: {applied} applied, {rejected} rejected{again}",
                began.elapsed()
            ),
        );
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

/// A private copy of the input. A pipe cannot be read twice, and a file could change in between.
fn open(path: &Path) -> io::Result<File> {
    let mut copy = tempfile::tempfile()?;
    match path.to_str() {
        Some("-") => io::copy(&mut io::stdin().lock(), &mut copy)?,
        _ => io::copy(&mut File::open(path)?, &mut copy)?,
    };
    copy.rewind()?;
    Ok(copy)
}

fn progress_bar(rows: u64) -> ProgressBar {
    let style = ProgressStyle::with_template("{wide_bar} {human_pos}/{human_len} rows, {eta} left");
    ProgressBar::new(rows).with_style(style.expect("the template is fixed"))
}
