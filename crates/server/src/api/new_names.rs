//! Refusing a new name that looks like another. A second account would take the first one's money,
//! and a second period would be paid again.

use lockstep_ledger::{Invalid, Ledger, Operation, Update, check_visible, invisible_characters};
use lockstep_replica::Replica;
use tonic::Status;

use super::errors::invalid;
use crate::engine::{Engine, Freshness};

/// An update that may be a retry is let through, to get its answer.
pub(super) async fn check(engine: &Engine, updates: &[Update]) -> Result<(), Status> {
    let doubt = |(at, update): (usize, &Update)| {
        let refusal = invalid(&objection(update)?, (updates.len() > 1).then_some(at));
        Some((update.clone(), refusal))
    };
    let doubts: Vec<_> = updates.iter().enumerate().filter_map(doubt).collect();
    if doubts.is_empty() {
        return Ok(());
    }
    let look = move |replica: &Replica| {
        for (update, refusal) in doubts {
            if !is_harmless(&update, replica.ledger()) && !replica.knows_id(&update.id)? {
                return Ok(Err(refusal));
            }
        }
        Ok(Ok(()))
    };
    engine.read(Freshness::STALE, look).await?
}

pub(super) fn objection(update: &Update) -> Option<Invalid> {
    match &update.operation {
        Operation::Open { account, .. } => check_visible("account", account.as_str()).err(),
        Operation::InterestRun { period, .. } => check_visible("period", period.as_str()).err(),
        _ => None,
    }
}

/// Programs open accounts under names as people write them, with no-break spaces and with marks for
/// the direction of writing. Those do harm only if the same name without them is open.
fn is_harmless(update: &Update, ledger: &Ledger) -> bool {
    let Operation::Open { account, .. } = &update.operation else { return false };
    let (name, mut plain) = (account.as_str(), account.to_string());
    if ledger.account(name).is_some() {
        return true;
    }
    for (_, c) in invisible_characters(name) {
        plain = match c {
            _ if c.is_whitespace() => plain.replace(c, " "),
            '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' => plain.replace(c, ""),
            _ => return false,
        };
    }
    ledger.account(&plain).is_none()
}
