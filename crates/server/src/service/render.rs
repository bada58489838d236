//! The replica's values as the API's messages.

use std::collections::BTreeMap;

use lockstep_clock::Vector;
use lockstep_ledger::{Decimal, Outcome, PackedTransfers, Posting};
use lockstep_proto::{pb, reason, text, time};
use lockstep_replica::{Charter, Entry, Receipt, Receipts, Role, Stretch};

/// The three fields in which a receipt or an entry gives its outcome.
type OutcomeFields = (pb::Outcome, Vec<pb::Posting>, Option<pb::Rejection>);

/// The receipts of the updates with these `ids`.
pub(super) fn receipts(ids: Vec<String>, all: &Receipts) -> impl Iterator<Item = pb::Receipt> {
    let (mut stretches, mut transfers) = (all.stretches().iter(), 0..0);
    ids.into_iter().map_while(move |id| {
        if transfers.is_empty() {
            match stretches.next()? {
                Stretch::One(one) => return Some(receipt(id, one)),
                Stretch::Transfers(indexes) => transfers = indexes.clone(),
            }
        }
        let (index, outcome) = (transfers.next()?, pb::Outcome::Applied.into());
        Some(pb::Receipt { id, index, outcome, omitted_postings: 2, ..Default::default() })
    })
}

pub(super) fn packed_receipt(transfers: &PackedTransfers, all: &Receipts) -> pb::PackedReceipt {
    let (mut first_index, mut exceptions, mut position, mut ids) = (None, Vec::new(), 0, None);
    for stretch in all.stretches() {
        let (index, count) = match stretch {
            Stretch::Transfers(indexes) => (Some(indexes.start), indexes.end - indexes.start),
            Stretch::One(one) => {
                if one.repeated || !matches!(one.outcome, Some(Ok(_))) {
                    let id =
                        ids.get_or_insert_with(|| transfers.spell_ids()).get(position as usize);
                    exceptions.push(pb::PlacedReceipt {
                        position,
                        receipt: Some(receipt(id.into(), one)),
                    });
                }
                (Some(one.index).filter(|_| !one.repeated), 1)
            }
        };
        (first_index, position) = (first_index.or(index), position + count as u32);
    }
    pb::PackedReceipt { first_index: first_index.unwrap_or(0), exceptions }
}

fn receipt(id: String, receipt: &Receipt) -> pb::Receipt {
    let (outcome, postings, rejection) =
        receipt.outcome.as_ref().map(outcome_fields).unwrap_or_else(|| {
            let message =
                format!("id {id} belongs to a different update, at index {}", receipt.index);
            rejected(pb::Rejection { reason: reason::ID_REUSED.into(), message, step: 0 })
        });
    let omitted_postings = receipt.outcome.as_ref().map_or(0, omitted);
    let Receipt { index, repeated, .. } = *receipt;
    pb::Receipt {
        id,
        index,
        outcome: outcome.into(),
        postings,
        rejection,
        repeated,
        omitted_postings,
        accrual: receipt.outcome.as_ref().and_then(accrual),
    }
}

pub(super) fn entry(entry: &Entry, names: &Charter) -> pb::Entry {
    let (outcome, postings, rejection) = outcome_fields(&entry.outcome);
    pb::Entry {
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
        date: entry.date.to_string(),
        accrual: accrual(&entry.outcome),
        client: text(entry.client.as_ref()),
        freed: entry.freed.as_ref().map(|freed| pb::Freed {
            account: freed.account.to_string(),
            amount: freed.amount.to_string(),
            currency: freed.currency.to_string(),
        }),
    }
}

/// A vector by the names of the replicas. Zeros are left out, so that an entry reads the same
/// whoever the members are now.
pub(super) fn vector(vector: &Vector, names: &Charter) -> BTreeMap<String, u64> {
    vector.iter().map(|(id, count)| (names.name(id), count)).collect()
}

pub(super) fn role(role: Role) -> pb::Role {
    match role {
        Role::Member => pb::Role::Member,
        Role::Follower => pb::Role::Follower,
        Role::Witness => pb::Role::Witness,
        Role::Removed => pb::Role::Removed,
        _ => pb::Role::Unspecified,
    }
}

fn outcome_fields(outcome: &Outcome) -> OutcomeFields {
    match outcome {
        Ok(effect) => (pb::Outcome::Applied, postings(&effect.postings, effect.omitted == 0), None),
        Err(rejection) => rejected(rejection.into()),
    }
}

/// Postings as messages. They have closing balances only if `are_all` says that these are all the
/// postings of their entry.
pub(super) fn postings(postings: &[Posting], are_all: bool) -> Vec<pb::Posting> {
    let wire = |(posting, closing): (&Posting, Option<Decimal>)| pb::Posting {
        closing_balance: closing.filter(|_| are_all).map(|it| it.to_string()).unwrap_or_default(),
        ..posting.into()
    };
    postings.iter().zip(Posting::closing_balances(postings)).map(wire).collect()
}

fn accrual(outcome: &Outcome) -> Option<Box<pb::AccrualPage>> {
    outcome.as_ref().ok()?.page.as_deref().map(|page| Box::new(page.into()))
}

fn omitted(outcome: &Outcome) -> u64 {
    outcome.as_ref().map_or(0, |effect| effect.omitted)
}

fn rejected(rejection: pb::Rejection) -> OutcomeFields {
    (pb::Outcome::Rejected, Vec::new(), Some(rejection))
}
