//! Entries and pending updates, as lines of text and as JSON.
//!
//! The columns have fixed widths, because a feed has no last row to measure.

use std::fmt::Display;

use lockstep_client::{Entry, Freed, PendingUpdate};
use serde_json::{Map, Value, json};

use super::outcome::{add_outcome, outcome};
use super::time::rfc3339;
use super::update::{add_update, by, description};

pub(crate) fn heading() -> String {
    columns("INDEX", "STAMP", "OUTCOME", "ID", "UPDATE")
}

fn columns(index: impl Display, stamp: &str, outcome: &str, id: &str, update: &str) -> String {
    format!("{index:>7}  {stamp:<12}  {outcome:<8}  {id:<36}  {update}")
}

pub(super) fn stamp(lamport: u64, origin: &str) -> String {
    format!("({lamport}, {origin})")
}

pub(crate) fn text(entry: &Entry) -> String {
    let mut description = description(entry.update.as_ref()) + &by(entry.client.as_ref());
    if let Some(rejection) = &entry.rejection {
        description += &format!(": {rejection}");
    }
    if let Some(Freed { account, amount, currency, .. }) = &entry.freed {
        description += &format!(", which frees {amount} {currency} of {account}");
    }
    let stamp = stamp(entry.lamport, &entry.origin);
    columns(entry.index, &stamp, outcome(entry.rejection.as_ref()), entry.id.as_str(), &description)
}

pub(crate) fn json(entry: &Entry) -> Value {
    let mut json = Map::new();
    json.insert("index".into(), entry.index.into());
    json.insert("id".into(), entry.id.as_str().into());
    add_update(&mut json, entry.update.as_ref(), (&entry.postings, Some(entry.time)));
    if let Some(Freed { account, amount, currency, .. }) = &entry.freed {
        let freed = [("account", account.to_string()), ("amount", amount.to_string())];
        let freed = freed.into_iter().chain([("currency", currency.to_string())]);
        json.extend(freed.map(|(key, text)| (key.into(), text.into())));
    }
    if let Some(page) = &entry.accrual {
        json.insert("accounts".into(), page.accounts.into());
        let names = [("next", &page.next), ("passed_over", &page.too_large)].into_iter();
        json.extend(
            names.filter_map(|(key, name)| Some((key.into(), name.as_ref()?.as_str().into()))),
        );
    }
    add_outcome(&mut json, entry.rejection.as_ref(), (&entry.postings, entry.omitted_postings));
    json.insert("time".into(), rfc3339(entry.time).into());
    json.insert("date".into(), entry.date.to_string().into());
    json.insert("origin".into(), entry.origin.as_str().into());
    json.extend(entry.client.as_ref().map(|client| ("client".into(), client.as_str().into())));
    json.insert("lamport".into(), entry.lamport.into());
    json.insert("vector".into(), json!(entry.vector));
    json.insert("epoch".into(), entry.epoch.into());
    json.into()
}

/// The entry's JSON as text, cut at the place in its list of postings where the omitted ones belong.
pub(crate) fn json_around_omitted(entry: &Entry) -> (String, String) {
    let json = json(entry);
    let Some(fields) = json.as_object().filter(|_| entry.omitted_postings > 0) else {
        return (json.to_string(), String::new());
    };
    let mut fields = fields.clone().into_iter().filter(|(key, _)| key != "omitted_postings");
    let mut start = Map::new();
    while !start.contains_key("postings")
        && let Some((key, value)) = fields.next()
    {
        start.insert(key, value);
    }
    let (start, end) = (Value::from(start).to_string(), Value::from_iter(fields).to_string());
    (start[..start.len() - "]}".len()].to_owned(), end.replacen('{', "],", 1))
}

pub(crate) fn pending_text(pending: &PendingUpdate) -> String {
    let why = pending.rejection.as_ref().map(|it| format!(": {it}")).unwrap_or_default();
    let (stamp, description) =
        (stamp(pending.lamport, &pending.origin), description(pending.update.as_ref()) + &why);
    let index = pending.index.map_or("-".into(), |index| index.to_string());
    columns(index, &stamp, pending.stage.as_str(), pending.id.as_str(), &description)
}

pub(crate) fn pending_json(pending: &PendingUpdate) -> Value {
    let (index, id) = (pending.index, pending.id.as_str());
    let mut line = Map::from_iter([("index".into(), json!(index)), ("id".into(), json!(id))]);
    add_update(&mut line, pending.update.as_ref(), (&[], None));
    let why = pending
        .rejection
        .iter()
        .flat_map(|it| [("reason", json!(it.reason)), ("message", json!(it.message))]);
    let position = [
        ("origin", json!(pending.origin)),
        ("lamport", json!(pending.lamport)),
        ("vector", json!(pending.vector)),
        ("epoch", json!(pending.epoch)),
    ];
    let rest = [("outcome", json!(pending.stage.as_str()))].into_iter().chain(why).chain(position);
    line.extend(rest.map(|(key, value)| (key.into(), value)));
    line.into()
}
