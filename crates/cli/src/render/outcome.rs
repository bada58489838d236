//! The outcome of an update, which receipts and entries both show.

use lockstep_client::{Decimal, Posting, Rejection};
use serde_json::{Map, Value, json};

/// Adds the JSON fields for an outcome. `omitted` counts the postings that are not in `postings`.
pub(super) fn add_outcome(
    json: &mut Map<String, Value>,
    rejection: Option<&Rejection>,
    (postings, omitted): (&[Posting], u64),
) {
    json.insert("outcome".into(), outcome(rejection).into());
    if let Some(rejection) = rejection {
        json.insert("reason".into(), rejection.reason.as_str().into());
        json.insert("message".into(), rejection.message.as_str().into());
        json.extend(rejection.step.map(|step| ("step".into(), step.into())));
    }
    let posting = |(posting, closing): (&Posting, Option<Decimal>)| {
        let mut json = posting_json(posting);
        if let Some(closing) = closing {
            json["closing_balance"] = closing.to_string().into();
        }
        json
    };
    let postings = postings.iter().zip(Posting::closing_balances(postings));
    json.insert("postings".into(), postings.map(posting).collect());
    if omitted > 0 {
        json.insert("omitted_postings".into(), omitted.into());
    }
}

pub(crate) fn posting_json(posting: &Posting) -> Value {
    json!({
        "account": posting.account.as_str(),
        "currency": posting.currency.as_str(),
        "amount": posting.amount.to_string(),
        "balance": posting.balance.to_string(),
    })
}

pub(super) fn outcome(rejection: Option<&Rejection>) -> &'static str {
    if rejection.is_some() { "rejected" } else { "applied" }
}
