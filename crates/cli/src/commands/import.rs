//! The `import` command: it checks a whole file first, and then submits its rows.

mod export;
mod rows;
mod statement;

use std::fmt::Display;
use std::fs::File;
use std::io;
use std::path::PathBuf;
use std::pin::pin;
use std::sync::mpsc;
use std::time::Duration;

use clap::Args;
use clap::builder::NonEmptyStringValueParser;
use futures::{TryStreamExt, stream};
use indicatif::{ProgressBar, ProgressStyle};
use lockstep_client::{AccountName, Client, Receipt, Update};
use serde_json::json;
use tokio::time::timeout;

use crate::failure::Failure;
use crate::import::counts::RowCounts;
use crate::import::decoding::FileCopy;
use crate::import::earlier::EarlierImport;
use crate::import::export::Export;
use crate::import::options::ReadOptions;
use crate::options::{Connection, FenceOptions};
use crate::output::{Output, note};
use crate::render::text::counted;

/// The room for what is known of rows that are sent and not answered. The client never has nearly this
/// many updates unanswered.
const MAX_ROWS_IN_FLIGHT: usize = 1 << 16;
/// How long a dry run waits for the cluster. This is short, because a dry run also works without a
/// cluster.
const DRY_RUN_TIMEOUT: Duration = Duration::from_secs(2);

const NOTHING_DONE: &str = "Nothing was submitted.";

#[derive(Args)]
pub(crate) struct Import {
    /// A CSV file of updates, a bank's statement, or a ledger's export; - for standard input
    file: PathBuf,
    /// Read the file as a bank's statement of this account. It needs --map, or --mapping
    #[arg(long, value_name = "NAME")]
    account: Option<AccountName>,
    /// Check the file and the decimal places of its amounts, and submit nothing
    #[arg(long)]
    dry_run: bool,
    /// Post a file with no ids once more. Under one label, it still counts once
    #[arg(long, value_name = "LABEL", value_parser = NonEmptyStringValueParser::new())]
    again: Option<String>,
    /// Which file an earlier import of the same rows was, if that cannot be told
    #[arg(long, value_name = "WHICH")]
    earlier: Option<EarlierImport>,
    /// Write the rejected rows to this file, to be mended and imported
    #[arg(long, value_name = "FILE")]
    rejects: Option<PathBuf>,
    /// Take --map, and the other options for reading, from this file
    #[arg(long, value_name = "FILE")]
    mapping: Option<PathBuf>,
    /// Write those options to this file, once they have read the whole file
    #[arg(long, value_name = "FILE")]
    save_mapping: Option<PathBuf>,
    #[command(flatten)]
    options: ReadOptions,
    #[command(flatten)]
    fencing: FenceOptions,
}

impl Import {
    pub(super) async fn run(
        mut self,
        connection: &Connection,
        output: Output,
    ) -> Result<(), Failure> {
        if let Some(path) = &self.mapping {
            let unreadable =
                |problem| Failure::Usage(format!("{}: {problem}\n{NOTHING_DONE}", path.display()));
            self.options = self.options.or_saved(path).map_err(unreadable)?;
        }
        let copy = self.copy().map_err(|problem| self.refusal(&problem))?;
        if let Some(account) = &self.account {
            return self.run_statement((&copy, account), connection, output).await;
        }
        match Export::open(&copy).map_err(|problem| self.refusal(&problem))? {
            Some(export) => self.run_export(&export, connection, output).await,
            None => self.run_rows(copy, connection, output).await,
        }
    }

    fn copy(&self) -> Result<FileCopy, String> {
        match self.file.to_str() {
            Some("-") => FileCopy::new(io::stdin().lock(), self.options.encoding),
            _ => FileCopy::new(
                File::open(&self.file).map_err(|error| error.to_string())?,
                self.options.encoding,
            ),
        }
    }

