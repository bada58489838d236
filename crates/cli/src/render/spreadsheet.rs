//! CSV: a row for each posting, and one for each entry that has none.

use lockstep_client::{ClientName, Entry, Posting, Update};
use lockstep_ledger::spreadsheet::cell;
use serde_json::{Map, Value};

use super::outcome::outcome;
use super::time::rfc3339;
use super::update::{add_update, kind, memo, tags_json};

pub(crate) const HEADER: &str = "index,time,id,kind,outcome,account,currency,amount,balance,memo,date,client,forced,tags,update\n";

/// The rows for the postings that an entry comes with. The first row of an entry that was applied has its
/// whole update, from which `import` can make it again.
pub(crate) fn first_rows(entry: &Entry) -> String {
    let mut json = Map::from_iter([("id".into(), entry.id.as_str().into())]);
    add_update(&mut json, entry.update.as_ref(), (&entry.postings, Some(entry.time)));
    json.extend([
        ("time".into(), rfc3339(entry.time).into()),
        ("date".into(), entry.date.to_string().into()),
    ]);
    let update = if entry.rejection.is_none() {
        cell(&Value::from(json).to_string())
    } else {
        String::new()
    };
    rows(entry, &entry.postings, &update)
}

/// The rows for these `postings` of an entry. The first has the cell `whole_update`.
pub(crate) fn rows(entry: &Entry, postings: &[Posting], whole_update: &str) -> String {
    let update = entry.update.as_ref();
    let (index, time, id) = (entry.index, rfc3339(entry.time), cell(entry.id.as_str()));
    let start =
        format!("{index},{time},{id},{},{}", kind(update), outcome(entry.rejection.as_ref()));
    let client = cell(entry.client.as_ref().map_or("", ClientName::as_str));
    let tags = update.map(Update::tags).filter(|tags| !tags.is_empty());
    let tags = tags.map(|tags| cell(&tags_json(tags).to_string())).unwrap_or_default();
    let forced = if update.is_some_and(Update::uses_force) { "true" } else { "" };
    let end = format!("{},{},{client},{forced},{tags}", cell(memo(update)), entry.date);
    let row = |(at, Posting { account, currency, amount, balance, .. }): (usize, &Posting)| {
        let last = if at == 0 { whole_update } else { "" };
        format!("{start},{},{currency},{amount},{balance},{end},{last}\n", cell(account.as_str()))
    };
    match postings.is_empty() {
        true => format!("{start},,,,,{end},{whole_update}\n"),
        false => postings.iter().enumerate().map(row).collect(),
    }
}
