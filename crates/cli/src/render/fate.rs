//! An entry with what has become of it since, as text and as JSON.

use lockstep_client::{Entry, Fate, HoldFate, HoldState};
use serde_json::{Value, json};

use super::entry;
use super::time::rfc3339;

pub(crate) fn json_and_text(entry: &Entry, fate: &Fate) -> (Value, String) {
    let (mut json, mut lines) = (entry::json(entry), vec![entry::text(entry)]);
    if let Some(index) = fate.reversed_by {
        json["reversed_by"] = index.into();
        lines.push(format!("Its postings have been reversed, at index {index}."));
    }
    if let Some(sum) = fate.refunded {
        json["refunded"] = sum.to_string().into();
        let mut codes = entry.postings.iter().map(|posting| &posting.currency);
        let code = codes.next().filter(|&first| codes.all(|code| code == first));
        let code = code.map(|code| format!(" {code}")).unwrap_or_default();
        lines.push(format!("{sum}{code} of it has been refunded."));
    }
    if !fate.holds.is_empty() {
        json["holds"] = fate.holds.iter().map(hold_json).collect();
        lines.extend(fate.holds.iter().map(hold_text));
    }
    (json, lines.join("\n"))
}

fn hold_json(hold: &HoldFate) -> Value {
    json!({
        "id": hold.id.as_str(), "state": hold.state.as_str(), "held": hold.held.to_string(),
        "captured": hold.captured.to_string(), "currency": hold.currency.as_str(),
        "expires": hold.expires.map(|end| rfc3339(end.into())),
    })
}

fn hold_text(HoldFate { id, state, held, captured, currency, expires, .. }: &HoldFate) -> String {
    let until = expires.map(|end| format!(" until {}", rfc3339(end.into()))).unwrap_or_default();
    let now = match state {
        HoldState::Open => format!("is open, and holds {held} {currency}{until}"),
        HoldState::Captured => {
            return format!("Hold {id} has been captured: {captured} {currency} in all.");
        }
        HoldState::Expired => "has expired".into(),
        other => format!("has been {other}"),
    };
    match captured.units() {
        0 => format!("Hold {id} {now}."),
        _ => format!("Hold {id} {now}. {captured} {currency} of it was captured."),
    }
}
