//! One account's past: statements, and earlier balances.

use std::cmp::Ordering;
use std::time::SystemTime;

use lockstep_ledger::{AccountName, Date, Invalid, Time};
use lockstep_proto::pb::get_past_balance_request::AsOf;
use lockstep_proto::{pb, text, time};
use lockstep_replica::{Entry, Filter, Replica, StatementLine};

use super::error::{account_name, invalid, no_account, optional_date, out_of_range};
use super::pages::page_size;
use super::{Context, Error, Service};

const DEFAULT_LINES: usize = 100;
const MAX_LINES: usize = 500;

impl Service {
    pub(crate) async fn get_statement(
        &self,
        context: &Context,
        request: pb::GetStatementRequest,
    ) -> Result<pb::GetStatementResponse, Error> {
        let name = account_name(&request.account)?;
        let mut filter = filter(&request).map_err(|error| invalid(&error, None))?;
        filter.dates = optional_date("from_date", &request.from_date)?.unwrap_or(Date::MIN)
            ..=optional_date("to_date", &request.to_date)?.unwrap_or(Date::MAX);
        let fingerprint = fingerprint(&name, &filter);
        if !request.page_token.is_empty() {
            let next = resume_at(&request.page_token, &fingerprint)
                .map_err(|error| invalid(&error, None))?;
            // This replica may be behind the one that gave the last page.
            self.within(context.deadline, self.engine.applied(next)).await?;
            let (first, last) = filter.indexes.into_inner();
            filter.indexes =
                if filter.newest_first { first..=next.min(last) } else { next.max(first)..=last };
        }
        let size = if request.page_size == 0 {
            DEFAULT_LINES
        } else {
            page_size(request.page_size, MAX_LINES)
        };
        let (own, last) = (name.clone(), request.to_index.unwrap_or(u64::MAX));
        let read_fn = move |replica: &Replica| {
            let Some(account) = replica.account(name.as_str())? else { return Ok(None) };
            let is_final =
                has_passed(replica, (*filter.times.end()).into()) || last <= replica.applied();
            let page = replica.statement(&name, &filter, size)?;
            Ok(Some((page, account.currency().clone(), replica.applied(), is_final)))
        };
        let found = self.read_page(context, request.consistency, read_fn).await?;
        let (page, currency, applied, is_final) =
            found.ok_or_else(|| no_account(&request.account))?;
        let line =
            |StatementLine { entry, amount, balance, .. }: &StatementLine| pb::StatementLine {
                index: entry.index,
                time: Some(time::write(entry.time)),
                update: Some((&entry.update).into()),
                amount: currency.decimal(*amount).to_string(),
                balance: currency.decimal(*balance).to_string(),
                legs: legs(entry, &own),
                date: entry.date.to_string(),
                client: text(entry.client.as_ref()),
            };
        Ok(pb::GetStatementResponse {
            lines: page.lines.iter().map(line).collect(),
            next_page_token: page
                .next
                .map(|next| format!("{next}.{fingerprint}"))
                .unwrap_or_default(),
            currency: currency.to_string(),
            applied,
            is_final: request.to_time.map(|_| is_final),
            from_date: request.from_date,
            to_date: request.to_date,
        })
    }

    pub(crate) async fn get_past_balance(
        &self,
        context: &Context,
        request: pb::GetPastBalanceRequest,
    ) -> Result<pb::GetPastBalanceResponse, Error> {
        let name = account_name(&request.account)?;
        let as_of = match request.as_of {
            Some(AsOf::Index(index)) => {
                self.within(context.deadline, self.engine.applied(index)).await?;
                Ok(Moment::Index(index))
            }
            Some(AsOf::Time(at)) => time::read("time", at).map(|at| Moment::Time(at.into())),
            Some(AsOf::Date(date)) => date.parse().map(Moment::Date),
            None => Err(Invalid::new("as_of", "", "is missing: give an index, a time or a date")),
        };
        let as_of = as_of.map_err(|error| invalid(&error, None))?;
        let read_fn = move |replica: &Replica| {
            let Some(account) = replica.account(name.as_str())? else { return Ok(None) };
            let at = |index| {
                replica.balance_at(&name, index).map(|it| Some(account.currency().decimal(it)))
            };
            let (balance, index, is_final) = match as_of {
                Moment::Index(index) => (at(index)?, index, true),
                Moment::Time(time) => {
                    let index = replica.index_at(time)?;
                    (at(index)?, index, has_passed(replica, time))
                }
                Moment::Date(date) => {
                    let is_closed = replica.ledger().calendar().closed_through() >= Some(date);
                    (replica.balance_on((&name, &account), date)?, replica.applied(), is_closed)
                }
            };
            Ok(Some((balance, account.currency().to_string(), index, is_final)))
        };
        let found = self.read_page(context, request.consistency, read_fn).await?;
        let (balance, currency, index, is_final) =
            found.ok_or_else(|| no_account(&request.account))?;
        let balance =
            balance.ok_or_else(|| out_of_range("the balance on that day is beyond 128 bits"))?;
        Ok(pb::GetPastBalanceResponse {
            balance: balance.to_string(),
            currency,
            index,
            is_final: Some(is_final),
            date: text(if let Moment::Date(date) = as_of { Some(date) } else { None }),
        })
    }
}

