//! The transfers of one benchmark.

use std::num::NonZeroU32;
use std::time::{Instant, SystemTime};

use clap::ValueEnum;
use lockstep_client::{Amount, Operation, PackedTransfers, Tag, TextColumn, Update};
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use uuid::{Builder, Uuid};

use super::accounts::Accounts;

/// A transfer is of 1 to this many minor units.
const MAX_UNITS: u64 = 10_000;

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
    pub(super) units: u64,
    id: Uuid,
    tag: Option<u32>,
}

pub(super) struct Request {
    pub(super) due: Instant,
    pub(super) transfers: Vec<Transfer>,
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
        move |due, count| {
            let millis = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as u64;
            let generate = |_| {
                serial += 1;
                self.transfer(self.id(millis, serial, random.random()), &mut random)
            };
            Request { due, transfers: (0..count).map(generate).collect() }
        }
    }

    pub(super) fn updates(&self, transfers: &[Transfer]) -> Vec<Update> {
        let ([mut payers, mut payees], mut buffer) =
            ([0, 1].map(|_| self.accounts.names()), Uuid::encode_buffer());
        let update = |transfer: &Transfer| {
            let id = transfer
                .id
                .hyphenated()
                .encode_lower(&mut buffer)
                .parse()
                .expect("a UUID is an id");
            let amount = Amount::new(self.accounts.currency().decimal(transfer.units.into()), None);
            let operation = amount.and_then(|it| {
                Operation::transfer(payers.of(transfer.from), payees.of(transfer.to), it)
            });
            let update =
                Update::new(id, operation.expect("it is a sum above zero between two customers"));
            transfer.tag.into_iter().fold(update, tagged)
        };
        transfers.iter().map(update).collect()
    }

    pub(super) fn packed(&self, transfers: &[Transfer]) -> PackedTransfers {
        let ids = Vec::from_iter(transfers.iter().map(|it| it.id.into_bytes())).into_flattened();
        let payers = self.accounts.column(transfers.iter().map(|it| it.from));
        let payees = self.accounts.column(transfers.iter().map(|it| it.to));
        let (amounts, scale) =
            (Vec::from_iter(transfers.iter().map(|it| it.units)), self.accounts.currency().scale());
        PackedTransfers::new(
            TextColumn::of_uuids("", ids),
            (payers, payees),
            (&amounts, scale),
            None,
        )
        .expect("they are sums above zero between two customers")
    }

    fn transfer(&self, id: Uuid, random: &mut SmallRng) -> Transfer {
        let count = self.accounts.count();
        let to = if self.has_hot_account { 0 } else { random.random_range(0..count) };
        let from = (to + random.random_range(1..count)) % count;
        let tag = self.tags.map(|count| random.random_range(0..count.get()));
        Transfer { from, to, units: random.random_range(1..=MAX_UNITS), id, tag }
    }

    fn id(&self, millis: u64, serial: u64, noise: u128) -> Uuid {
        let bits = match self.ids {
            Ids::Ordered => {
                let counted = u128::from(serial) << 24 | noise >> 104;
                Builder::from_u128(u128::from(millis) << 80 | counted)
                    .with_version(uuid::Version::SortRand)
                    .with_variant(uuid::Variant::RFC4122)
            }
            Ids::Random => Builder::from_random_bytes(noise.to_le_bytes()),
        };
        bits.into_uuid()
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
            let updates =
                (0..10).flat_map(|_| workload.updates(&generate(Instant::now(), 100).transfers));
            updates.map(|update| update.id).is_sorted_by(|a, b| a < b)
        };
        assert!(rises(Ids::Ordered) && !rises(Ids::Random));
    }

    #[test]
    fn packed_transfers_are_the_same_transfers() {
        let accounts = Accounts::new(20_000, None).unwrap();
        let workload = Workload::new(&accounts, Ids::Random, false);
        let Request { transfers, .. } = workload.request_generator()(Instant::now(), 100);
        assert_eq!(
            Vec::from_iter(workload.packed(&transfers).updates()),
            workload.updates(&transfers)
        );
    }

    #[test]
    fn the_transfers_are_spread_evenly_over_all_accounts() {
        let accounts = Accounts::new(7, None).unwrap();
        let (workload, mut uses) = (Workload::new(&accounts, Ids::Ordered, false), [0; 7]);
        let mut random = SmallRng::seed_from_u64(1);
        for Transfer { from, to, .. } in
            (0..35_000).map(|_| workload.transfer(Uuid::nil(), &mut random))
        {
            assert_ne!(from, to);
            [from, to].into_iter().for_each(|account| uses[account] += 1);
        }
        assert!(uses.iter().all(|count| (9_500..10_500).contains(count)), "{uses:?}");
    }
}
