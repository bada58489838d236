//! Reading accounts and their balances.

use lockstep_ledger::{
    AccountName, Accrued, Currency, Decimal, Freeze, Invalid, Overdraft, Tag, Tags, Total,
};
use lockstep_proto::{optional, pb, read_tags, text};

use crate::error::{too_old, unless_too_old};
use crate::{Client, Consistency, Error};

/// An account, as of one entry of the log.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Account {
    /// Its name.
    pub name: AccountName,
    /// Its currency.
    pub currency: Currency,
    /// The posted balance, with the currency's number of places.
    pub balance: Decimal,
    /// The sum of its open holds.
    pub held: Decimal,
    /// The balance minus the held money. It does not include the overdraft, which may be spent as
    /// well. See also [`exact_available`](Self::exact_available).
    pub available: Decimal,
    /// Whether it has been closed.
    pub closed: bool,
    /// How far below zero it may go.
    pub overdraft: Overdraft,
    /// Which payments it refuses, if it is frozen.
    pub frozen: Option<Freeze>,
    /// The highest balance to which payments may take it, if there is one.
    pub ceiling: Option<Decimal>,
    /// Its tags.
    pub tags: Tags,
    /// The interest that it has earned and that is not posted, if it is or has been in a plan. Only
    /// [`Client::account`] gives this.
    pub accrued: Option<Accrued>,
    /// The index of the last entry that the balance reflects.
    pub applied: u64,
}

impl Account {
    /// The true value of `available` as text, if that value is lower than a [`Decimal`] can hold.
    pub fn exact_available(&self) -> Option<String> {
        self.balance.less_beyond_range(self.held)
    }

    fn from_wire(account: &pb::Account, applied: u64) -> Result<Self, Error> {
        let read = || -> Result<_, Invalid> {
            let currency = Currency::with_scale(account.currency.parse()?, account.scale)?;
            let overdraft = Overdraft::parse(&account.overdraft, &currency)?;
            Ok(Self {
                name: account.account.parse()?,
                balance: account.balance.parse()?,
                held: account.held.parse()?,
                available: account.available.parse()?,
                closed: account.closed,
                currency,
                overdraft,
                frozen: optional(&account.frozen)?,
                ceiling: optional(&account.ceiling)?,
                tags: read_tags(&account.tags)?,
                accrued: None,
                applied,
            })
        };
        read().map_err(Error::unexpected)
    }
}

/// Some accounts, all as of the same entry.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct AccountPage {
    /// The accounts, sorted by name.
    pub accounts: Vec<Account>,
    /// The token for the next page, if there is one.
    pub next: Option<String>,
    /// The index of the last entry that this page reflects.
    pub applied: u64,
}

impl AccountPage {
    fn from_wire(page: pb::ListAccountsResponse) -> Result<Self, Error> {
        let accounts =
            page.accounts.iter().map(|account| Account::from_wire(account, page.applied));
        let accounts = accounts.collect::<Result<_, _>>()?;
        Ok(Self {
            accounts,
            next: Some(page.next_page_token).filter(|token| !token.is_empty()),
            applied: page.applied,
        })
    }
}

/// Which accounts are wanted. By default, all are.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct AccountFilter {
    /// What their names begin with.
    pub prefix: String,
    /// A tag that they have.
    pub tag: Option<Tag>,
}

/// Sums of balances, all as of the same entry.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Totals {
    /// The sums, sorted by prefix and currency.
    pub lines: Vec<Total>,
    /// The index of the last entry that they reflect.
    pub applied: u64,
}

impl Client {
    /// Reads one account.
    pub async fn account(&self, name: &str, consistency: Consistency) -> Result<Account, Error> {
        let request =
            || pb::GetAccountRequest { account: name.into(), consistency: consistency.to_wire() };
        let response = self
            .call(request, |at, request| async { at.ledger().get_account(request).await })
            .await?;
        let accrued = response.accrued.as_ref().map(Accrued::try_from).transpose();
        let account = Account::from_wire(&response.account.unwrap_or_default(), response.applied)?;
        Ok(Account { accrued: accrued.map_err(Error::unexpected)?, ..account })
    }

    /// Reads a page of accounts, sorted by name. `page` is `None` for the first page, or else the
    /// `next` of the previous page.
    pub async fn accounts(
        &self,
        page: Option<&str>,
        consistency: Consistency,
    ) -> Result<AccountPage, Error> {
        self.find_accounts(&AccountFilter::default(), page, consistency).await
    }

    /// The same, of only the accounts that `filter` lets through. The work follows their number.
    pub async fn find_accounts(
        &self,
        filter: &AccountFilter,
        page: Option<&str>,
        consistency: Consistency,
    ) -> Result<AccountPage, Error> {
        let tag = &text(filter.tag.as_ref());
        let request = || pb::ListAccountsRequest {
            page_size: u32::MAX,
            page_token: page.unwrap_or_default().into(),
            consistency: consistency.to_wire(),
            prefix: filter.prefix.clone(),
            tag: tag.clone(),
        };
        let response = self.call(request, |at, request| async {
            let answer = at.ledger().list_accounts(request).await?;
            let is_filtered =
                (&answer.get_ref().prefix, &answer.get_ref().tag) == (&filter.prefix, tag);
            if is_filtered { Ok(answer) } else { Err(too_old()) }
        });
        AccountPage::from_wire(response.await?)
    }

    /// Adds up the balances of the accounts whose names begin with `prefix`. A `:` separates the levels of a name, and
    /// accounts that share their first `depth` levels share a line. With 0, each currency has one line.
    pub async fn totals(
        &self,
        prefix: &str,
        depth: u32,
        consistency: Consistency,
    ) -> Result<Totals, Error> {
        let request = || pb::GetTotalsRequest {
            prefix: prefix.into(),
            depth,
            consistency: consistency.to_wire(),
        };
        let response = self.call(request, |at, request| async {
            unless_too_old(at.ledger().get_totals(request).await)
        });
        let pb::GetTotalsResponse { totals, applied } = response.await?;
        let lines = totals.into_iter().map(Total::try_from).collect::<Result<_, _>>();
        Ok(Totals { lines: lines.map_err(Error::unexpected)?, applied })
    }
}
