//! Reading one account's past: its statement, and its earlier balances.

use std::time::SystemTime;

use lockstep_ledger::{ClientName, CurrencyCode, Date, Decimal, Kind, Update, UpdateId};
use lockstep_proto::pb::get_past_balance_request;
use lockstep_proto::{optional, pb, text};

use crate::entry::{date_from_wire, time_from_wire};
use crate::error::too_old;
use crate::{Client, Consistency, Error};

/// Which way money went.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Side {
    /// Into the account.
    Credit,
    /// Out of the account.
    Debit,
}

/// Which lines a statement has, and in which order. By default it has all lines, the oldest first.
/// All bounds are inclusive.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct StatementFilter {
    /// The index of the first entry to include.
    pub from_index: Option<u64>,
    /// The index of the last entry to include.
    pub to_index: Option<u64>,
    /// The earliest time to include.
    pub from_time: Option<SystemTime>,
    /// The latest time to include.
    pub to_time: Option<SystemTime>,
    /// The earliest value date to include. The lines still come in the order of their entries.
    pub from_date: Option<Date>,
    /// The latest value date to include.
    pub to_date: Option<Date>,
    /// The kinds of entry to include. An empty list includes all kinds.
    pub kinds: Vec<Kind>,
    /// Only credits, or only debits.
    pub side: Option<Side>,
    /// Whether the newest line comes first.
    pub newest_first: bool,
    /// The most lines on a page, up to 500. It is 100 unless set, and may differ from page to page.
    pub page_size: Option<u32>,
}

/// What one entry did to an account.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct StatementLine {
    /// The entry's index.
    pub index: u64,
    /// Its time.
    pub time: SystemTime,
    /// Its value date.
    pub date: Date,
    /// Its update's id.
    pub id: UpdateId,
    /// Its update, unless that is of a kind that is newer than this client.
    pub update: Option<Update>,
    /// The sum of its postings to the account.
    pub amount: Decimal,
    /// The account's balance just afterwards, whatever the filter leaves out.
    pub balance: Decimal,
    /// The amount of each of its postings to the account, if there are several.
    pub legs: Vec<Decimal>,
    /// The client that submitted it, as in [`Entry`](crate::Entry).
    pub client: Option<ClientName>,
}

/// A page of a statement. It may be short, or empty, and yet not be the last.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct StatementPage {
    /// Its lines.
    pub lines: Vec<StatementLine>,
    /// The account's currency.
    pub currency: CurrencyCode,
    /// The token for the next page, if there is one.
    pub next: Option<String>,
    /// The last index that the replica had applied.
    pub applied: u64,
    /// Whether the ledger's time has passed the filter's `to_time`, so that no new entry can match.
    /// It is `None` if the filter has no `to_time`, or the replica is of release 0.1.0.
    pub is_final: Option<bool>,
}

/// A moment in the ledger's past.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum AsOf {
    /// Just after the entry with this index.
    Index(u64),
    /// Just after the last entry so far whose time is not later than this time.
    Time(SystemTime),
    /// At the end of this day, by value date: with all postings so far that are not dated later.
    Date(Date),
}

/// An account's posted balance as it once was.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct PastBalance {
    /// The balance.
    pub balance: Decimal,
    /// The account's currency.
    pub currency: CurrencyCode,
    /// The index of the last entry that the balance reflects.
    pub index: u64,
    /// Whether the balance can no longer change. A balance as of a time is final once the ledger's
    /// time has passed that time, and one by value date once that day is closed. A replica of release 0.1.0 does not give this.
    pub is_final: Option<bool>,
}

impl Client {
    /// Reads a page of an account's statement. `page` is `None` for the first page, or else the
    /// `next` of the previous page, which must have had the same filter.
    pub async fn statement(
        &self,
        account: &str,
        filter: &StatementFilter,
        page: Option<&str>,
        consistency: Consistency,
    ) -> Result<StatementPage, Error> {
        let side = match filter.side {
            None => pb::Side::Unspecified,
            Some(Side::Credit) => pb::Side::Credit,
            Some(Side::Debit) => pb::Side::Debit,
        };
        let request = || pb::GetStatementRequest {
            account: account.into(),
            from_index: filter.from_index,
            to_index: filter.to_index,
            from_time: filter.from_time.map(Into::into),
            to_time: filter.to_time.map(Into::into),
            from_date: text(filter.from_date),
            to_date: text(filter.to_date),
            kinds: filter.kinds.iter().map(Kind::to_string).collect(),
            side: side.into(),
            newest_first: filter.newest_first,
            page_size: filter.page_size.unwrap_or(0),
            page_token: page.unwrap_or_default().into(),
            consistency: consistency.to_wire(),
        };
        let page = self
            .call(request, |at, request| async {
                let answer = at.ledger().get_statement(request).await?;
                let pb::GetStatementResponse { from_date, to_date, .. } = answer.get_ref();
                let has_dates = [from_date, to_date].map(|date| !date.is_empty());
                let is_filtered =
                    has_dates == [filter.from_date, filter.to_date].map(|it| it.is_some());
                if is_filtered { Ok(answer) } else { Err(too_old()) }
            })
            .await?;
        Ok(StatementPage {
            lines: page.lines.into_iter().map(line_from_wire).collect::<Result<_, _>>()?,
            currency: page.currency.parse().map_err(Error::unexpected)?,
            next: Some(page.next_page_token).filter(|token| !token.is_empty()),
            applied: page.applied,
            is_final: page.is_final,
        })
    }

    /// Reads an account's balance as it was.
    pub async fn past_balance(
        &self,
        account: &str,
        as_of: AsOf,
        consistency: Consistency,
    ) -> Result<PastBalance, Error> {
        let as_of = Some(match as_of {
            AsOf::Index(index) => get_past_balance_request::AsOf::Index(index),
            AsOf::Time(time) => get_past_balance_request::AsOf::Time(time.into()),
            AsOf::Date(date) => get_past_balance_request::AsOf::Date(date.to_string()),
        });
        let request = || pb::GetPastBalanceRequest {
            account: account.into(),
            as_of: as_of.clone(),
            consistency: consistency.to_wire(),
        };
        // This client always names a moment, so a node that finds none does not know value dates.
        let explain = |status: tonic::Status| {
            if status.message().starts_with(r#"as_of "" is missing"#) { too_old() } else { status }
        };
        let past = self
            .call(request, |at, request| async {
                at.ledger().get_past_balance(request).await.map_err(explain)
            })
            .await?;
        Ok(PastBalance {
            balance: past.balance.parse().map_err(Error::unexpected)?,
            currency: past.currency.parse().map_err(Error::unexpected)?,
            index: past.index,
            is_final: past.is_final,
        })
    }
}

fn line_from_wire(line: pb::StatementLine) -> Result<StatementLine, Error> {
    let (update, time) =
        (line.update.unwrap_or_default(), time_from_wire(line.time.unwrap_or_default())?);
    Ok(StatementLine {
        index: line.index,
        client: optional(&line.client).map_err(Error::unexpected)?,
        time,
        date: date_from_wire(&line.date, time)?,
        id: update.id.parse().map_err(Error::unexpected)?,
        update: Update::try_from(&update).ok(),
        amount: line.amount.parse().map_err(Error::unexpected)?,
        balance: line.balance.parse().map_err(Error::unexpected)?,
        legs: line
            .legs
            .iter()
            .map(|leg| leg.parse().map_err(Error::unexpected))
            .collect::<Result<_, _>>()?,
    })
}
