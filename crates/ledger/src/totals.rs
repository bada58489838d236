//! Adding up the balances of many accounts as they were at one moment.
//!
//! A [`Tally`] copies the balances that the backing does not have yet. Any thread can then go through the
//! backing as it was at that moment, while the ledger goes on.

use std::collections::BTreeMap;

use ethnum::I256;

use crate::rows::{Backing, Letter, RowKey, decode};
use crate::{Account, AccountName, Currency, CurrencyCode, Ledger, Prefix, Sum};

/// The most lines that a list of totals may have.
pub const MAX_TOTALS: usize = 10_000;
/// What stands between the levels of a name, as in `savings:alice`.
const SEPARATOR: u8 = b':';

/// The sum of the accounts in one currency whose names begin alike.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Total {
    /// What the names begin with. Under a depth, a name with no more levels than that has a line to itself.
    pub prefix: String,
    /// The accounts' currency.
    pub currency: CurrencyCode,
    /// The sum of their balances.
    pub balance: Sum,
    /// The sum of the balances above zero.
    pub credit: Sum,
    /// The sum of the balances below zero, without its sign.
    pub debit: Sum,
    /// How many accounts there are, open or closed.
    pub accounts: u64,
}

impl Total {
    /// A `Total` from its parts.
    #[doc(hidden)]
    pub fn new(
        (prefix, currency): (String, CurrencyCode),
        [balance, credit, debit]: [Sum; 3],
        accounts: u64,
    ) -> Self {
        Self { prefix, currency, balance, credit, debit, accounts }
    }
}

/// Totals that have yet to be added up.
#[derive(Debug)]
pub struct Tally {
    prefix: Prefix,
    depth: usize,
    unsaved: Vec<(AccountName, Currency, i128)>,
}

impl Ledger {
    /// Begins the totals of the accounts with `prefix`. Those whose names share their first `depth` levels
    /// share a line.
    #[doc(hidden)]
    pub fn begin_totals(&self, prefix: Prefix, depth: usize) -> Tally {
        let unsaved = self.accounts.by_name().unsaved();
        let within = unsaved.filter(|(name, _)| name.as_str().starts_with(prefix.as_str()));
        let unsaved =
            within.map(|(name, it)| (name.clone(), it.currency().clone(), it.minor_units));
        Tally { unsaved: unsaved.collect(), prefix, depth }
    }
}

impl Tally {
    /// The totals, in the order of their prefixes and currencies. `backing` must be as it was when the
    /// tally began. The result is `None` if there are over [`MAX_TOTALS`], or once it is no longer `wanted`.
    pub fn run<B: Backing>(
        mut self,
        backing: &B,
        wanted: impl Fn() -> bool,
    ) -> Result<Option<Vec<Total>>, B::Error> {
        self.unsaved.sort_unstable_by(|a, b| a.0.cmp(&b.0));
        let mut unsaved = self
            .unsaved
            .iter()
            .map(|(name, it, units)| (name.as_str().as_bytes(), it, *units))
            .peekable();
        let mut lines =
            Lines { least: self.prefix.as_str().len(), depth: self.depth, ..Lines::default() };
        let (first, mut is_sound) = (RowKey::new(Letter::Account, self.prefix.as_str()), true);
        backing.scan(first.as_ref(), &mut |key, value| {
            let name = Letter::Account.strip(key).filter(|_| key.starts_with(first.as_ref()));
            let Some(name) = name else { return false };
            let mut is_outdated = false;
            while let Some((its, currency, units)) = unsaved.next_if(|&(its, ..)| its <= name) {
                lines.add(its, currency, units);
                is_outdated = its == name;
            }
            // What follows the balance in the row is not decoded.
            match value.filter(|_| !is_outdated).map(decode::<Account>) {
                Some(Some(account)) => lines.add(name, account.currency(), account.minor_units),
                Some(None) => is_sound = false,
                None => {}
            }
            is_sound && !lines.are_too_many() && wanted()
        })?;
        unsaved.for_each(|(name, currency, units)| lines.add(name, currency, units));
        lines.end_prefix();
        let totals = (!lines.are_too_many() && wanted()).then_some(lines.done);
        if is_sound { Ok(totals) } else { Err(backing.wrong_row()) }
    }
}

/// The lines so far. The accounts come in the order of their names, so each prefix comes once.
#[derive(Default)]
struct Lines {
    /// The length of the shortest prefix that a line can have.
    least: usize,
    depth: usize,
    done: Vec<Total>,
    prefix: Vec<u8>,
    open: BTreeMap<CurrencyCode, OpenLine>,
}

#[derive(Default)]
struct OpenLine {
    scale: u8,
    credit: I256,
    debit: I256,
    accounts: u64,
}

impl Lines {
    fn add(&mut self, name: &[u8], currency: &Currency, units: i128) {
        let levels = name.split_inclusive(|&byte| byte == SEPARATOR).take(self.depth);
        let prefix = &name[..self.least.max(levels.map(<[u8]>::len).sum())];
        if prefix != self.prefix {
            self.end_prefix();
            prefix.clone_into(&mut self.prefix);
        }
        let line = self.open.entry(currency.code().clone()).or_default();
        *(if units < 0 { &mut line.debit } else { &mut line.credit }) +=
            I256::from(units.unsigned_abs());
        (line.scale, line.accounts) = (currency.scale(), line.accounts + 1);
    }

    fn end_prefix(&mut self) {
        for (currency, OpenLine { scale, credit, debit, accounts }) in
            std::mem::take(&mut self.open)
        {
            let sums = [credit - debit, credit, debit].map(|units| Sum::new(units, scale));
            let prefix = String::from_utf8_lossy(&self.prefix).into();
            self.done.push(Total::new((prefix, currency), sums, accounts));
        }
    }

    fn are_too_many(&self) -> bool {
        self.done.len() + self.open.len() > MAX_TOTALS
    }
}
