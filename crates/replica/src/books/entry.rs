//! An entry, and how two entries stand to each other.

use std::cmp::Ordering;

use lockstep_clock::{Stamp, Vector};
use lockstep_ledger::{ClientName, Date, Freed, Outcome, Posting, Time, Update};
use lockstep_order::Epoch;

/// An update at its place in the order.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Entry {
    /// Its place, from 1, with no gaps.
    pub index: u64,
    /// What the client submitted.
    pub update: Update,
    /// What it did.
    pub outcome: Outcome,
    /// The ledger's time: the latest date of any batch up to its own.
    pub time: Time,
    /// Its value date.
    pub date: Date,
    /// The epoch of its batch.
    pub epoch: Epoch,
    /// The stamp of its batch.
    pub stamp: Stamp,
    /// The vector timestamp of its batch.
    pub vector: Vector,
    /// Set in a release or an expiry that was applied.
    pub freed: Option<Box<Freed>>,
    /// The client that submitted it, if that was authenticated and the cluster had version 2.
    pub client: Option<ClientName>,
}

/// How one update stands to another in cause and effect.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Relation {
    /// The other update's origin had received this one before it stamped the other. Or both are in
    /// one batch, and this one is first.
    Before,
    /// The other update came before this one.
    After,
    /// Neither origin had received the other's update, so only the stamps put them in order.
    Concurrent,
}

impl Entry {
    /// How it stands to another entry.
    pub fn relation_to(&self, other: &Self) -> Relation {
        match self.vector.partial_cmp(&other.vector).map(|it| it.then(self.index.cmp(&other.index)))
        {
            Some(Ordering::Less) => Relation::Before,
            Some(Ordering::Greater) => Relation::After,
            Some(Ordering::Equal) | None => Relation::Concurrent,
        }
    }

    /// About how many postings' worth of memory it takes.
    pub(crate) fn weight(&self) -> usize {
        let postings = self.outcome.as_ref().map_or(0, |effect| effect.postings.len());
        1 + postings + self.update.extra_bytes() / size_of::<Posting>()
    }
}
