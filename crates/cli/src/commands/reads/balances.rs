//! Balances, and the holds on them.

use std::time::SystemTime;

use clap::Args;
use lockstep_client::{AccountFilter, AsOf, Client, Consistency, Date, OpenHold, PastBalance, Tag};
use serde_json::json;

use crate::failure::Failure;
use crate::options::{Freshness, suggest_stale};
use crate::output::{Output, note};
use crate::parse::times;
use crate::render::account;
use crate::render::statement::NOT_FINAL;
use crate::render::text::PagedTable;
use crate::render::time::rfc3339;

#[derive(Args)]
pub(crate) struct Balance {
    account: String,
    /// As it was just after this entry
    #[arg(long, value_name = "INDEX", conflicts_with = "at_time")]
    at_index: Option<u64>,
    /// As it was at this time, or at the end of this day in UTC
    #[arg(long, value_name = "TIME", value_parser = times::latest)]
    at_time: Option<SystemTime>,
    /// By value date: with all postings that are dated on this day or before it
    #[arg(long, value_name = "DATE", conflicts_with_all = ["at_index", "at_time"])]
    on: Option<Date>,
    #[command(flatten)]
    freshness: Freshness,
}

impl Balance {
    pub(super) async fn run(self, client: &Client, output: Output) -> Result<(), Failure> {
        let (name, consistency) = (&self.account, self.freshness.consistency());
        let as_of = self.at_index.map(AsOf::Index).or(self.at_time.map(AsOf::Time));
        if let Some(as_of) = as_of.or(self.on.map(AsOf::Date)) {
            let PastBalance { balance, currency, index, is_final, .. } =
                client.past_balance(name, as_of, consistency).await.map_err(suggest_stale)?;
            if is_final == Some(false) && self.on.is_none() {
                note(NOT_FINAL);
            }
            let mut json = json!({ "account": name, "currency": currency.as_str(), "balance": balance.to_string(), "index": index });
            if let Some(date) = self.on {
                json["date"] = date.to_string().into();
            }
            if self.at_index.is_none() {
                json["final"] = is_final.into();
            }
            return output.either(json, format_args!("{balance} {currency}"));
        }
        let account = client.account(name, consistency).await.map_err(suggest_stale)?;
        output.either(account::json(&account), account::text(&account))
    }
}

#[derive(Args)]
pub(crate) struct Accounts {
    /// Only those whose names begin with this
    #[arg(long, value_name = "TEXT")]
    prefix: Option<String>,
    /// Only those with this tag
    #[arg(long, value_name = "KEY=VALUE")]
    tag: Option<Tag>,
    #[command(flatten)]
    freshness: Freshness,
}

impl Accounts {
    pub(super) async fn run(self, client: &Client, output: Output) -> Result<(), Failure> {
        let (mut filter, mut consistency) =
            (AccountFilter::default(), self.freshness.consistency());
        (filter.prefix, filter.tag) = (self.prefix.unwrap_or_default(), self.tag);
        let mut rows = vec![account::HEADING.map(String::from).to_vec()];
        let (mut table, mut next, mut span) = (PagedTable::new(&[1, 2, 4]), None::<String>, None);
        loop {
            let page = client
                .find_accounts(&filter, next.as_deref(), consistency)
                .await
                .map_err(suggest_stale)?;
            span.get_or_insert((page.applied, 0)).1 = page.applied;
            consistency = Consistency::AfterIndex(page.applied);
            match output.is_json {
                true => output.lines(page.accounts.iter().map(account::json))?,
                false => rows.extend(page.accounts.iter().map(account::row)),
            }
            write_rows(&mut table, &mut rows, output)?;
            next = page.next;
            if next.is_none() {
                break;
            }
        }
        if let Some((first, last)) = span.filter(|(first, last)| first != last) {
            note(format_args!(
                "note: the ledger went from index {first} to {last} while it was being listed"
            ));
        }
        Ok(())
    }
}

pub(super) async fn holds(
    client: &Client,
    account: Option<&str>,
    consistency: Consistency,
    output: Output,
) -> Result<(), Failure> {
    let mut rows =
        vec![["ID", "ACCOUNT", "TO", "AMOUNT", "CURRENCY", "EXPIRES"].map(String::from).to_vec()];
    let mut table = PagedTable::new(&[3]);
    let mut page = client.holds(account, None, consistency).await.map_err(suggest_stale)?;
    loop {
        for OpenHold { id, account, to, amount, currency, expires, .. } in &page.holds {
            let (id, account, to, currency) =
                (id.as_str(), account.as_str(), to.as_str(), currency.as_str());
            let (amount, expires) = (amount.to_string(), expires.map(rfc3339));
            if output.is_json {
                output.line(json!({
                    "id": id, "account": account, "to": to, "amount": amount, "currency": currency,
                    "expires": expires,
                }))?;
            } else {
                let expires = expires.as_deref().unwrap_or("never");
                rows.push([id, account, to, &amount, currency, expires].map(String::from).to_vec());
            }
        }
        // The heading waits for the first rows, which decide its widths.
        if !page.holds.is_empty() || page.next.is_none() {
            write_rows(&mut table, &mut rows, output)?;
        }
        let Some(next) = page.next else { return Ok(()) };
        page = client.holds(account, Some(&next), Consistency::AfterIndex(page.applied)).await?;
    }
}

fn write_rows(
    table: &mut PagedTable,
    rows: &mut Vec<Vec<String>>,
    output: Output,
) -> Result<(), Failure> {
    if rows.is_empty() { Ok(()) } else { output.unless_json(table.page(rows.drain(..))) }
}
