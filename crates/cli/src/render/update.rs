//! An update, in words and as JSON fields. An update of `None` is of a kind that is newer than this
//! client.

use std::fmt::Display;
use std::time::SystemTime;

use lockstep_client::{
    ClientName, CurrencyCode, Decimal, GroupStep, Leg, Operation, Part, Posting, Tags, Update,
};
use lockstep_ledger::{ShownValue, Time};
use serde_json::{Map, Value};

use super::interest::terms_fields;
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

/// The words that say who has submitted an update, if that is known.
pub(super) fn by(client: Option<&ClientName>) -> String {
    client.map(|client| format!(" (by {client})")).unwrap_or_default()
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
        add_fields(json, &update.operation, postings_and_time);
        json.insert("memo".into(), update.memo.as_str().into());
        json.extend(update.date().map(|date| ("date".into(), date.to_string().into())));
        json.extend(update.fence.map(|fence| ("fence".into(), fence.get().into())));
        add_marks(json, update);
    }
}

/// Adds whether the update or one of its steps is forced, and its tags.
pub(super) fn add_marks(json: &mut Map<String, Value>, update: &Update) {
    json.extend(update.uses_force().then(|| ("force".into(), true.into())));
    json.extend((!update.tags().is_empty()).then(|| ("tags".into(), tags_json(update.tags()))));
}

pub(super) fn tags_json(tags: &Tags) -> Value {
    tags.iter().map(|tag| (tag.key(), tag.value())).collect()
}

fn add_fields(json: &mut Map<String, Value>, operation: &Operation, entry: PostingsAndTime) {
    let fields = operation.shown().into_iter().flat_map(|(key, value)| field(key, value, entry));
    json.extend(fields.map(|(key, value)| (key.into(), value)));
}

/// What an entry has paid, with its currency's number of places. Its postings are in one currency.
fn paid(postings: &[Posting]) -> Option<(Decimal, &CurrencyCode)> {
    let Posting { amount, currency, .. } = postings.last()?;
    let units =
        postings.iter().try_fold(0i128, |sum, it| sum.checked_add(it.amount.units().max(0)))?;
    Some((Decimal::try_from((units, amount.places())).ok()?, currency))
}

/// The JSON for one field of an operation. An amount has two keys, and an unknown value has none.
fn field(
    key: &'static str,
    value: ShownValue,
    (postings, time): PostingsAndTime,
) -> Vec<(&'static str, Value)> {
    let text = |key, value: &dyn Display| (key, Value::from(value.to_string()));
    let sum = |key, amount: Decimal, currency: Option<&CurrencyCode>| {
        [text(key, &amount)].into_iter().chain(currency.map(|code| text("currency", code)))
    };
    match value {
        ShownValue::Text(value) => vec![(key, value.into())],
        ShownValue::Number(value) => vec![(key, value.into())],
        ShownValue::Amount(typed) => match (paid(postings), typed) {
            (Some((amount, currency)), _) => sum(key, amount, Some(currency)).collect(),
            (None, Some(typed)) => sum(key, typed.value(), typed.currency()).collect(),
            (None, None) => Vec::new(),
        },
        ShownValue::Legs(legs) => {
            let leg = |leg: &Leg| {
                let account = [text("account", leg.account())].into_iter();
                Value::from_iter(account.chain(sum("amount", leg.amount(), leg.currency())))
            };
            vec![(key, legs.iter().map(leg).collect())]
        }
        ShownValue::Parts(parts) => {
            let part = |it: &Part| {
                Value::from_iter([text("account", it.account()), text("share", &it.share())])
            };
            vec![(key, parts.iter().map(part).collect())]
        }
        ShownValue::Steps(steps) => {
            let step = |step: &GroupStep| {
                let mut json =
                    Map::from_iter([("kind".into(), step.operation().kind().as_str().into())]);
                add_fields(&mut json, step.operation(), (&[], time));
                json.extend(step.is_forced().then(|| ("force".into(), true.into())));
                Value::from(json)
            };
            vec![(key, steps.iter().map(step).collect())]
        }
        ShownValue::Tags(tags) => vec![(key, tags_json(tags))],
        ShownValue::Terms(terms) => terms_fields(terms),
        ShownValue::TimeAfter(span) => Vec::from_iter(
            time.map(|time| text(key, &rfc3339(Time::from(time).after(span).into()))),
        ),
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_hold_for_longer_than_a_json_number_can_say_is_shown() {
        let hold = Operation::hold("a", Some("b"), "5".parse().unwrap(), Some(Duration::MAX));
        let (update, mut json) = (Update::new("k".parse().unwrap(), hold.unwrap()), Map::new());
        add_update(&mut json, Some(&update), (&[], Some(SystemTime::UNIX_EPOCH)));
        assert_eq!(
            Value::from(json).to_string(),
            r#"{"kind":"hold","account":"a","amount":"5","to":"b","expires_in_ms":18446744073709551615,"expires":"9998-12-31T23:59:59.999Z","memo":""}"#
        );
    }
}
