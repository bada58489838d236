//! An update, in words and as JSON fields. An update of `None` is of a kind that is newer than this
//! client.

use std::fmt::Display;
use std::time::SystemTime;

use lockstep_client::{CurrencyCode, Decimal, Leg, Posting, Update};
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

/// The postings and the time of an update's entry. A pending update has neither.
type PostingsAndTime<'a> = (&'a [Posting], Option<SystemTime>);

pub(super) fn add_update(
    json: &mut Map<String, Value>,
    update: Option<&Update>,
    postings_and_time: PostingsAndTime,
) {
    json.insert("kind".into(), kind(update).into());
    if let Some(update) = update {
        for (key, value) in update.operation.shown() {
            let fields = field(key, value, postings_and_time);
            json.extend(fields.into_iter().map(|(key, value)| (key.into(), value)));
        }
        json.insert("memo".into(), update.memo.as_str().into());
        json.extend(update.date().map(|date| ("date".into(), date.to_string().into())));
        json.extend(update.fence.map(|fence| ("fence".into(), fence.get().into())));
    }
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
        // An applied update shows the amount of its last posting, which has the currency and that
        // currency's number of places.
        ShownValue::Amount(typed) => match (postings.last(), typed) {
            (Some(credit), _) => sum(key, credit.amount, Some(&credit.currency)).collect(),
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
        ShownValue::Terms(terms) => terms_fields(terms),
        ShownValue::TimeAfter(span) => Vec::from_iter(
            time.map(|time| text(key, &rfc3339(Time::from(time).after(span).into()))),
        ),
    }
}

#[cfg(test)]
mod tests {
    use std::time::Duration;

    use lockstep_client::Operation;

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
