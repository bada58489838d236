//! The chart of accounts.

use foldhash::HashMap;
use serde::de::{Error, SeqAccess, Visitor};
use serde::ser::SerializeSeq;
use serde::{Deserialize, Deserializer, Serialize, Serializer};

use super::Settings;
use crate::movements::Dating;
use crate::rows::{
    AnyTable, ChangeVisitor, Lacks, Letter, Pressure, Row, RowKey, Table, decode, encode, prefetch,
    read_row,
};
use crate::{Account, AccountName, AccountNumber, Currency, Overdraft, StoredPosting};

const HINTS: usize = 1 << 15;

/// Every account, by name and by number. None is ever taken out, unless its group is rejected.
#[derive(Clone, Debug, Default)]
pub(crate) struct Chart {
    by_name: Table<Account>,
    /// The place in `by_name` of each account that is in memory.
    places: HashMap<AccountNumber, u32>,
    /// Some of `places` again, by the last bits of the numbers; any may be out of date. When few of the
    /// cached accounts are in use, these fit into the processor's cache, and `places` does not.
    hints: Vec<u32>,
    /// How many accounts have had their labels taken.
    labelled: u64,
    /// The accounts whose movements have to be filed. It is empty between operations.
    pub(crate) to_file: Vec<AccountName>,
}

/// What it takes to spell out a posting to an account. It never changes.
#[derive(Clone, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Label {
    pub(crate) name: AccountName,
    pub(crate) currency: Currency,
}

impl Label {
    pub(crate) fn of((name, account): (&AccountName, &Account)) -> Self {
        Self { name: name.clone(), currency: account.currency().clone() }
    }
}

impl Row for Account {
    const LETTER: Letter = Letter::Account;
    type Key = AccountName;

    fn extra_bytes(&self) -> usize {
        self.dates.extra_bytes() + self.settings.as_deref().map_or(0, Settings::bytes)
    }

    fn encode<'a>(&self, buffer: &'a mut Vec<u8>) -> &'a [u8] {
        encode(&(self, &self.dates, &self.settings), buffer)
    }

    fn decode(bytes: &[u8]) -> Option<Self> {
        let (mut account, dates, settings): (Self, _, _) = decode(bytes)?;
        (account.dates, account.settings) = (dates, settings);
        Some(account)
    }
}

impl Chart {
    /// See [`Table::backed`].
    pub(crate) fn backed(len: u64, capacity: Option<usize>) -> Self {
        let (by_name, hints) = (Table::backed(len, capacity), vec![0; HINTS]);
        Self { by_name, places: HashMap::default(), hints, labelled: len, to_file: Vec::new() }
    }

    pub(crate) fn by_name(&self) -> &Table<Account> {
        &self.by_name
    }

    /// Adds an empty account, whose name must be new.
    pub(crate) fn open(&mut self, name: AccountName, currency: Currency, overdraft: Overdraft) {
        self.add(name, Account::empty(self.next_number(), currency, overdraft));
    }

    fn add(&mut self, name: AccountName, account: Account) {
        self.places.insert(account.number(), self.by_name.set(name, account));
    }

    fn next_number(&self) -> AccountNumber {
        AccountNumber(self.by_name.len())
    }

    #[inline]
    pub(crate) fn get(&self, name: &AccountName) -> Result<Option<&Account>, Lacks> {
        self.by_name.get(name)
    }

    /// The account with this name, which has to exist and to be in memory.
    pub(crate) fn get_mut(&mut self, name: &AccountName) -> Option<&mut Account> {
        self.by_name.change_at(self.by_name.place_of(name)?)
    }

