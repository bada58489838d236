//! How much work a submission asks for.
//!
//! Most updates cost about as much as they are long. An interest run does not: a few bytes ask for a
//! posting to every account. Neither does a reversal or a refund, which goes through all postings of its
//! original even if it is then rejected, nor a page of an accrual, nor a group that copies the
//! locks or a plan. Those are counted here, before anything is stamped.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Bound;

use lockstep_ledger::{AccountName, Kind, MAX_LEGS, Operation, Update, UpdateId};
use lockstep_order::Orderer;
use lockstep_store::Error;

use super::gathering::Gathering;
use crate::books::Books;
use crate::format::payload::Updates;

/// The most postings that the interest runs and reversals of one submission may ask for, beside the
/// largest of them. So a single one is always taken, however large the ledger is.
pub const MAX_POSTINGS_ASKED: usize = 1_000_000;

/// A reversal has to read the block that has its original. This many bytes cost as much as a posting.
const BYTES_PER_POSTING: usize = 64;

/// What a page of an accrual is charged. It has up to a quarter as many postings, and more work for each.
const ACCRUAL_POSTINGS: usize = 4096;

/// What a step of a group is charged for copying a plan, or the enrolments by prefix, at their largest.
const PLAN_POSTINGS: usize = 1024;

/// How many accounts may be counted for one submission. That takes a few milliseconds.
const MAX_COUNTED: usize = 65_536;

/// A submission asks for more than [`MAX_POSTINGS_ASKED`], and none of it was taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "the interest runs, accruals, reversals and refunds in the request ask for over {MAX_POSTINGS_ASKED} postings \
     beside the largest of them; send at most the first {fitting} updates, and then the rest"
)]
#[non_exhaustive]
pub struct TooMuchWork {
    /// How many of its first updates are within the limit.
    pub fitting: usize,
}

/// About how many postings the interest runs and reversals among `updates` ask for.
pub(super) fn postings_asked(
    (orderer, books): (&Orderer, &Books),
    gathering: &Gathering,
    updates: &[Update],
) -> Result<Result<usize, TooMuchWork>, Error> {
    let costly = updates.iter().filter(|update| update.operation.may_be_costly()).count();
    if costly == 0 {
        return Ok(Ok(0));
    }
    let mut estimate = Estimate::new(books);
    // A single costly update is never refused, so a rough count will do for it.
    if costly == 1 {
        estimate.allowance = MAX_COUNTED / 64;
    } else {
        gathering.listed().for_each(|update| estimate.note_ahead(update));
        for queued in orderer.queue().chain(orderer.unsynced()).filter_map(Updates::of) {
            queued.listed().for_each(|update| estimate.note_ahead(update));
        }
    }
    let (mut total, mut largest) = (0, 0);
    for (fitting, update) in updates.iter().enumerate() {
        let postings = estimate.add(update)?;
        (total, largest) = (total + postings, postings.max(largest));
        if total - largest > MAX_POSTINGS_ASKED {
            return Ok(Err(TooMuchWork { fitting }));
        }
    }
    Ok(Ok(total))
}

/// What the earlier updates of a submission mean for the later ones.
struct Estimate<'a> {
    books: &'a Books,
    /// The accounts that are about to be opened.
    opened: BTreeSet<AccountName>,
    /// Whether a reversal is about to be applied, which may free a period that is paid.
    may_free: bool,
    /// How many requests for locks there may be.
    lock_requests: usize,
    /// The ids that are sure to be taken. An update that is fenced out leaves its id free.
    taken: BTreeSet<&'a UpdateId>,
    /// The ids of updates that are not applied yet, and whose reversal is charged in full.
    maybe_large: BTreeSet<&'a UpdateId>,
    /// How many accounts begin with each prefix that has been counted.
    counted: BTreeMap<&'a str, usize>,
    /// The latest prefixes that could not be counted. None begins with another, so they share no
    /// account, and one charge for all accounts covers them together.
    uncounted: BTreeSet<&'a str>,
    /// How many more accounts may be counted.
    allowance: usize,
}

impl<'a> Estimate<'a> {
    fn new(books: &'a Books) -> Self {
        let (opened, may_free, taken, maybe_large, counted, uncounted) = Default::default();
        Self {
            books,
            opened,
            may_free,
            lock_requests: books.ledger().lock_request_count(),
            taken,
            maybe_large,
            counted,
            uncounted,
            allowance: MAX_COUNTED,
        }
    }

