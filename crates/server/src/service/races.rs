//! Finding the entries that one entry has raced with.

use lockstep_ledger::AccountName;
use lockstep_proto::pb;
use lockstep_replica::{Entry, Relation, Replica};

use super::entries::EntryKey;
use super::{Context, Error, Service, render};

/// How many entries on either side are looked at.
pub(crate) const RACE_REACH: u64 = 1000;
/// Large entries make short pages. This bounds the work if there are many of them.
const MAX_PAGES: usize = 8;

/// An entry that is concurrent with another.
pub(crate) struct Rival {
    pub(crate) entry: pb::Entry,
    /// Whether both name, or post to, one customer's account.
    pub(crate) shares_account: bool,
}

impl Service {
    /// Up to `most` entries that are concurrent with the one at `index`. Those that share an account
    /// with it come first, and then the nearest.
    pub(crate) async fn rivals(
        &self,
        context: &Context,
        index: u64,
        most: usize,
    ) -> Result<Vec<Rival>, Error> {
        let own = self
            .page(&context.usage, move |replica| EntryKey::Index(index).find(replica))
            .await??;
        let own_accounts = Vec::from_iter(accounts(&own));
        let (mut next, last) = (index.saturating_sub(RACE_REACH).max(1), index + RACE_REACH);
        let mut found = Vec::new();
        for _ in 0..MAX_PAGES {
            let size = (last + 1 - next).min(RACE_REACH) as usize;
            let page =
                self.page(&context.usage, move |it: &Replica| it.entries(next, size)).await?;
            next += page.len() as u64;
            let is_over = page.is_empty() || next > last;
            for other in page.into_iter().filter(|it| it.index != index) {
                if own.relation_to(&other) == Relation::Concurrent {
                    let shares_account = accounts(&other).any(|it| own_accounts.contains(&it));
                    found.push((shares_account, other));
                }
            }
            found.sort_by_key(|(shares_account, other)| {
                (!shares_account, other.index.abs_diff(index))
            });
            found.truncate(most);
            if is_over {
                break;
            }
        }
        let charter = self.engine.charter();
        let rival = |(shares_account, other)| Rival {
            entry: render::entry(&other, &charter),
            shares_account,
        };
        Ok(found.into_iter().map(rival).collect())
    }
}

fn accounts(entry: &Entry) -> impl Iterator<Item = &AccountName> {
    let named = entry.update.operation.parts().flat_map(|part| part.accounts());
    let posted = entry.outcome.iter().flat_map(|effect| &effect.postings).map(|it| &it.account);
    named.chain(posted).filter(|name| !name.is_counter_account())
}