    fn save(&self, options: &ReadOptions) -> Result<(), Failure> {
        let Some(path) = &self.save_mapping else { return Ok(()) };
        let failure = |error| {
            Failure::Usage(format!(
                "cannot save the mapping in {}: {error}\n{NOTHING_DONE}",
                path.display()
            ))
        };
        options.save(path).map_err(failure)
    }

    /// Submits `updates` in order. `each` gets every receipt, with what came with its update, and may give
    /// words to print about it.
    async fn submit<T: Send>(
        &self,
        client: &Client,
        updates: impl Iterator<Item = (T, Update)> + Send,
        (bar, counts): (&ProgressBar, &mut RowCounts),
        mut each: impl FnMut(T, &Receipt) -> Result<Option<String>, Failure>,
    ) -> Result<(), Failure> {
        let (sender, sent) = mpsc::sync_channel(MAX_ROWS_IN_FLIGHT);
        let fence = self.fencing.fence;
        let updates = updates.map_while(move |(row, update)| {
            sender.try_send(row).ok().map(|()| update.with_fence(fence))
        });
        let mut receipts = pin!(client.submit_stream(stream::iter(updates)));
        let answered = async {
            while let Some((receipt, row)) = receipts.try_next().await?.zip(sent.try_recv().ok()) {
                counts.add(&receipt);
                bar.inc(1);
                if let Some(words) = each(row, &receipt)? {
                    bar.suspend(|| note(format_args!("{}: {words}", self.file.display())));
                }
            }
            Ok::<_, Failure>(())
        };
        answered.await.map_err(|failure| {
            let (answered, rows) = (bar.position(), bar.length().unwrap_or_default());
            failure.advise(|| format!("{answered} of {rows} rows were answered. Run the import again: no row takes effect twice."))
        })
    }

    /// Checks that the second pass over the file has found all that the first did.
    fn check_complete(&self, bar: &ProgressBar) -> Result<(), Failure> {
        match Some(bar.position()) == bar.length() {
            true => Ok(()),
            false => Err(Failure::Unavailable(format!(
                "the copy of {} could not be read. Run the import again: no row takes effect twice.",
                self.file.display()
            ))),
        }
    }

    fn refusal(&self, problems: &str) -> Failure {
        let name = self.file.display();
        let lines: String =
            problems.lines().map(|problem| format!("{name}: {problem}\n")).collect();
        Failure::Usage(format!("{lines}{NOTHING_DONE}"))
    }
}

fn rejection(line: u64, receipt: &Receipt) -> Option<String> {
    receipt.rejection.as_ref().map(|rejection| format!("line {line}: {rejection}"))
}

fn nothing_done(failure: impl Into<Failure>) -> Failure {
    failure.into().advise(|| NOTHING_DONE.into())
}

fn cannot_create_rejects(error: impl Display) -> Failure {
    Failure::Usage(format!("cannot write the file for --rejects: {error}\n{NOTHING_DONE}"))
}

fn cannot_write_rejects(error: impl Display) -> Failure {
    Failure::Unavailable(format!("cannot write the file for --rejects: {error}"))
}

/// Reports a dry run that has found no problem.
fn report_checked(rows: u64, output: Output) -> Result<(), Failure> {
    let verb = if rows == 1 { "is" } else { "are" };
    output.either(
        json!({ "rows": rows }),
        format_args!("{} {verb} in order; none was submitted", counted(rows, "row")),
    )
}

async fn client_if_ready(connection: &Connection) -> Option<Client> {
    let client = connection.client().ok()?;
    let status = timeout(DRY_RUN_TIMEOUT, client.status()).await.ok()?.ok()?;
    status.ready.then_some(client)
}

fn progress_bar(rows: u64) -> ProgressBar {
    let style = ProgressStyle::with_template("{wide_bar} {human_pos}/{human_len} rows, {eta} left");
    ProgressBar::new(rows).with_style(style.expect("the template is fixed"))
}
