//! Refusing a new name that has invisible characters, and so may look like another name. A second
//! account would get money that is meant for the first, and a second period would be paid again.

use lockstep_ledger::{Invalid, Operation, Update, check_visible, invisible_characters};
use lockstep_replica::{Fault, Replica};

use super::error::{Error, invalid};
use crate::engine::{Engine, Freshness};

/// Checks the new names in `updates`. An update whose id is known may be a retry, so it is let
/// through to get its receipt.
pub(super) async fn check(engine: &Engine, updates: &[Update]) -> Result<(), Error> {
    let doubt = |(at, update): (usize, &Update)| {
        let refusal = invalid(&objection(update)?, (updates.len() > 1).then_some(at));
        Some((update.clone(), refusal))
    };
    let doubts: Vec<_> = updates.iter().enumerate().filter_map(doubt).collect();
    if doubts.is_empty() {
        return Ok(());
    }
    let read_fn = move |replica: &Replica| {
        for (update, refusal) in doubts {
            for part in update.operation.parts().filter(|part| objection_to(part).is_some()) {
                if !is_harmless(part, replica)? && !replica.knows_id(&update.id)? {
                    return Ok(Err(refusal));
                }
            }
        }
        Ok(Ok(()))
    };
    engine.read(Freshness::STALE, read_fn).await?
}

/// What is wrong with the name that `update` introduces, judged without reading the ledger.
pub(super) fn objection(update: &Update) -> Option<Invalid> {
    update.operation.parts().find_map(objection_to)
}

fn objection_to(operation: &Operation) -> Option<Invalid> {
    let (field, name) = operation.new_name()?;
    check_visible(field, name).err()
}

/// Whether `operation` may open its account in spite of invisible characters in the name.
///
/// Programs open accounts under names as people write them, with no-break spaces and with marks for
/// the direction of writing. Those characters do harm only if an account has the same name without
/// them.
fn is_harmless(operation: &Operation, replica: &Replica) -> Result<bool, Fault> {
    let Operation::Open { account, .. } = operation else { return Ok(false) };
    let (name, mut plain) = (account.as_str(), account.to_string());
    if replica.account(name)?.is_some() {
        return Ok(true);
    }
    for (_, c) in invisible_characters(name) {
        plain = match c {
            _ if c.is_whitespace() => plain.replace(c, " "),
            '\u{202a}'..='\u{202e}' | '\u{2066}'..='\u{2069}' => plain.replace(c, ""),
            _ => return Ok(false),
        };
    }
    Ok(replica.account(&plain)?.is_none())
}
