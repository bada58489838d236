//! Reading an account's movements, wherever they are.

use std::borrow::Cow;
use std::collections::BTreeMap;

use ethnum::I256;

use super::{MonthRow, Movement};
use crate::calendar::Month;
use crate::rows::{Backing, View};
use crate::{Account, AccountName, Date, Decimal};

impl Account {
    /// The months whose rows may have a movement from `first` through `last`.
    pub(crate) fn filed_months(
        &self,
        first: Date,
        last: Date,
    ) -> impl ExactSizeIterator<Item = Month> + Clone + use<> {
        let (low, high) = self.dates.filed().unwrap_or((Month(1), Month(0)));
        (low.max(first.whole_month()).0..high.min(last.whole_month()).0 + 1).map(Month)
    }

    /// The movements in these `rows` of the account, and its recent ones.
    pub(crate) fn movements<'a>(
        &'a self,
        rows: &'a [Option<Cow<MonthRow>>],
    ) -> impl Iterator<Item = Movement> {
        let filed = rows.iter().flatten().flat_map(|row| row.movements.iter().copied());
        filed.chain(self.recent_movements())
    }
}

impl<B: Backing> View<'_, B> {
    /// The account's balance at the end of the day `date`, by value date. It is `None` if it does not
    /// fit in 128 bits.
    pub fn balance_on(
        &self,
        (name, account): (&AccountName, &Account),
        date: Date,
    ) -> Result<Option<Decimal>, B::Error> {
        let later = self.nets_after((name, account), date)?.into_values().sum::<I256>();
        Ok(account.currency().narrow(I256::from(account.minor_units) - later))
    }

    /// Whether the account's balance by value date changes on any day after `today`.
    pub(crate) fn moves_after(
        &self,
        account: (&AccountName, &Account),
        today: Date,
    ) -> Result<bool, B::Error> {
        Ok(self.nets_after(account, today)?.values().any(|&net| net != 0))
    }

    /// What the account gains on each day after `date`.
    fn nets_after(
        &self,
        (name, account): (&AccountName, &Account),
        date: Date,
    ) -> Result<BTreeMap<Date, I256>, B::Error> {
        let keys = account.filed_months(date, Date::MAX).map(|month| (name.clone(), month));
        let (rows, mut nets) =
            (self.many(&self.ledger.months, &Vec::from_iter(keys))?, BTreeMap::new());
        for Movement { dating: (day, _), net } in
            account.movements(&rows).filter(|it| it.dating.0 > date)
        {
            *nets.entry(day).or_default() += net.get();
        }
        Ok(nets)
    }
}
