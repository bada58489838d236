//! An update, in words and as JSON fields. An update of `None` is of a kind that is newer than this
//! client.

use std::fmt::Display;
use std::time::SystemTime;

use lockstep_client::{Amount, Leg, Operation, Posting, Update};
use lockstep_ledger::Time;
use serde_json::{Map, Value, json};

use super::time::rfc3339;

pub(crate) fn kind(update: Option<&Update>) -> &'static str {
    update.map_or("unknown", |update| update.operation.kind().as_str())
}

pub(crate) fn memo(update: Option<&Update>) -> &str {
    update.map_or("", |update| update.memo.as_str())
}

/// An update in words, on one line.
pub(crate) fn description(update: Option<&Update>) -> String {
    update.map_or("(of a kind that is newer than this client)".into(), Update::to_string)
}

/// The postings and the time of an update's entry. A pending update has neither.
type PostingsAndTime<'a> = (&'a [Posting], Option<SystemTime>);

pub(super) fn add_update(
    json: &mut Map<String, Value>,
    update: Option<&Update>,
    postings_and_time: PostingsAndTime,
) {
    json.insert("kind".into(), kind(update).into());
    if let Some(update) = update {
        json.extend(
            fields(&update.operation, postings_and_time)
                .into_iter()
                .map(|(key, value)| (key.into(), value)),
        );
        json.insert("memo".into(), update.memo.as_str().into());
        json.extend(update.fence.map(|fence| ("fence".into(), fence.get().into())));
    }
}

fn fields(operation: &Operation, (postings, time): PostingsAndTime) -> Vec<(&'static str, Value)> {
    let text = |key, value: &dyn Display| (key, Value::from(value.to_string()));
    // An applied update shows the amount of its last posting, which has the currency and that
    // currency's number of places.
    let posted = || {
        let credit = postings.last()?;
        Some(vec![text("amount", &credit.amount), text("currency", &credit.currency)])
    };
    let amount_fields = |amount: &Amount| {
        let currency = amount.currency().map(|code| text("currency", code));
        posted().unwrap_or([text("amount", &amount.value())].into_iter().chain(currency).collect())
    };
    match operation {
        Operation::Open { account, currency, overdraft, .. } => vec![
            text("account", account),
            text("currency", currency),
            ("scale", currency.scale().into()),
            text("overdraft", overdraft),
        ],
        Operation::Deposit { account, amount, .. }
        | Operation::Withdraw { account, amount, .. } => {
            [vec![text("account", account)], amount_fields(amount)].concat()
        }
        Operation::Transfer { account, to, amount, .. } => {
            [vec![text("account", account), text("to", to)], amount_fields(amount)].concat()
        }
        Operation::Interest { account, rate, .. } => {
            vec![text("account", account), text("rate", rate)]
        }
        Operation::Transact { legs, .. } => {
            let leg = |leg: &Leg| {
                let always = [text("account", leg.account()), text("amount", &leg.amount())];
                Value::from_iter(
                    always.into_iter().chain(leg.currency().map(|it| text("currency", it))),
                )
            };
            vec![("legs", legs.iter().map(leg).collect())]
        }
        Operation::Hold { account, to, amount, expires_in, .. } => {
            let end = expires_in.zip(time).map(|(span, time)| Time::from(time).after(span));
            let end = end.map(|end| text("expires", &rfc3339(end.into())));
            let span = expires_in.map(|span| ("expires_in_ms", json!(span.as_millis())));
            let optional = to.iter().map(|to| text("to", to)).chain(span).chain(end);
            [text("account", account)]
                .into_iter()
                .chain(amount_fields(amount))
                .chain(optional)
                .collect()
        }
        Operation::Capture { hold, amount, .. } => [
            vec![text("hold", hold)],
            posted().or(amount.as_ref().map(amount_fields)).unwrap_or_default(),
        ]
        .concat(),
        Operation::Release { hold, .. } | Operation::Expire { hold, .. } => {
            vec![text("hold", hold)]
        }
        Operation::Reverse { of, .. } => vec![text("of", of)],
        Operation::InterestRun { period, accounts, rate, .. } => {
            let currency = accounts.currency().map(|code| text("currency", code));
            let prefix =
                (!accounts.prefix().is_empty()).then(|| text("prefix", &accounts.prefix()));
            [text("period", period), text("rate", rate)]
                .into_iter()
                .chain(currency)
                .chain(prefix)
                .collect()
        }
        Operation::Overdraft { account, overdraft, .. } => {
            vec![text("account", account), text("overdraft", overdraft)]
        }
        Operation::Close { account, .. } => vec![text("account", account)],
        Operation::Lock { lock, lease, .. } => {
            vec![text("lock", lock), ("lease_ms", json!(lease.as_millis()))]
        }
        Operation::Renew { request, .. }
        | Operation::Unlock { request, .. }
        | Operation::Lapse { request, .. } => {
            vec![text("request", request)]
        }
        _ => Vec::new(),
    }
}
