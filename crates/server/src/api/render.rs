//! The replica's values as the API's messages.

use std::collections::BTreeMap;

use lockstep_clock::Vector;
use lockstep_ledger::{Decimal, Outcome, Posting};
use lockstep_proto::{reason, time, v1};
use lockstep_replica::{Charter, Entry, Receipt, Role};

type Verdict = (v1::Outcome, Vec<v1::Posting>, Option<v1::Rejection>);

pub(super) fn receipt(id: String, receipt: &Receipt) -> v1::Receipt {
    let (outcome, postings, rejection) =
        receipt.outcome.as_ref().map(verdict).unwrap_or_else(|| {
            let message =
                format!("id {id} belongs to a different update, at index {}", receipt.index);
            rejected(v1::Rejection { reason: reason::ID_REUSED.into(), message })
        });
    let omitted_postings = receipt.outcome.as_ref().map_or(0, omitted);
    let Receipt { index, repeated, .. } = *receipt;
    v1::Receipt {
        id,
        index,
        outcome: outcome.into(),
        postings,
        rejection,
        repeated,
        omitted_postings,
    }
}

pub(super) fn entry(entry: &Entry, names: &Charter) -> v1::Entry {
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
        omitted_postings: omitted(&entry.outcome),
        time: Some(time::write(entry.time)),
        freed: entry.freed.as_ref().map(|freed| v1::Freed {
            account: freed.account.to_string(),
            amount: freed.amount.to_string(),
            currency: freed.currency.to_string(),
        }),
    }
}

/// Zeros are left out, so that an entry reads the same whoever the members are now.
pub(crate) fn vector(vector: &Vector, names: &Charter) -> BTreeMap<String, u64> {
    vector.iter().map(|(id, count)| (names.name(id), count)).collect()
}

pub(super) fn role(role: Role) -> v1::Role {
    match role {
        Role::Member => v1::Role::Member,
        Role::Follower => v1::Role::Follower,
        Role::Witness => v1::Role::Witness,
        Role::Removed => v1::Role::Removed,
        _ => v1::Role::Unspecified,
    }
}

fn verdict(outcome: &Outcome) -> Verdict {
    match outcome {
        Ok(effect) => (v1::Outcome::Applied, postings(&effect.postings, effect.omitted == 0), None),
        Err(rejection) => rejected(rejection.into()),
    }
}

/// Closing balances can be told only if these are all the postings of their entry.
pub(super) fn postings(postings: &[Posting], are_all: bool) -> Vec<v1::Posting> {
    let wire = |(posting, closing): (&Posting, Option<Decimal>)| v1::Posting {
        closing_balance: closing.filter(|_| are_all).map(|it| it.to_string()).unwrap_or_default(),
        ..posting.into()
    };
    postings.iter().zip(Posting::closing_balances(postings)).map(wire).collect()
}

fn omitted(outcome: &Outcome) -> u64 {
    outcome.as_ref().map_or(0, |effect| effect.omitted)
}

fn rejected(rejection: v1::Rejection) -> Verdict {
    (v1::Outcome::Rejected, Vec::new(), Some(rejection))
}
