//! Finding out which rows of a statement the ledger has already.

use std::collections::{HashMap, HashSet};

use futures::{StreamExt, TryStreamExt, stream};
use lockstep_client::{
    Account, Client, Consistency, Entry, Error, StatementFilter, StatementLine, Update, UpdateId,
};

use super::super::earlier::EarlierImport;
use super::super::ledger_checks::if_found;
use super::super::rejects::id_after;
use super::Statement;
use super::ids::Parts;
use super::order::like;
use super::row::{Day, Row};

const LOOK_UPS_AT_ONCE: usize = 64;
/// How many pages of the account's latest postings are searched for rows that were imported in another form.
const MAX_PAGES: usize = 40;

/// An amount in minor units, a year, and the lower and the higher of a month and a day.
type Key = (i128, i32, u8, u8);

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
    let mut strangers =
        Strangers::of(history.iter().filter(|line| !own.contains(&line.id)), statement, account);

    let mut remainder = Remainder::default();
    for (row, (update, is_posted)) in statement.rows.iter().zip(&found) {
        let is_open = !is_posted && earlier != Some(EarlierImport::Other);
        match is_open.then(|| strangers.take_like(row, account)).flatten() {
            Some(line) if earlier.is_none() => {
                return Ok(Err(format!(
                    "line {} has the day and the amount of entry {}, which another statement has posted. It cannot be told whether they \
                 are one payment, since the bank has changed the row, or other columns were used.\n\
                 If such rows are the same payments, add --earlier same. If they are further ones, add --earlier other.",
                    row.line, line.index
                )));
            }
            Some(_) => remainder.posted += 1,
            None if *is_posted => remainder.posted += 1,
            None if row.is_opening && !history.is_empty() => {
                remainder.notes.push(format!(
                    "line {} is an opening balance, and is passed over, since {} has postings",
                    row.line, account.name
                ));
            }
            None => remainder.updates.push((row.line, update.clone())),
        }
    }
    Ok(Ok(remainder))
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

/// The rows that other statements have posted, and that this one does not have under the same id.
struct Strangers<'a> {
    all: HashMap<Key, Vec<(Day, Parts<'a>, &'a StatementLine)>>,
    /// The days of the statement's first and last rows. It may have only a part of those days.
    ends: [Option<Day>; 2],
    /// Whether the statement begins at the balance that the account has now.
    continues: bool,
}

impl<'a> Strangers<'a> {
    fn of(
        lines: impl Iterator<Item = &'a StatementLine>,
        statement: &Statement,
        account: &Account,
    ) -> Self {
        let mut all = HashMap::<_, Vec<_>>::new();
        for (parts, line) in lines.filter_map(|line| Some((Parts::of(line.id.as_str())?, line))) {
            let Some(day) = parts.day.or(line.update.as_ref().and_then(Update::date).map(Day::of))
            else {
                continue;
            };
            all.entry(key(line.amount.units(), day)).or_default().push((day, parts, line));
        }
        let ends = [statement.rows.first(), statement.rows.last()]
            .map(|row| row.and_then(|row| row.id.day));
        Self {
            all,
            ends,
            continues: statement.balances.is_some_and(|(opening, _)| opening == account.balance),
        }
    }

    /// Takes one that may be the same payment as `row`.
    fn take_like(&mut self, row: &Row, account: &Account) -> Option<&'a StatementLine> {
        let (day, own) = (row.id.day?, Parts::of(&row.id.text)?);
        let like = self.all.get_mut(&key(like(row.amount, account.balance).units(), day))?;
        let may_be_it = |(other_day, other, _): &(Day, Parts, _)| {
            let is_same_day =
                other_day.numbers == day.numbers || other_day.is_as_written != day.is_as_written;
            let is_from_rest_of_day = self.ends.contains(&Some(day))
                && other.columns == own.columns
                && (other.row != own.row || self.continues);
            is_same_day && !is_from_rest_of_day
        };
        like.iter().position(may_be_it).map(|at| like.swap_remove(at).2)
    }
}

fn key(units: i128, Day { numbers: (year, month, day), .. }: Day) -> Key {
    (units, year, month.min(day), month.max(day))
}
