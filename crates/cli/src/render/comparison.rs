//! The comparison of two entries: whether one happened before the other, and how that is known.

use std::collections::BTreeSet;

use lockstep_client::{Comparison, Entry, Relation};
use serde_json::{Value, json};

use super::text::table;
use super::{entry, update};

pub(crate) fn json_and_text(comparison: &Comparison) -> (Value, String) {
    let Comparison { relation, first: a, second: b, .. } = comparison;
    let (relation, explanation) = match relation {
        Relation::Before => ("before", explain_cause(a, b)),
        Relation::After => ("after", explain_cause(b, a)),
        _ => ("concurrent", explain_race(a, b)),
    };
    let json = json!({ "relation": relation, "same_batch": a.vector == b.vector, "first": entry::json(a), "second": entry::json(b) });
    (json, format!("{explanation}\n\n{}", vector_table([a, b])))
}

fn explain_cause(cause: &Entry, effect: &Entry) -> String {
    let (a, b, origin) = (cause.index, effect.index, &effect.origin);
    let how = match cause.origin == *origin {
        true if cause.vector == effect.vector => {
            format!("{origin} took them into one batch, in that order")
        }
        true => format!("{origin} stamped both, in that order"),
        false => format!("{origin} had received {a} when it stamped {b}"),
    };
    format!("{a} happened before {b}: {how}.")
}

fn explain_race(a: &Entry, b: &Entry) -> String {
    format!(
        "{} and {} are concurrent: neither {} nor {} had received the other's. {} is first by its stamp alone.",
        a.index,
        b.index,
        a.origin,
        b.origin,
        a.index.min(b.index)
    )
}

fn vector_table(entries: [&Entry; 2]) -> String {
    let names: BTreeSet<_> = entries.iter().flat_map(|entry| entry.vector.keys()).collect();
    let row = |entry: &Entry| {
        let counts =
            names.iter().map(|&name| format!("{name}:{}", entry.vector.get(name).unwrap_or(&0)));
        vec![
            entry.index.to_string(),
            entry::stamp(entry.lamport, &entry.origin),
            format!("[{}]", counts.collect::<Vec<_>>().join(" ")),
            update::description(entry.update.as_ref()) + &update::by(entry.client.as_ref()),
        ]
    };
    let heading = ["INDEX", "STAMP", "VECTOR", "UPDATE"].map(String::from).to_vec();
    table([heading].into_iter().chain(entries.map(row)), &[0])
}
