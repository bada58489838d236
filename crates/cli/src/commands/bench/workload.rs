//! The transfers of one benchmark.

use std::num::NonZeroU32;
use std::time::{Instant, SystemTime};

use clap::ValueEnum;
use lockstep_client::{Amount, Operation, Tag, Update, UpdateId};
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use uuid::{Builder, Uuid};

use super::accounts::{Accounts, Names};

/// A transfer is of 1 to this many minor units.
const MAX_UNITS: usize = 10_000;

#[derive(Clone, Copy, ValueEnum)]
pub(super) enum Ids {
    /// Version 7, each above the last
    Ordered,
    /// Version 4
    Random,
}

/// A transfer: the positions of two accounts in the workload, and an amount in minor units.
pub(super) struct Transfer {
    pub(super) from: usize,
    pub(super) to: usize,
    pub(super) units: i128,
}

pub(super) struct Request {
    pub(super) due: Instant,
    pub(super) transfers: Vec<Transfer>,
    pub(super) updates: Vec<Update>,
}

pub(super) struct Workload<'a> {
    accounts: &'a Accounts,
    ids: Ids,
    has_hot_account: bool,
    tags: Option<NonZeroU32>,
}

impl<'a> Workload<'a> {
    pub(super) fn new(accounts: &'a Accounts, ids: Ids, has_hot_account: bool) -> Self {
        Self { accounts, ids, has_hot_account, tags: None }
    }

    /// The same, with each transfer under one of this many tags.
    pub(super) fn with_tags(self, tags: Option<NonZeroU32>) -> Self {
        Self { tags, ..self }
    }

    /// Returns a function that makes a request of random transfers, given its due time and the
    /// number of transfers.
    pub(super) fn request_generator(&self) -> impl FnMut(Instant, u64) -> Request {
        let (mut random, mut serial) = (SmallRng::seed_from_u64(Uuid::new_v4().as_u64_pair().1), 0);
        let mut names = [0, 1].map(|_| self.accounts.names());
        move |due, count| {
            let millis = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as u64;
            let generate = |_| {
                serial += 1;
                let transfer = self.transfer(&mut random);
                let update =
                    self.update(self.id(millis, serial, random.random()), &transfer, &mut names);
                match self.tags {
                    Some(count) => (transfer, tagged(update, random.random_range(0..count.get()))),
                    None => (transfer, update),
                }
            };
            let (transfers, updates) = (0..count).map(generate).unzip();
            Request { due, transfers, updates }
        }
    }

    fn transfer(&self, random: &mut SmallRng) -> Transfer {
        let count = self.accounts.count();
        let to = if self.has_hot_account { 0 } else { random.random_range(0..count) };
        let from = (to + random.random_range(1..count)) % count;
        Transfer { from, to, units: random.random_range(1..=MAX_UNITS) as i128 }
    }

    fn id(&self, millis: u64, serial: u64, noise: u128) -> UpdateId {
        let bits = match self.ids {
            Ids::Ordered => {
                let counted = u128::from(serial) << 24 | noise >> 104;
                Builder::from_u128(u128::from(millis) << 80 | counted)
                    .with_version(uuid::Version::SortRand)
                    .with_variant(uuid::Variant::RFC4122)
            }
            Ids::Random => Builder::from_random_bytes(noise.to_le_bytes()),
        };
        let mut buffer = Uuid::encode_buffer();
        bits.into_uuid().hyphenated().encode_lower(&mut buffer).parse().expect("a UUID is an id")
    }

    fn update(&self, id: UpdateId, transfer: &Transfer, [from, to]: &mut [Names; 2]) -> Update {
        let (from, to) = (from.of(transfer.from), to.of(transfer.to));
        let amount = Amount::new(self.accounts.currency().decimal(transfer.units), None);
        let operation = amount.and_then(|amount| Operation::transfer(from, to, amount));
        Update::new(id, operation.expect("it is a sum above zero between two customers"))
    }
}

fn tagged(update: Update, number: u32) -> Update {
    let tags = Tag::new("bench", &number.to_string()).and_then(|tag| vec![tag].try_into());
    tags.and_then(|tags| update.with_tags(tags)).expect("it is one short tag")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ordered_ids_rise_and_random_ones_do_not() {
        let rises = |ids| {
            let accounts = Accounts::new(10, None).unwrap();
            let workload = Workload::new(&accounts, ids, false);
            let mut generate = workload.request_generator();
            let updates = (0..10).flat_map(|_| generate(Instant::now(), 100).updates);
            updates.map(|update| update.id).is_sorted_by(|a, b| a < b)
        };
        assert!(rises(Ids::Ordered) && !rises(Ids::Random));
    }

    #[test]
    fn the_transfers_are_spread_evenly_over_all_accounts() {
        let accounts = Accounts::new(7, None).unwrap();
        let (workload, mut uses) = (Workload::new(&accounts, Ids::Ordered, false), [0; 7]);
        let mut random = SmallRng::seed_from_u64(1);
        for Transfer { from, to, .. } in (0..35_000).map(|_| workload.transfer(&mut random)) {
            assert_ne!(from, to);
            [from, to].into_iter().for_each(|account| uses[account] += 1);
        }
        assert!(uses.iter().all(|count| (9_500..10_500).contains(count)), "{uses:?}");
    }
}