    /// Notes an update that is applied before those that are still to be added.
    fn note_ahead(&mut self, update: &Update) {
        for part in update.operation.parts() {
            match part.kind() {
                Kind::Open => self.opened.extend(part.accounts().cloned()),
                Kind::Reverse => self.may_free = true,
                Kind::Lock => self.lock_requests += 1,
                _ => {}
            }
        }
    }

    /// How many postings the next update asks for.
    fn add(&mut self, update: &'a Update) -> Result<usize, Error> {
        let is_repeat = self.taken.contains(&update.id);
        self.taken.extend(update.fence.is_none().then_some(&update.id));
        self.note_ahead(update);
        if is_repeat
            || !update.operation.may_be_costly()
            || self.books.index_of(&update.id)?.is_some()
        {
            return Ok(0);
        }
        self.maybe_large.insert(&update.id);
        match &update.operation {
            Operation::InterestRun { period, accounts, .. } => {
                let (view, prefix) = (self.books.view(), accounts.prefix());
                let new = self.opened.range::<str, _>((Bound::Included(prefix), Bound::Unbounded));
                let new = new.take_while(|name| name.as_str().starts_with(prefix));
                let (new, may_free) = (new.count(), self.may_free);
                Ok(new
                    + view.size_of_interest_run((period, accounts), may_free, || {
                        self.count(prefix)
                    })?)
            }
            Operation::Accrue { .. } => Ok(ACCRUAL_POSTINGS),
            // Only a reversal that stands alone goes beyond the first part of its original's postings.
            Operation::Reverse { of, .. } => self.reversal(of),
            other => {
                let copied = usize::from(other.copies_locks()) * self.lock_requests
                    + other.steps_that_copy_plans() * PLAN_POSTINGS;
                let mut originals = other.parts().filter_map(Operation::original_id);
                originals.try_fold(copied, |sum, of| Ok(sum + self.first_part(of)?))
            }
        }
    }

    /// How many accounts an interest run with this prefix is charged for.
    fn count(&mut self, prefix: &'a str) -> Result<usize, Error> {
        if let Some(&count) = self.counted.get(prefix) {
            return Ok(count);
        }
        if let Some(count) = self.books.view().count(prefix, &mut self.allowance)? {
            self.counted.insert(prefix, count);
            return Ok(count);
        }
        let is_covered = add_disjoint(&mut self.uncounted, prefix);
        Ok(if is_covered { 0 } else { self.books.ledger().account_count() })
    }

    /// The charge for going through the first postings of the update `original`.
    fn first_part(&self, original: &UpdateId) -> Result<usize, Error> {
        self.books.index_of(original)?.map_or(Ok(MAX_LEGS), |index| self.reading(index, MAX_LEGS))
    }

    /// The charge for reading entry `index`, and for going through up to `most` of its postings.
    fn reading(&self, index: u64, most: usize) -> Result<usize, Error> {
        let history = self.books.history();
        let postings = history.outcome(index)?.map_or(0, |effect| effect.total() as usize);
        Ok(postings.min(most).max(history.block_bytes(index)? / BYTES_PER_POSTING))
    }

    fn reversal(&mut self, original: &'a UpdateId) -> Result<usize, Error> {
        Ok(match self.books.index_of(original)? {
            Some(index) if self.books.is_reversed(index)? => 0,
            Some(index) => self.reading(index, usize::MAX)?,
            // The original may be on its way, and be an interest run over all accounts. One reversal
            // is no more work than that request was allowed, so only further ones are charged.
            None if self.maybe_large.insert(original) => 0,
            None => self.books.ledger().account_count() + self.opened.len(),
        })
    }
}

/// Adds `prefix`, and tells whether it has joined others. If it shares names with one, it replaces all.
fn add_disjoint<'a>(prefixes: &mut BTreeSet<&'a str>, prefix: &'a str) -> bool {
    let (before, after) = (prefixes.range(..prefix).next_back(), prefixes.range(prefix..).next());
    if before.is_some_and(|it| prefix.starts_with(it))
        || after.is_some_and(|it| it.starts_with(prefix))
    {
        prefixes.clear();
    }
    prefixes.insert(prefix);
    prefixes.len() > 1
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn prefixes_share_a_charge_only_while_they_share_no_name() {
        let mut prefixes = BTreeSet::new();
        let joined = ["ab", "b", "ac", "a", "b", "b", "c", "cd", "", "x"]
            .map(|it| add_disjoint(&mut prefixes, it));
        assert_eq!(joined, [false, true, true, false, true, false, true, false, false, false]);
    }
}
