//! Reading an account's movements, wherever they are.

use std::borrow::Cow;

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
        let keys = account.filed_months(date, Date::MAX).map(|month| (name.clone(), month));
        let rows = self.many(&self.ledger.months, &Vec::from_iter(keys))?;
        let later = account.movements(&rows).filter(|movement| movement.dating.0 > date);
        let units = I256::from(account.minor_units) - later.map(|it| it.net.get()).sum::<I256>();
        Ok(account.currency().narrow(units))
    }

    /// The latest value date that the account has money move on.
    pub(crate) fn last_value_date(
        &self,
        (name, account): (&AccountName, &Account),
    ) -> Result<Option<Date>, B::Error> {
        let last = account.dates.filed().map(|(_, month)| (name.clone(), month));
        let rows = self.many(&self.ledger.months, last.as_slice())?;
        Ok(account.movements(&rows).map(|movement| movement.dating.0).max())
    }
}
