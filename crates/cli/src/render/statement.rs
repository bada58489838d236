//! The lines of a statement, as text and as JSON.

use std::fmt::Display;

use lockstep_client::{CurrencyCode, StatementLine};
use serde_json::{Value, json};

use super::time::rfc3339;
use super::update;

pub(crate) const NOT_FINAL: &str = "note: this is not final. No entry is later than that time yet, so one may \
    still fall within it.";

pub(crate) fn heading(currency: &CurrencyCode) -> String {
    columns("INDEX", ["TIME", "DATE"], ["AMOUNT", &format!("BALANCE {currency}")], "ID", "UPDATE")
}

pub(crate) fn json_and_text(line: &StatementLine, currency: &CurrencyCode) -> (Value, String) {
    let (time, date, update) = (rfc3339(line.time), line.date.to_string(), line.update.as_ref());
    let [amount, balance] = [line.amount, line.balance].map(|sum| sum.to_string());
    let mut json = json!({
        "index": line.index, "time": time, "date": date, "id": line.id.as_str(), "kind": update::kind(update),
        "amount": amount, "balance": balance, "currency": currency.as_str(),
        "description": update.map(|update| update.operation.to_string()), "memo": update::memo(update),
    });
    if let Some((fields, update)) = json.as_object_mut().zip(update) {
        update::add_marks(fields, update);
    }
    if let Some(client) = &line.client {
        json["client"] = client.as_str().into();
    }
    let mut description = update::description(update) + &update::by(line.client.as_ref());
    if !line.legs.is_empty() {
        let legs: Vec<_> = line.legs.iter().map(ToString::to_string).collect();
        description += &format!(" (net of {})", legs.join(", "));
        json["legs"] = legs.into();
    }
    (json, columns(line.index, [&time, &date], [&amount, &balance], line.id.as_str(), &description))
}

fn columns(
    index: impl Display,
    [time, date]: [&str; 2],
    [amount, balance]: [&str; 2],
    id: &str,
    update: &str,
) -> String {
    format!("{index:>7}  {time:<24}  {date:<10}  {amount:>14}  {balance:>14}  {id:<36}  {update}")
}
