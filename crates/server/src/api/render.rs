//! The replica's values as the API's messages.

use std::collections::BTreeMap;

use lockstep_clock::Vector;
use lockstep_ledger::Outcome;
use lockstep_proto::{reason, v1};
use lockstep_replica::{Entry, Receipt, Roster};

type Verdict = (v1::Outcome, Vec<v1::Posting>, Option<v1::Rejection>);

pub(super) fn receipt(id: String, receipt: &Receipt) -> v1::Receipt {
    let (outcome, postings, rejection) =
        receipt.outcome.as_ref().map(verdict).unwrap_or_else(|| {
            let message =
                format!("id {id} belongs to a different update, at index {}", receipt.index);
            rejected(reason::ID_REUSED, message)
        });
    let Receipt { index, repeated, .. } = *receipt;
    v1::Receipt { id, index, outcome: outcome.into(), postings, rejection, repeated }
}

pub(super) fn entry(entry: &Entry, names: &Roster) -> v1::Entry {
    let (outcome, postings, rejection) = verdict(&entry.outcome);
    v1::Entry {
        index: entry.index,
        update: Some((&entry.update).into()),
        outcome: outcome.into(),
        postings,
        rejection,
        origin: names.name(entry.stamp.origin),
        lamport: entry.stamp.time.get(),
        vector: vector(&entry.vector, names),
        epoch: entry.epoch.get(),
    }
}

/// Members with no batches are given too, as zeros.
pub(super) fn vector(vector: &Vector, names: &Roster) -> BTreeMap<String, u64> {
    let zeros = names.members().iter().map(|member| (member.id, 0));
    zeros.chain(vector.iter()).map(|(id, count)| (names.name(id), count)).collect()
}

fn verdict(outcome: &Outcome) -> Verdict {
    match outcome {
        Ok(postings) => (v1::Outcome::Applied, postings.iter().map(Into::into).collect(), None),
        Err(rejection) => rejected(rejection.reason(), rejection.to_string()),
    }
}

fn rejected(reason: &str, message: String) -> Verdict {
    (v1::Outcome::Rejected, Vec::new(), Some(v1::Rejection { reason: reason.into(), message }))
}
