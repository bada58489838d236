//! Importing a file whose rows name their own kinds and accounts.

use std::time::Instant;

use lockstep_client::Client;

use super::{
    Import, cannot_create_rejects, cannot_write_rejects, client_if_ready, nothing_done,
    progress_bar, rejection, report_checked,
};
use crate::failure::Failure;
use crate::import::counts::RowCounts;
use crate::import::decoding::FileCopy;
use crate::import::duplicate_ids::DuplicateId;
use crate::import::ledger_checks::{self, DecimalPlacesCheck};
use crate::import::rejects::RejectsFile;
use crate::import::sheet::Sheet;
use crate::import::validation::{FileSummary, validate};
use crate::import::{earlier, rows, statement};
use crate::options::Connection;
use crate::output::{Output, note};
use crate::render::text::counted;

const MAX_COLUMNS_NAMED: usize = 20;

impl Import {
    pub(super) async fn run_rows(
        &self,
        copy: FileCopy,
        connection: &Connection,
        output: Output,
    ) -> Result<(), Failure> {
        let (sheet, summary) = self.read(copy).map_err(|problems| self.refusal(&problems))?;
        self.save(&self.options)?;
        if self.dry_run {
            return self.run_dry(connection, (&sheet, &summary), output).await;
        }
        let client = self.fencing.pin_history(connection.client()?)?.without_postings();
        let id_prefix = self
            .check_against_ledger(Some(&client), (&sheet, &summary))
            .await
            .map_err(nothing_done)?;
        let index = client.status().await.map_err(nothing_done)?.latest;
        let rejects =
            self.rejects.as_ref().map(|path| RejectsFile::create(path, &self.file, &sheet));
        let mut rejects = rejects.transpose().map_err(cannot_create_rejects)?;

        let (began, bar) = (Instant::now(), progress_bar(summary.rows));
        let mut counts = RowCounts::new(index, summary.first_copy.is_some());
        self.submit(
            &client,
            rows::updates(&sheet, &id_prefix),
            (&bar, &mut counts),
            |line, receipt| {
                if let Some(file) = rejects.as_mut().filter(|_| receipt.rejection.is_some()) {
                    file.add(line, receipt).map_err(cannot_write_rejects)?;
                }
                Ok(rejection(line, receipt))
            },
        )
        .await?;
        rejects.map_or(Ok(()), RejectsFile::finish).map_err(cannot_write_rejects)?;
        self.check_complete(&bar)?;
        drop(bar);
        let shown = output.either(counts.json(), counts.text(began.elapsed()));
        self.conclude(&summary, &counts).and(shown)
    }

    fn read(&self, copy: FileCopy) -> Result<(Sheet, FileSummary), String> {
        let with_advice = |problem: String| match problem.contains("no header")
            || problem.contains("--account")
        {
            true => problem + &statement::advice(&copy),
            false => problem,
        };
        let sheet = Sheet::open(copy.clone(), &self.options).map_err(with_advice)?;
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
        report_checked(summary.rows, output)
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
}