/// Whether every future entry will be later than `time`. This goes by the ledger's time and not by
/// a clock, because a batch that is still on its way was given its time already.
fn has_passed(replica: &Replica, time: Time) -> bool {
    time < replica.ledger().now()
}

/// The amounts of the entry's postings to `account`, if there are several.
fn legs(entry: &Entry, account: &AccountName) -> Vec<String> {
    let postings = entry.outcome.iter().flat_map(|effect| &effect.postings);
    let own = postings.filter(|posting| posting.account == *account);
    own.clone().nth(1).map_or(Vec::new(), |_| own.map(|it| it.amount.to_string()).collect())
}

#[derive(Clone, Copy)]
enum Moment {
    Index(u64),
    Time(Time),
    Date(Date),
}

fn filter(request: &pb::GetStatementRequest) -> Result<Filter, Invalid> {
    let millis = |field, at: Option<_>, unset| {
        at.map_or(Ok(unset), |at| {
            time::read(field, at).map(|at: SystemTime| Time::from(at).millis())
        })
    };
    let mut filter = Filter::default();
    filter.indexes = request.from_index.unwrap_or(0)..=request.to_index.unwrap_or(u64::MAX);
    filter.times =
        millis("from_time", request.from_time, 0)?..=millis("to_time", request.to_time, u64::MAX)?;
    let kinds: Result<_, Invalid> = request.kinds.iter().map(|kind| kind.parse()).collect();
    filter.kinds = kinds.map_err(|error| error.in_field("kinds"))?;
    filter.kinds.sort();
    filter.kinds.dedup();
    filter.sign = match pb::Side::try_from(request.side) {
        Ok(pb::Side::Unspecified) => None,
        Ok(pb::Side::Credit) => Some(Ordering::Greater),
        Ok(pb::Side::Debit) => Some(Ordering::Less),
        Err(_) => return Err(Invalid::new("side", &request.side.to_string(), "is unknown")),
    };
    filter.newest_first = request.newest_first;
    Ok(filter)
}

/// A short hash of the account and the filters. A page token includes it, so that a client cannot
/// continue a statement with other filters.
fn fingerprint(name: &AccountName, filter: &Filter) -> String {
    let Filter { indexes, times, dates, kinds, sign, newest_first, .. } = filter;
    let (kinds, sign): (Vec<_>, _) =
        (kinds.iter().map(|it| it.as_str()).collect(), sign.map(|it| it as i8));
    let mut all = format!(
        "{indexes:?} {times:?} {} {} {newest_first} {name}",
        kinds.join(","),
        sign.unwrap_or(0)
    );
    // Without dates, the hash is that of release 0.1.0, whose nodes may get the token too.
    if *dates != Filter::default().dates {
        all += &format!("\n{dates:?}");
    }
    hex::encode(&ring::digest::digest(&ring::digest::SHA256, all.as_bytes()).as_ref()[..4])
}

/// Reads a page token, and gives the index at which the next page begins.
fn resume_at(token: &str, fingerprint: &str) -> Result<u64, Invalid> {
    let next = token
        .split_once('.')
        .filter(|(_, its)| *its == fingerprint)
        .and_then(|(next, _)| next.parse().ok());
    next.ok_or_else(|| {
        Invalid::new("page_token", token, "is not of a statement with these filters")
    })
}
