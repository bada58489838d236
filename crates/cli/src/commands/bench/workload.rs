//! The accounts of one benchmark, and the transfers among them.

use std::fmt;
use std::time::{Instant, SystemTime};

use clap::ValueEnum;
use lockstep_client::{
    Account, AccountName, Amount, Client, Consistency, Currency, Invalid, Operation, Update,
    UpdateId, new_id,
};
use rand::rngs::SmallRng;
use rand::{RngExt, SeedableRng};
use uuid::{Builder, Uuid};

use crate::failure::Failure;

pub(super) const ACCOUNTS: usize = 10_000;
/// The benchmark has its own currency, which keeps its money apart from any real money.
const CURRENCY: &str = "BENCH";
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

/// The accounts and settings of one benchmark. Each benchmark opens its own accounts, so that it
/// can check their balances while other benchmarks go on.
pub(super) struct Workload {
    ids: Ids,
    has_hot_account: bool,
    seed: u64,
    currency: Currency,
    prefix: String,
    names: Vec<AccountName>,
}

impl Workload {
    pub(super) fn new(ids: Ids, has_hot_account: bool) -> Result<Self, Invalid> {
        let (seed, currency) = (Uuid::new_v4().as_u64_pair().1, Currency::new(CURRENCY, Some(2))?);
        let prefix = format!("bench:{:06x}:", seed % (1 << 24));
        let names = (0..ACCOUNTS).map(|number| format!("{prefix}{number:04}").parse());
        Ok(Self {
            names: names.collect::<Result<_, _>>()?,
            ids,
            has_hot_account,
            seed,
            currency,
            prefix,
        })
    }

    pub(super) async fn open_accounts(&self, client: &Client) -> Result<(), Failure> {
        let open = |name: &AccountName| {
            let operation = Operation::open(name.as_str(), self.currency.clone(), "unlimited");
            operation.map(|operation| Update::new(new_id(), operation))
        };
        let updates = self.names.iter().map(open).collect::<Result<Vec<_>, _>>()?;
        let receipts = client.submit_batch(&updates).await?;
        match receipts.into_iter().find_map(|receipt| receipt.rejection) {
            Some(rejection) => Err(Failure::Refused(rejection.to_string())),
            None => Ok(()),
        }
    }

    /// Returns a function that makes a request of random transfers, given its due time and the
    /// number of transfers.
    pub(super) fn request_generator(&self) -> impl FnMut(Instant, u64) -> Request {
        let (mut random, mut serial) = (SmallRng::seed_from_u64(self.seed), 0);
        move |due, count| {
            let millis = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as u64;
            let generate = |_| {
                serial += 1;
                let transfer = self.transfer(&mut random);
                let update = self.update(self.id(millis, serial, random.random()), &transfer);
                (transfer, update)
            };
            let (transfers, updates) = (0..count).map(generate).unzip();
            Request { due, transfers, updates }
        }
    }

    fn transfer(&self, random: &mut SmallRng) -> Transfer {
        let to = if self.has_hot_account { 0 } else { random.random_range(0..ACCOUNTS) };
        let from = (to + random.random_range(1..ACCOUNTS)) % ACCOUNTS;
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

    fn update(&self, id: UpdateId, &Transfer { from, to, units }: &Transfer) -> Update {
        let [from, to] = [from, to].map(|number| self.names[number].as_str());
        let amount = Amount::new(self.currency.decimal(units), None);
        let operation = amount.and_then(|amount| Operation::transfer(from, to, amount));
        Update::new(id, operation.expect("it is a sum above zero between two customers"))
    }

    /// Compares each account's balance with the balance that follows from the receipts.
    pub(super) async fn check_balances(
        &self,
        client: &Client,
        expected: &[i128],
    ) -> Result<(), Failure> {
        let (mut found, mut next) = (Vec::new(), None);
        loop {
            let page = client.accounts(next.as_deref(), Consistency::Linearizable).await?;
            let is_ours = |account: &Account| account.name.as_str().starts_with(&self.prefix);
            found.extend(page.accounts.into_iter().filter(is_ours).map(|it| it.balance.units()));
            next = page.next;
            if next.is_none() {
                return self.compare(&found, expected).map_err(Failure::Refused);
            }
        }
    }

    fn compare(&self, found: &[i128], expected: &[i128]) -> Result<(), String> {
        match (0..ACCOUNTS).find(|&number| found.get(number) != expected.get(number)) {
            Some(number) => {
                let (name, sum) = (&self.names[number], self.currency.decimal(expected[number]));
                Err(format!("by the receipts, {name} should have {sum}, but it does not"))
            }
            None => Ok(()),
        }
    }
}

impl fmt::Display for Workload {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{ACCOUNTS} accounts in {CURRENCY} under {}, which stay in the ledger",
            self.prefix
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn ordered_ids_rise_and_random_ones_do_not() {
        let rises = |ids| {
            let workload = Workload::new(ids, false).unwrap();
            let mut generate = workload.request_generator();
            let updates = (0..10).flat_map(|_| generate(Instant::now(), 100).updates);
            updates.map(|update| update.id).is_sorted_by(|a, b| a < b)
        };
        assert!(rises(Ids::Ordered) && !rises(Ids::Random));
    }

    #[test]
    fn a_balance_that_is_off_or_missing_is_named() {
        let workload = Workload::new(Ids::Ordered, true).unwrap();
        let (expected, mut found) = (vec![0; ACCOUNTS], vec![0; ACCOUNTS]);
        assert_eq!(workload.compare(&found, &expected), Ok(()));
        assert!(workload.compare(&found[1..], &expected).unwrap_err().contains(":9999 should"));
        found[7] = 1;
        assert!(
            workload.compare(&found, &expected).unwrap_err().contains(":0007 should have 0.00")
        );
    }
}
