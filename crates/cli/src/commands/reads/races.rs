//! `log --races`: the updates on one account that were concurrent with each other. One pass over
//! the log finds them, and a second pass prints them.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::future::ready;
use std::pin::pin;

use futures::TryStreamExt;
use lockstep_client::{
    AccountName, Client, Consistency, Entry, Kind, Operation, Posting, UpdateId,
};

use crate::failure::Failure;
use crate::fetch;
use crate::output::Output;
use crate::render::entry;

/// The most rivals that are listed for one update. A rival is a concurrent update on the same
/// account.
const MAX_RIVALS: usize = 16;
/// How many of each origin's batches are remembered. Two batches can be concurrent only if they
/// were in some replica's queue together, and all the queues of a cluster hold far fewer batches
/// than this.
const MAX_RECENT_BATCHES: usize = 1 << 16;

pub(super) async fn list(
    client: &Client,
    account: &str,
    from: u64,
    output: Output,
) -> Result<(), Failure> {
    let account = client.account(account, Consistency::Stale).await?;
    let (mut races, mut holds) = (Races::default(), BTreeSet::new());
    let mut entries = pin!(fetch::entries(client, from..=u64::MAX, Consistency::Stale).await?);
    while let Some(next) = entries.try_next().await? {
        let has_account =
            |page: Vec<Posting>| ready(page.iter().any(|it| it.account == account.name));
        if concerns(&next, &account.name, &mut holds)
            || fetch::omitted_postings(client, &next).try_any(has_account).await?
        {
            races.add(next.index, &next.origin, &next.vector);
        }
    }

    output.unless_json(entry::heading())?;
    let (Some(&first), Some(&last)) = (races.rivals.keys().next(), races.rivals.keys().next_back())
    else {
        return Ok(());
    };
    let mut entries =
        pin!(fetch::entries(client, first..=last, Consistency::AfterIndex(last)).await?);
    while let Some(next) = entries.try_next().await? {
        let Some(mut rivals) = races.rivals.remove(&next.index) else { continue };
        rivals.sort_unstable();
        let (mut json, names) =
            (entry::json(&next), rivals.iter().map(u64::to_string).collect::<Vec<_>>());
        json["raced_with"] = rivals.into();
        output.either(
            json,
            format_args!("{} (raced with {})", entry::text(&next), names.join(", ")),
        )?;
    }
    Ok(())
}

/// Whether the entry's update names the account, posted to it, or refers to one of its `holds`. A
/// new hold on the account is added to `holds`.
fn concerns(entry: &Entry, account: &AccountName, holds: &mut BTreeSet<UpdateId>) -> bool {
    let update = entry.update.as_ref();
    let parts = || update.into_iter().flat_map(|update| update.operation.parts());
    let names_it = |part: &Operation| part.accounts().any(|name| name == account);
    let made = update.into_iter().flat_map(|update| update.ids_of(Kind::Hold));
    let made = made.zip(parts().filter(|part| part.kind() == Kind::Hold));
    holds.extend(made.filter(|(_, part)| names_it(part)).map(|(id, _)| id));
    parts().any(names_it)
        || entry.postings.iter().any(|posting| posting.account == *account)
        || parts().filter_map(Operation::subject).any(|id| holds.contains(id))
}

#[derive(Default)]
struct Races {
    /// Each origin's latest batches that concern the account. For each batch: its number among that
    /// origin's batches, and the indexes of its entries that concern the account.
    recent: BTreeMap<String, VecDeque<(u64, Vec<u64>)>>,
    /// For the index of each entry that has rivals, the indexes of those rivals.
    rivals: BTreeMap<u64, Vec<u64>>,
}

impl Races {
    fn add(&mut self, index: u64, origin: &str, vector: &BTreeMap<String, u64>) {
        let seen = |name: &str| vector.get(name).copied().unwrap_or(0);
        for (name, batches) in &self.recent {
            let unseen = batches.iter().rev().take_while(|(count, _)| *count > seen(name));
            for &rival in unseen.flat_map(|(_, indexes)| indexes) {
                for (one, other) in [(index, rival), (rival, index)] {
                    let known = self.rivals.entry(one).or_default();
                    known.extend((known.len() < MAX_RIVALS).then_some(other));
                }
            }
        }
        let batches = self.recent.entry(origin.into()).or_default();
        match batches.back_mut().filter(|(count, _)| *count == seen(origin)) {
            Some((_, indexes)) => indexes.push(index),
            None => batches.push_back((seen(origin), vec![index])),
        }
        if batches.len() > MAX_RECENT_BATCHES {
            batches.pop_front();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_update_races_with_all_that_its_origin_had_not_received() {
        let mut races = Races::default();
        let log =
            [("sf", 1, 0), ("sf", 2, 0), ("sf", 2, 0), ("ny", 1, 1), ("ny", 2, 2), ("sf", 3, 2)];
        for ((origin, sf, ny), index) in log.into_iter().zip(1..) {
            races.add(index, origin, &[("sf".into(), sf), ("ny".into(), ny)].into());
        }
        assert_eq!(races.rivals, [(2, vec![4]), (3, vec![4]), (4, vec![2, 3])].into());
    }
}
