//! The `import` command: it checks a whole CSV file first, and then submits the rows.

use std::fs::File;
use std::io;
use std::path::PathBuf;
use std::pin::pin;
use std::sync::mpsc;
use std::time::{Duration, Instant};

use clap::Args;
use clap::builder::NonEmptyStringValueParser;
use futures::{TryStreamExt, stream};
use indicatif::{ProgressBar, ProgressStyle};
use lockstep_client::Client;
use serde_json::json;
use tokio::time::timeout;

use crate::failure::Failure;
use crate::import::counts::RowCounts;
use crate::import::duplicate_ids::DuplicateId;
use crate::import::earlier::{self, EarlierImport};
use crate::import::ledger_checks::{self, DecimalPlacesCheck};
use crate::import::rejects::RejectsFile;
use crate::import::rows;
use crate::import::sheet::{ReadOptions, Sheet};
use crate::import::validation::{FileSummary, validate};
use crate::options::{Connection, FenceOptions};
use crate::output::{Output, note};
use crate::render::text::counted;

/// The room for the line numbers of rows that are sent and not answered. The client never has
/// nearly this many updates unanswered.
const MAX_LINES_IN_FLIGHT: usize = 1 << 16;
/// How long a dry run waits for the cluster. This is short, because a dry run also works without a
/// cluster.
const DRY_RUN_TIMEOUT: Duration = Duration::from_secs(2);
const MAX_COLUMNS_NAMED: usize = 20;

const NOTHING_DONE: &str = "Nothing was submitted.";

#[derive(Args)]
pub(crate) struct Import {
    /// A CSV file with a header row, or - for standard input
    file: PathBuf,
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
    #[command(flatten)]
    options: ReadOptions,
    #[command(flatten)]
    fencing: FenceOptions,
}

impl Import {
    pub(super) async fn run(self, connection: &Connection, output: Output) -> Result<(), Failure> {
        let (sheet, summary) = self.read().map_err(|problems| self.refusal(&problems))?;
        if self.dry_run {
            return self.run_dry(connection, (&sheet, &summary), output).await;
        }
        let client = self.fencing.pin_history(connection.client()?)?.without_postings();
        let prepare = async {
            let id_prefix = self.check_against_ledger(Some(&client), (&sheet, &summary)).await?;
            Ok::<_, Failure>((id_prefix, client.status().await?.latest))
        };
        let (id_prefix, index) = prepare.await.map_err(|it| it.advise(|| NOTHING_DONE.into()))?;
        let (began, mut counts) = (Instant::now(), RowCounts::new(&summary, index));
        let sent = self.submit(&client, (&sheet, &id_prefix), summary.rows, &mut counts).await;
        sent.map_err(|failure| {
            let (answered, rows) = (counts.rows(), summary.rows);
            failure.advise(|| {
                format!("{answered} of {rows} rows were answered. Run the import again: no row takes effect twice.")
            })
        })?;
        let shown = output.either(counts.json(), counts.text(began.elapsed()));
        self.conclude(&summary, &counts).and(shown)
    }

    fn read(&self) -> Result<(Sheet, FileSummary), String> {
        let sheet = match self.file.to_str() {
            Some("-") => Sheet::open(io::stdin().lock(), &self.options)?,
            _ => Sheet::open(
                File::open(&self.file).map_err(|error| error.to_string())?,
                &self.options,
            )?,
        };
        let summary = validate(&sheet, self.again.as_deref())?;
        if self.again.is_some() && summary.rows_with_ids > 0 {
            return Err("--again is for files with no ids; give these rows new ids instead".into());
        }
        let header = &sheet.header;
        let extra = header.extra.iter().map(|column| &header.names[column.position]);
        let named: Vec<_> = extra.take(MAX_COLUMNS_NAMED).collect();
        if !named.is_empty() {
            let more = if named.len() < header.extra.len() { " and more" } else { "" };
            note(format_args!("note: passing over the columns {named:?}{more}"));
        }
        if header.date.is_none() && named.iter().any(|name| *name == "date") {
            note("note: to give the rows value dates, add --map date=date");
        }
        if let Some(DuplicateId { line, first_line, .. }) = summary.first_copy {
            note(format_args!(
                "note: line {line} is a copy of line {first_line}, with the same id; such rows count once"
            ));
        }
        Ok((sheet, summary))
    }

    /// Makes the checks that look at the ledger, if there is a client. Returns the prefix of the
    /// ids for rows that have no id.
    async fn check_against_ledger(
        &self,
        client: Option<&Client>,
        (sheet, summary): (&Sheet, &FileSummary),
    ) -> Result<String, Failure> {
        let id_prefix = match client {
            Some(client) => earlier::id_prefix(client, summary, self.earlier).await?,
            None => Ok(summary.id_prefix.full()),
        };
        let id_prefix = id_prefix.map_err(|problem| self.refusal(problem))?;
        if summary.has_invisible_names {
            self.refuse_any(
                ledger_checks::invisible_names(client, rows::updates(sheet, &id_prefix)).await?,
            )?;
        }
        Ok(id_prefix)
    }