    /// Adds to `keys` those of these accounts that are not in memory, and may exist.
    #[inline]
    pub(crate) fn add_lacking<'a>(
        &self,
        names: impl Iterator<Item = &'a AccountName>,
        keys: &mut Vec<RowKey>,
    ) {
        let lacking = names.filter(|&name| self.by_name.known(name).is_none());
        lacking.for_each(|name| keys.push(RowKey::new(Letter::Account, name)));
    }

    /// Asks for all of these accounts at once, unless they are in memory.
    pub(crate) fn need<'a>(
        &self,
        names: impl Iterator<Item = &'a AccountName>,
    ) -> Result<(), Lacks> {
        let mut keys = Vec::new();
        self.add_lacking(names, &mut keys);
        Lacks::unless_empty(keys)
    }

    /// The same as [`need`](Self::need), by number.
    pub(crate) fn need_numbered(
        &self,
        numbers: impl Iterator<Item = AccountNumber>,
    ) -> Result<(), Lacks> {
        let lacking = numbers.filter(|&number| self.lacks(number));
        Lacks::unless_empty(lacking.map(|number| RowKey::new(Letter::Number, &number)).collect())
    }

    /// Whether there is an account with this number, which is not in memory.
    pub(crate) fn lacks(&self, number: AccountNumber) -> bool {
        number < self.next_number() && !self.places.contains_key(&number)
    }

    /// Has the processor fetch these accounts and their hints into its cache.
    pub(crate) fn prefetch<'a>(&'a self, names: &[&'a AccountName]) {
        for (_, account) in self.by_name.guess(names.iter().copied()) {
            self.hints.get(account.number().0 as usize % HINTS).into_iter().for_each(prefetch);
        }
    }

    /// The same as [`add_lacking`](Self::add_lacking), for many names.
    pub(crate) fn add_unfound<'a>(
        &self,
        names: impl Iterator<Item = &'a str> + Clone,
        keys: &mut Vec<RowKey>,
    ) {
        if !self.is_complete() {
            let places = self.by_name.find_all(names.clone());
            let lacking = names.zip(places).filter(|(_, place)| place.is_none());
            keys.extend(lacking.map(|(name, _)| RowKey::new(Letter::Account, name)));
        }
    }

    /// The same as [`post`](Self::post), for the account at `place`, whose open run the posting belongs to.
    #[inline]
    pub(crate) fn post_in_run(&mut self, place: u32, posting: &StoredPosting) {
        self.by_name.change_at(place).expect("the place has an account").minor_units =
            posting.balance;
    }

    /// The account with this number, if it is in memory.
    #[inline]
    pub(crate) fn numbered(&self, number: AccountNumber) -> Option<(&AccountName, &Account)> {
        self.by_name.at(self.place_of(number)?)
    }

    /// Gives an account the balance of `posting`. Balances change nowhere but here, in
    /// [`post_in_run`](Self::post_in_run) and in [`begin_run`](Self::begin_run).
    #[inline]
    pub(crate) fn post(&mut self, posting: &StoredPosting, dating: Dating) {
        let place = self.place_to_post(posting.account);
        match self.by_name.change_at(place).filter(|account| account.dates.is_in_run(dating)) {
            Some(account) => account.minor_units = posting.balance,
            None => self.begin_run(posting, dating, |_| {}),
        }
    }

    /// Makes `posting` the first of a new run, and `then` changes its account further.
    #[inline(never)]
    pub(crate) fn begin_run(
        &mut self,
        posting: &StoredPosting,
        dating: Dating,
        then: impl FnOnce(&mut Account),
    ) {
        let place = self.place_to_post(posting.account);
        let must_be_filed = self.by_name.resize_at(place, |account| {
            account.begin_run(dating, posting.balance);
            then(account);
            account.dates.must_be_filed()
        });
        self.to_file
            .extend(self.by_name.at(place).filter(|_| must_be_filed).map(|it| it.0.clone()));
    }

    /// See [`Table::resize`].
    pub(crate) fn resize<T>(
        &mut self,
        name: &AccountName,
        change: impl FnOnce(&mut Account) -> T,
    ) -> T {
        self.by_name.resize(name, change)
    }

    #[inline]
    fn place_to_post(&mut self, number: AccountNumber) -> u32 {
        let place =
            self.place_of(number).expect("an operation has found each account that it posts to");
        self.hints.get_mut(number.0 as usize % HINTS).into_iter().for_each(|it| *it = place);
        place
    }

    #[inline]
    fn place_of(&self, number: AccountNumber) -> Option<u32> {
        let is_right =
            |&&place: &&u32| self.by_name.at(place).is_some_and(|it| it.1.number() == number);
        let hint = self.hints.get(number.0 as usize % HINTS).filter(is_right);
        hint.or_else(|| self.places.get(&number)).copied()
    }

    /// See [`Table::load`].
    pub(crate) fn load(&mut self, name: AccountName, account: Option<Account>) {
        let place = self.by_name.load(name, account);
        self.places.extend(self.by_name.at(place).map(|(_, account)| (account.number(), place)));
    }
}

impl AnyTable for Chart {
    fn bytes(&self) -> usize {
        self.by_name().bytes()
    }

    fn is_complete(&self) -> bool {
        self.by_name.is_complete()
    }

    fn keeps_all(&self) -> bool {
        self.by_name.keeps_all()
    }

    fn load_bytes(&mut self, key: &[u8], value: Option<&[u8]>) -> Option<()> {
        read_row(key, value).map(|(name, account)| self.load(name, account))
    }

    /// The labels of the new accounts follow the accounts that have changed.
    fn take_changes(&mut self, most: &mut usize, each: &mut ChangeVisitor) {
        self.by_name.take_changes(most, each);
        let mut buffer = Vec::new();
        for number in (self.labelled..self.by_name.len()).take(*most).map(AccountNumber) {
            let label = self.numbered(number).map(|found| encode(&Label::of(found), &mut buffer));
            each(RowKey::new(Letter::Number, &number).as_ref(), label);
            (self.labelled, *most) = (self.labelled + 1, *most - 1);
        }
    }

    fn end_generation(&mut self) {
        self.by_name.end_generation();
    }

    fn handle_saved(&mut self) {
        self.by_name.handle_saved();
    }

    fn pressure(&self) -> Pressure {
        self.by_name.pressure()
    }

    fn trim(&mut self) {
        self.by_name.trim_with(|account| _ = self.places.remove(&account.number()));
    }

    fn begin_trial(&mut self) {
        self.by_name.begin_trial();
    }

    fn end_trial(&mut self, kept: bool) {
        let count = self.by_name.len();
        self.by_name.end_trial(kept);
        (self.by_name.len()..count).for_each(|it| _ = self.places.remove(&AccountNumber(it)));
    }
}

impl PartialEq for Chart {
    fn eq(&self, other: &Self) -> bool {
        self.by_name == other.by_name
    }
}

impl Eq for Chart {}

/// A chart that is all in memory has the form of a list, in the order of the numbers.
impl Serialize for Chart {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let mut list = serializer.serialize_seq(Some(self.places.len()))?;
        let mut all = (0..self.by_name.len()).filter_map(|it| self.numbered(AccountNumber(it)));
        all.try_for_each(|account| list.serialize_element(&account))?;
        list.end()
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
            if account.number() != self.next_number() || self.by_name.place_of(&name).is_some() {
                return Err(A::Error::custom("an account is out of place"));
            }
            self.add(name, account);
        }
        Ok(self)
    }
}
