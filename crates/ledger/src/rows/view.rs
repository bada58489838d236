//! Reading a ledger together with its backing. Nothing that is read here enters the cache.

use std::borrow::{Borrow, Cow};
use std::collections::BTreeMap;
use std::ops::Bound::{self, Excluded, Unbounded};

use super::loading::labels;
use super::{Backing, KeyBytes, Letter, Page, Row, RowKey, Table};
use crate::accounts::postings::Sums;
use crate::accounts::{Label, PrefixScan};
use crate::paid::Paid;
use crate::{
    Account, AccountName, AccountNumber, CurrencyCode, Effect, Freed, Hold, Ledger, Operation,
    Outcome, Period, Posting, Selection, StoredOutcome, StoredPosting, UpdateId,
};

/// How many rows are read at a time by what goes through them all.
const PAGE: usize = 1024;

/// A ledger as it is now, whichever of its rows are in memory.
pub struct View<'a, B> {
    pub(crate) ledger: &'a Ledger,
    pub(crate) backing: B,
}

impl Ledger {
    #[doc(hidden)]
    pub fn view<B: Backing>(&self, backing: B) -> View<'_, B> {
        View { ledger: self, backing }
    }
}

impl<B: Backing> View<'_, B> {
    /// The account with this name.
    pub fn account(&self, name: &str) -> Result<Option<Account>, B::Error> {
        Ok(self.row(self.ledger.accounts.by_name(), name)?.map(Cow::into_owned))
    }

    /// Up to `limit` of the accounts whose names sort after `name`.
    pub fn accounts_after(
        &self,
        name: &str,
        limit: usize,
    ) -> Result<Page<AccountName, Account>, B::Error> {
        self.ledger.accounts.by_name().page(&self.backing, Excluded(name), limit)
    }

    /// Up to `limit` of the open holds whose ids sort after `id`.
    pub fn holds_after(&self, id: &str, limit: usize) -> Result<Page<UpdateId, Hold>, B::Error> {
        self.ledger.holds.open.page(&self.backing, Excluded(id), limit)
    }

    /// See [`Ledger::posting`].
    pub fn postings(&self, stored: &[StoredPosting]) -> Result<Vec<Posting>, B::Error> {
        let labels = self.stored_labels(stored.iter().map(|posting| posting.account))?;
        stored.iter().map(|posting| self.posting(posting, &labels)).collect()
    }

    /// See [`Ledger::spell_out`].
    pub fn spell_out(&self, outcome: StoredOutcome) -> Result<Outcome, B::Error> {
        let Effect { postings, omitted, page } = match outcome {
            Ok(effect) => effect,
            Err(rejection) => return Ok(Err(rejection)),
        };
        let cached = |stored| self.ledger.posting(stored);
        let postings = match &postings[..] {
            [] => Default::default(),
            [debit, credit]
                if let (Some(debit), Some(credit)) = (cached(debit), cached(credit)) =>
            {
                [debit, credit].into()
            }
            all => self.postings(all)?.into(),
        };
        Ok(Ok(Effect { postings, omitted, page }))
    }

    /// See [`Ledger::freed_from`].
    pub fn freed_from(&self, operation: &Operation) -> Result<Option<Freed>, B::Error> {
        let Operation::Hold { account: name, amount, .. } = operation else { return Ok(None) };
        Ok(self.account(name.as_str())?.and_then(|account| {
            let currency = account.currency();
            let amount = currency.decimal(amount.minor_units(currency).ok()?);
            Some(Freed::new(name.clone(), amount, currency.code().clone()))
        }))
    }

    /// See [`Ledger::size_of_interest_run`]. `count` tells how many accounts have the prefix. If
    /// `may_be_freed`, a reversal may yet make room for the interest run.
    pub fn size_of_interest_run(
        &self,
        (period, selection): (&Period, &Selection),
        may_be_freed: bool,
        count: impl FnOnce() -> Result<usize, B::Error>,
    ) -> Result<usize, B::Error> {
        let look = |paid: &Paid| {
            let (overlapping, work) = paid.overlap(selection, false);
            (overlapping.is_some() && !may_be_freed, work, paid.is_full())
        };
        let (mut key, mut size) = ((period.clone(), 0), 0);
        loop {
            match self.row(&self.ledger.paid, &key)?.as_deref().map(look).unwrap_or_default() {
                (true, work, _) => return Ok(size + work),
                (false, work, false) => return Ok(size + work + count()?),
                (false, work, true) => (size, key.1) = (size + work, key.1 + 1),
            }
        }
    }

    /// See [`Ledger::unbalanced_currency`]. This reads every account.
    pub fn unbalanced_currency(&self) -> Result<Option<CurrencyCode>, B::Error> {
        let mut sums = Sums::default();
        for row in self.rows(self.ledger.accounts.by_name()) {
            let (_, account) = row?;
            sums.add(account.currency().code().clone(), account.minor_units);
        }
        Ok(sums.unbalanced())
    }

    /// Names the first thing in which `other` differs from this ledger. This reads every row.
    pub fn difference(&self, other: &Self) -> Result<Option<String>, B::Error> {
        let (ours, theirs) = (self.ledger, other.ledger);
        if let Some(name) = self.first_unlike(other, |it| it.accounts.by_name())? {
            return Ok(Some(format!("account {name}")));
        }
        if let Some(id) = self.first_unlike(other, |it| &it.holds.open)? {
            return Ok(Some(format!("hold {id}")));
        }
        if let Some((period, _)) = self.first_unlike(other, |it| &it.paid)? {
            return Ok(Some(format!("period {period}")));
        }
        if let Some(id) = self.first_unlike(other, |it| &it.payments)? {
            return Ok(Some(format!("the period that {id} has paid or freed")));
        }
        if let Some((name, month)) = self.first_unlike(other, |it| &it.months)? {
            return Ok(Some(format!("the month from {} of account {name}", month.day(1))));
        }
        if let Some(name) = self.first_unlike(other, |it| &it.plans.by_name)? {
            return Ok(Some(format!("plan {name}")));
        }
        if let Some((plan, name)) = self.first_unlike(other, |it| &it.plans.enrolled)? {
            return Ok(Some(format!("the enrolment of {name} in plan {plan}")));
        }
        if let Some(id) = self.first_unlike(other, |it| &it.holds.ended)? {
            return Ok(Some(format!("the ended hold {id}")));
        }
        if let Some(id) = self.first_unlike(other, |it| &it.refunded)? {
            return Ok(Some(format!("the refunds under {id}")));
        }
        if let Some((tag, name)) = self.first_unlike(other, |it| &it.tagged)? {
            return Ok(Some(format!("the tag {tag} of account {name}")));
        }
        let first_end = other.rows(&theirs.holds.ends).next().transpose()?;
        if self.first_unlike(other, |it| &it.holds.ends)?.is_some()
            || first_end.is_some_and(|(end, _)| end < theirs.holds.first_end)
        {
            return Ok(Some("the ends of the holds".into()));
        }
        for first in (0..ours.accounts.by_name().len()).step_by(PAGE) {
            let numbers = first..(first + PAGE as u64).min(ours.accounts.by_name().len());
            if self.all_labels(numbers.clone())? != other.all_labels(numbers)? {
                return Ok(Some("the numbers of the accounts".into()));
            }
        }
        let is_alike = ours.summary().is_like(theirs.summary());
        Ok((!is_alike)
            .then(|| "the locks, the calendar, the enrolments by prefix or a count".into()))
    }

    /// How many names begin with `prefix`. It takes those off `allowance`, and gives `None` if that runs
    /// out, or if the prefix is empty.
    pub fn count(&self, prefix: &str, allowance: &mut usize) -> Result<Option<usize>, B::Error> {
        let (mut count, mut scan) = (0, PrefixScan::default());
        while *allowance > 0 && !prefix.is_empty() {
            let within = scan.next_page(self, prefix, PAGE)?.len();
            (count, *allowance) = (count + within, allowance.saturating_sub(within));
            if scan.is_over() {
                return Ok(Some(count));
            }
        }
        Ok(None)
    }

    pub(crate) fn row<'t, R: Row, Q: KeyBytes + ?Sized>(
        &self,
        table: &'t Table<R>,
        key: &Q,
    ) -> Result<Option<Cow<'t, R>>, B::Error>
    where
        R::Key: Borrow<Q>,
    {
        Ok(self.many(table, [key])?.pop().flatten())
    }

    /// The row for each of `keys`, which must rise. Those that are not in memory are read together.
    pub(crate) fn many<'t, 'k, R: Row, Q: KeyBytes + ?Sized + 'k>(
        &self,
        table: &'t Table<R>,
        keys: impl IntoIterator<Item = &'k Q>,
    ) -> Result<Vec<Option<Cow<'t, R>>>, B::Error>
    where
        R::Key: Borrow<Q>,
    {
        let (mut rows, mut places, mut lacking) = (Vec::new(), Vec::new(), Vec::new());
        for key in keys {
            let known = table.known(key);
            if known.is_none() {
                places.push(rows.len());
                lacking.push(RowKey::new(R::LETTER, key));
            }
            rows.push(known.flatten().map(Cow::Borrowed));
        }
        let mut is_sound = true;
        if !lacking.is_empty() {
            self.backing.get_many(&lacking, &mut |at, value| {
                rows[places[at]] = R::decode(value).map(Cow::Owned);
                is_sound &= rows[places[at]].is_some();
            })?;
        }
        if is_sound { Ok(rows) } else { Err(self.backing.wrong_row()) }
    }

    /// Every row of `table`, read a page at a time.
    fn rows<R: Row>(
        &self,
        table: &Table<R>,
    ) -> impl Iterator<Item = Result<(R::Key, R), B::Error>> {
        let mut next = Some(Unbounded);
        let pages = std::iter::from_fn(move || {
            let first: Bound<R::Key> = next.take()?;
            Some(match table.page(&self.backing, first.as_ref(), PAGE) {
                Ok(page) => {
                    next = page.next.map(Excluded);
                    page.rows.into_iter().map(Ok).collect()
                }
                Err(error) => vec![Err(error)],
            })
        });
        pages.flatten()
    }

    fn first_unlike<R: Row + PartialEq>(
        &self,
        other: &Self,
        table: impl Fn(&Ledger) -> &Table<R>,
    ) -> Result<Option<R::Key>, B::Error> {
        let (mut ours, mut theirs) =
            (self.rows(table(self.ledger)), other.rows(table(other.ledger)));
        loop {
            match [ours.next().transpose()?, theirs.next().transpose()?] {
                [Some(ours), Some(theirs)] if ours == theirs => {}
                rows => return Ok(rows.into_iter().flatten().map(|(key, _)| key).min()),
            }
        }
    }

    fn posting(
        &self,
        stored: &StoredPosting,
        labels: &BTreeMap<AccountNumber, Label>,
    ) -> Result<Posting, B::Error> {
        let label = labels.get(&stored.account);
        let posting = label.map(|it| Posting::of(stored, &it.name, &it.currency));
        posting.or_else(|| self.ledger.posting(stored)).ok_or_else(|| self.backing.wrong_row())
    }

    /// The labels of those of these accounts that are not in memory.
    fn stored_labels(
        &self,
        numbers: impl Iterator<Item = AccountNumber>,
    ) -> Result<BTreeMap<AccountNumber, Label>, B::Error> {
        let mut lacking = Vec::from_iter(numbers.filter(|&it| self.ledger.accounts.lacks(it)));
        lacking.sort_unstable();
        lacking.dedup();
        let keys = Vec::from_iter(lacking.iter().map(|number| RowKey::new(Letter::Number, number)));
        Ok(lacking.into_iter().zip(labels(&self.backing, &keys)?).collect())
    }

    fn all_labels(&self, numbers: std::ops::Range<u64>) -> Result<Vec<Option<Label>>, B::Error> {
        let mut stored = self.stored_labels(numbers.clone().map(AccountNumber))?;
        let cached = |number| self.ledger.accounts.numbered(number).map(Label::of);
        let label = |number| stored.remove(&number).or_else(|| cached(number));
        Ok(numbers.map(AccountNumber).map(label).collect())
    }
}
