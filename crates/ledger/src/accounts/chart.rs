//! The chart of accounts.

use std::collections::BTreeMap;
use std::hash::BuildHasher;
use std::hint::black_box;
use std::ops::{Bound, IndexMut};

use foldhash::fast::RandomState;
use indexmap::IndexMap;
use indexmap::map::RawEntryApiV1;
use serde::de::{Error, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use smallvec::SmallVec;

use crate::{Account, AccountName, AccountNumber, Currency, Overdraft, Selection};

/// Every account, by name and by number. None is ever taken out.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(crate) struct Chart {
    /// In the order of their numbers, so no result depends on the hasher's random seed.
    all: IndexMap<AccountName, Account, RandomState>,
    sorted: BTreeMap<AccountName, AccountNumber>,
}

impl Chart {
    /// Adds an empty account, whose name must be new.
    pub(crate) fn open(&mut self, name: AccountName, currency: Currency, overdraft: Overdraft) {
        self.add(name, Account::empty(self.next_number(), currency, overdraft));
    }

    fn add(&mut self, name: AccountName, account: Account) {
        self.sorted.insert(name.clone(), account.number());
        self.all.insert(name, account);
    }

    fn next_number(&self) -> AccountNumber {
        AccountNumber(self.all.len() as u64)
    }

    pub(crate) fn len(&self) -> usize {
        self.all.len()
    }

    pub(crate) fn get(&self, name: &str) -> Option<&Account> {
        self.all.get(name)
    }

    pub(crate) fn get_mut(&mut self, name: &str) -> Option<&mut Account> {
        self.all.get_mut(name)
    }

    /// Brings these accounts into the processor's cache. Each of the three loops is so short that the
    /// processor overlaps its reads from memory.
    pub(crate) fn prefetch<'a>(&self, names: impl Iterator<Item = &'a AccountName>) {
        let (mut hashes, mut places) = (SmallVec::<[_; 128]>::new(), SmallVec::<[_; 128]>::new());
        names.for_each(|name| hashes.push(self.all.hasher().hash_one(name.as_str())));
        for &hash in &hashes {
            places.push(self.all.raw_entry_v1().index_from_hash(hash, |_| true).unwrap_or(0));
        }
        for (name, account) in places.iter().filter_map(|&place| self.all.get_index(place)) {
            black_box((
                name.as_str().len(),
                account.minor_units,
                account.number(),
                account.is_closed,
            ));
        }
    }

    pub(crate) fn numbered(&self, number: AccountNumber) -> Option<(&AccountName, &Account)> {
        self.all.get_index(number.0.try_into().ok()?)
    }

    /// The number must be one that this chart gave out.
    pub(crate) fn numbered_mut(&mut self, number: AccountNumber) -> &mut Account {
        self.all.index_mut(number.0 as usize)
    }

    pub(crate) fn accounts(&self) -> impl Iterator<Item = &Account> {
        self.all.values()
    }

    /// The names that begin with `prefix`. This does not touch the accounts.
    pub(crate) fn names_with(&self, prefix: &str) -> impl Iterator<Item = &AccountName> {
        let names = self.sorted.range::<str, _>((Bound::Included(prefix), Bound::Unbounded));
        names.map(|(name, _)| name).take_while(move |name| name.as_str().starts_with(prefix))
    }

    /// The customers' open accounts that are in `selection`, in the byte order of their names.
    pub(crate) fn selected(&self, selection: &Selection) -> impl Iterator<Item = &Account> {
        let prefix = selection.prefix();
        self.sorted_from(Bound::Included(prefix))
            .take_while(move |(name, _)| name.as_str().starts_with(prefix))
            .filter(|(name, account)| !name.is_counter_account() && !account.is_closed)
            .map(|(_, account)| account)
            .filter(|it| selection.currency().is_none_or(|code| code == it.currency().code()))
    }

    /// The accounts from `first` on, in the byte order of their names.
    pub(crate) fn sorted_from(
        &self,
        first: Bound<&str>,
    ) -> impl Iterator<Item = (&AccountName, &Account)> {
        let numbers = self.sorted.range::<str, _>((first, Bound::Unbounded));
        numbers.filter_map(|(_, &number)| self.numbered(number))
    }
}

impl Serialize for Chart {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(&self.all)
    }
}

impl<'de> Deserialize<'de> for Chart {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_seq(Self::default())
    }
}

impl<'de> Visitor<'de> for Chart {
    type Value = Self;

    fn expecting(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str("accounts in the order of their numbers")
    }

    fn visit_seq<A: SeqAccess<'de>>(mut self, mut accounts: A) -> Result<Self, A::Error> {
        while let Some((name, account)) = accounts.next_element::<(AccountName, Account)>()? {
            if account.number() != self.next_number() || self.all.contains_key(&name) {
                return Err(A::Error::custom("an account is out of place"));
            }
            self.add(name, account);
        }
        Ok(self)
    }
}
