//! Looking in the ledger for an earlier import of a file that has no ids.

use clap::ValueEnum;
use lockstep_client::{Client, Consistency, Error, StatementFilter, UpdateId};

use super::ledger_checks::if_found;
use super::validation::FileSummary;

/// How many pages of an account's statement, newest first, are searched for an import whose extra
/// columns had other formats.
const MAX_PAGES: usize = 4;

/// Which file an earlier import of the same rows was.
#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub(crate) enum EarlierImport {
    /// This very file, so post only the rows that it did not
    Same,
    /// Another file, such as another day's, so post all rows
    Other,
}

/// Chooses the prefix of the derived ids. The inner error is a message for the user, when
/// `--earlier` is needed or does not match the ledger.
pub(crate) async fn id_prefix(
    client: &Client,
    summary: &FileSummary,
    earlier: Option<EarlierImport>,
) -> Result<Result<String, &'static str>, Error> {
    let (full, rows_only) = (summary.id_prefix.full(), summary.id_prefix.rows_only());
    let first = summary.first_without_id.filter(|_| earlier != Some(EarlierImport::Other));
    let Some(number) = first else { return Ok(Ok(full)) };
    // Rows take effect in order, so an import that has posted anything has used its first id.
    let was_begun = async |prefix: &str, consistency| {
        let id: UpdateId = format!("{prefix}{number}").parse()?;
        Ok::<_, Error>(if_found(client.entry(&id, consistency).await)?.is_some())
    };
    if was_begun(&full, Consistency::Stale).await?
        || was_begun(&full, Consistency::default()).await?
    {
        return Ok(Ok(full));
    }
    let similar = match was_begun(&rows_only, Consistency::default()).await? {
        true => Some(rows_only),
        false => find_in_other_format(client, summary).await?,
    };
    Ok(match (similar, earlier) {
        (None, None) => Ok(full),
        (Some(prefix), Some(_)) => Ok(prefix),
        (None, Some(_)) => Err(
            "--earlier same was given, but no import of these rows was found. An edited file counts \
             as a new one, and all of its rows would be posted.",
        ),
        (Some(_), None) => Err(
            "the ledger has an import of the same rows, and it cannot be told whether that was this \
             file. Either it was made by release 0.1.0, which left out the columns that are passed \
             over, or those columns were missing or written in another way.\n\
             If it was this file, add --earlier same. If it was another, such as another day's, add \
             --earlier other.",
        ),
    })
}

/// Finds the id prefix of an earlier import of the same rows whose extra columns had other formats.
/// The ledger cannot search ids by prefix, so this reads the ids in statements.
async fn find_in_other_format(
    client: &Client,
    summary: &FileSummary,
) -> Result<Option<String>, Error> {
    let mut filter = StatementFilter::default();
    (filter.newest_first, filter.page_size) = (true, Some(u32::MAX));
    for account in &summary.first_accounts {
        let mut next = None::<String>;
        for _ in 0..MAX_PAGES {
            let page = client.statement(account, &filter, next.as_deref(), Consistency::Stale);
            let Some(page) = if_found(page.await)? else { break };
            let mut ids = page.lines.iter().map(|line| line.id.as_str());
            if let Some(prefix) = ids.find_map(|id| summary.id_prefix.prefix_in_other_format(id)) {
                return Ok(Some(prefix.into()));
            }
            let Some(token) = page.next else { break };
            next = Some(token);
        }
    }
    Ok(None)
}
