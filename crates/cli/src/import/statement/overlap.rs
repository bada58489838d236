//! Finding out which rows of a statement the ledger has already.

use std::collections::HashSet;

use futures::{StreamExt, TryStreamExt, stream};
use lockstep_client::{
    Account, Client, Consistency, Entry, Error, Operation, StatementFilter, StatementLine, Update,
    UpdateId,
};

use super::super::earlier::EarlierImport;
use super::super::ledger_checks::if_found;
use super::super::rejects::id_after;
use super::Statement;
use super::row::Row;
use super::strangers::Strangers;
use super::summaries::Summary;

const LOOK_UPS_AT_ONCE: usize = 64;
/// How many pages of the account's latest postings are searched for rows that were imported in another form.
const MAX_PAGES: usize = 40;

const ALIKE: &str = ", which another statement has posted. It cannot be told whether they are one payment, since the \
    bank has changed the row, or other columns were used.\n\
    If such rows are the same payments, add --earlier same. If they are further ones, add --earlier other.";
const MISSING: &str = " is from a statement for the same days, but this one has it with another day or amount, or not \
    at all.\n\
    If it was imported wrongly, or the bank has changed it, undo it with `lockstep reverse ID`, and each other such entry; \
    `lockstep statement` has their ids. If this file has further payments, add --earlier other.";

/// What is left to do for a statement.
#[derive(Default)]
pub(crate) struct Remainder {
    /// Each with its line, the oldest first.
    pub(crate) updates: Vec<(u64, Update)>,
    /// How many rows the ledger has already.
    pub(crate) posted: u64,
    pub(crate) notes: Vec<String>,
}

/// The inner error is a message for the user, when `--earlier` is needed.
pub(crate) async fn remainder(
    client: &Client,
    (statement, account): (&Statement, &Account),
    earlier: Option<EarlierImport>,
) -> Result<Result<Remainder, String>, Error> {
    let fresh = Consistency::AfterIndex(account.applied);
    let look_ups =
        stream::iter(&statement.rows).map(|row| look_up(client, (statement, row), fresh));
    let found: Vec<_> = look_ups.buffered(LOOK_UPS_AT_ONCE).try_collect().await?;
    let history = history(client, account, fresh).await?;
    let own = HashSet::<_>::from_iter(
        found.iter().filter(|(_, is_posted)| *is_posted).map(|(update, _)| &update.id),
    );
    let reversed = HashSet::<_>::from_iter(history.iter().filter_map(|line| {
        match &line.update.as_ref()?.operation {
            Operation::Reverse { of, .. } => Some(of),
            _ => None,
        }
    }));
    let others =
        history.iter().filter(|line| !own.contains(&line.id) && !reversed.contains(&line.id));
    let mut strangers = Strangers::of(others, statement, account);

    let (mut remainder, mut new) = (Remainder::default(), Vec::new());
    for (row, (update, is_posted)) in statement.rows.iter().zip(&found) {
        let is_open = !is_posted && earlier != Some(EarlierImport::Other);
        match is_open.then(|| strangers.take_like(row)).flatten() {
            Some(index) if earlier.is_none() => {
                return Ok(Err(format!(
                    "line {} has the day and the amount of entry {index}{ALIKE}",
                    row.line
                )));
            }
            Some(_) => remainder.posted += 1,
            None if *is_posted => remainder.posted += 1,
            None if row.summary == Some(Summary::Opening) && !history.is_empty() => {
                remainder.notes.push(format!(
                    "line {} is an opening balance, and is passed over, since {} has postings",
                    row.line, account.name
                ));
            }
            None => {
                new.push(row);
                remainder.updates.push((row.line, update.clone()));
            }
        }
    }
    Ok(match strangers.missing(&new).filter(|_| earlier != Some(EarlierImport::Other)) {
        Some(index) => Err(format!("entry {index}{MISSING}")),
        None => Ok(remainder),
    })
}

/// The row's update, and whether it has been applied. A rejection uses up an id, so the row then has the next.
async fn look_up(
    client: &Client,
    (statement, row): (&Statement, &Row),
    fresh: Consistency,
) -> Result<(Update, bool), Error> {
    let mut update = row.update(&statement.account, &row.id.text)?;
    loop {
        match if_found(client.entry(&update.id, fresh).await)? {
            Some(Entry { rejection: Some(_), index, .. }) => {
                update.id = id_after(update.id.as_str(), index).parse::<UpdateId>()?
            }
            // A bank may use an id again. That row is submitted, so that the ledger rejects it by name.
            Some(entry) => {
                let is_same = row.id.given.is_empty()
                    || entry.update.is_some_and(|it| is_same_payment(&it, &update));
                return Ok((update, is_same));
            }
            None => return Ok((update, false)),
        }
    }
}

fn is_same_payment(one: &Update, other: &Update) -> bool {
    let has_memos = !one.memo.as_str().is_empty() && !other.memo.as_str().is_empty();
    one.operation == other.operation
        && one
            .date()
            .zip(other.date())
            .map_or(!has_memos || one.memo == other.memo, |(one, other)| one == other)
}

/// The account's latest postings.
async fn history(
    client: &Client,
    account: &Account,
    fresh: Consistency,
) -> Result<Vec<StatementLine>, Error> {
    let (mut filter, mut lines, mut next) =
        (StatementFilter::default(), Vec::new(), None::<String>);
    (filter.newest_first, filter.page_size, filter.to_index) =
        (true, Some(u32::MAX), Some(account.applied));
    for _ in 0..MAX_PAGES {
        let page = client.statement(account.name.as_str(), &filter, next.as_deref(), fresh).await?;
        lines.extend(page.lines);
        let Some(token) = page.next else { break };
        next = Some(token);
    }
    Ok(lines)
}