    async fn run_dry(
        &self,
        connection: &Connection,
        (sheet, summary): (&Sheet, &FileSummary),
        output: Output,
    ) -> Result<(), Failure> {
        let client = client_if_ready(connection).await;
        let id_prefix = self.check_against_ledger(client.as_ref(), (sheet, summary)).await?;
        let mut places = DecimalPlacesCheck::new(client.as_ref()).await?;
        self.refuse_any(places.check(rows::updates(sheet, &id_prefix)).await?)?;
        if places.has_skipped {
            note("note: no cluster is ready, so amounts were not checked against their accounts");
        }
        let rows = summary.rows;
        let verb = if rows == 1 { "is" } else { "are" };
        output.either(
            json!({ "rows": rows }),
            format_args!("{} {verb} in order; none was submitted", counted(rows, "row")),
        )
    }

    async fn submit(
        &self,
        client: &Client,
        (sheet, id_prefix): (&Sheet, &str),
        rows: u64,
        counts: &mut RowCounts,
    ) -> Result<(), Failure> {
        let name = self.file.display();
        let cannot_write = |error| format!("cannot write the file for --rejects: {error}");
        let rejects =
            self.rejects.as_ref().map(|path| RejectsFile::create(path, &self.file, sheet));
        let mut rejects = rejects
            .transpose()
            .map_err(|error| Failure::Usage(format!("{}\n{NOTHING_DONE}", cannot_write(error))))?;

        let (line_sender, lines) = mpsc::sync_channel(MAX_LINES_IN_FLIGHT);
        let fence = self.fencing.fence;
        let updates = rows::updates(sheet, id_prefix).map_while(move |(line, update)| {
            line_sender.try_send(line).ok().map(|()| update.with_fence(fence))
        });
        let (mut receipts, bar) =
            (pin!(client.submit_stream(stream::iter(updates))), progress_bar(rows));
        while let Some(receipt) = receipts.try_next().await? {
            let line = lines.try_recv().unwrap_or_default();
            counts.add(&receipt);
            bar.inc(1);
            if let Some(rejection) = &receipt.rejection {
                bar.suspend(|| note(format_args!("{name}: line {line}: {rejection}")));
                let added = rejects.iter_mut().try_for_each(|file| file.add(line, &receipt));
                added.map_err(|error| Failure::Unavailable(cannot_write(error)))?;
            }
        }
        let finished = rejects.map_or(Ok(()), RejectsFile::finish);
        finished.map_err(|error| Failure::Unavailable(cannot_write(error)))?;
        match counts.rows() == rows {
            true => Ok(()),
            false => Err(Failure::Unavailable(format!("the copy of {name} could not be read"))),
        }
    }

    /// Says what to do next, and fails if rows were rejected.
    fn conclude(&self, summary: &FileSummary, counts: &RowCounts) -> Result<(), Failure> {
        let RowCounts { applied, rejected, repeated, id_reused, .. } = *counts;
        if repeated == applied
            && applied == summary.rows
            && summary.rows_with_ids == 0
            && applied > 0
        {
            note("Nothing was posted this time. To post the file once more, add --again LABEL.");
        }
        if rejected == 0 {
            return Ok(());
        }
        let mut message = format!("{rejected} of {} rows were rejected", summary.rows);
        if applied > 0 && summary.first_without_id.is_some() {
            message += &format!(
                "\nWarning: do not mend this file and import it again. Rows with no id would then \
                 count as new, and {} could be posted twice.",
                counted(applied, "row")
            );
        }
        message += &match &self.rejects {
            Some(path) => format!("\nMend them in {}, and import that.", path.display()),
            None => "\nRun this again with the file unchanged and --rejects FILE, which posts \
                     nothing twice. Then mend and import FILE."
                .into(),
        };
        if id_reused > 0 {
            message += "\nA row whose id belongs to a different update keeps that id there. See what \
                        became of that update with `lockstep lookup ID`. If the row is yet to be \
                        posted, give it a new id.";
        }
        Err(Failure::Refused(message))
    }

    fn refuse_any(&self, problems: Vec<String>) -> Result<(), Failure> {
        if problems.is_empty() { Ok(()) } else { Err(self.refusal(&problems.join("\n"))) }
    }

    fn refusal(&self, problems: &str) -> Failure {
        let name = self.file.display();
        let lines: String =
            problems.lines().map(|problem| format!("{name}: {problem}\n")).collect();
        Failure::Usage(format!("{lines}{NOTHING_DONE}"))
    }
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
