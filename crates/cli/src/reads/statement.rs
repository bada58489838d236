//! An account's statement.

use std::fmt::Display;
use std::time::SystemTime;

use clap::Args;
use lockstep_client::{
    Client, Consistency, CurrencyCode, Kind, Side, StatementFilter, StatementLine,
};
use serde_json::json;

use super::{Freshness, NOT_FINAL, entry, suggest_stale};
use crate::dates;
use crate::failure::Failure;
use crate::output::{Output, note};

#[derive(Args)]
pub(crate) struct Statement {
    account: String,
    /// The first index to show
    #[arg(long, value_name = "INDEX")]
    from: Option<u64>,
    /// The last index to show
    #[arg(long, value_name = "INDEX")]
    to: Option<u64>,
    /// From this time on, or from the start of this day in UTC
    #[arg(long, value_name = "TIME", value_parser = dates::earliest)]
    since: Option<SystemTime>,
    /// Up to this time, or to the end of this day in UTC
    #[arg(long, value_name = "TIME", value_parser = dates::latest)]
    until: Option<SystemTime>,
    /// Only entries of these kinds. `interest` includes interest runs
    #[arg(long, value_name = "KIND,...", value_delimiter = ',')]
    kind: Vec<Kind>,
    /// Only money that came in
    #[arg(long, conflicts_with = "debits")]
    credits: bool,
    /// Only money that went out
    #[arg(long)]
    debits: bool,
    /// Go from the end
    #[arg(long)]
    newest_first: bool,
    /// Show this many lines, and say how to go on [default: all]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u64).range(1..))]
    limit: Option<u64>,
    #[command(flatten)]
    freshness: Freshness,
}

impl Statement {
    pub(super) async fn run(self, client: &Client, output: Output) -> Result<(), Failure> {
        let mut filter = StatementFilter::default();
        (filter.from_index, filter.to_index) = (self.from, self.to);
        (filter.from_time, filter.to_time) = (self.since, self.until);
        filter.side = self.credits.then_some(Side::Credit).or(self.debits.then_some(Side::Debit));
        (filter.kinds, filter.newest_first) = (self.kind, self.newest_first);
        if filter.kinds.contains(&Kind::Interest) {
            filter.kinds.push(Kind::InterestRun);
        }
        let mut left = self.limit.unwrap_or(u64::MAX);
        filter.page_size = Some(left.saturating_add(1).try_into().unwrap_or(u32::MAX));

        let first =
            client.statement(&self.account, &filter, None, self.freshness.consistency()).await;
        let mut page = first.map_err(suggest_stale)?;
        // It shows what was applied when it began, so that it ends even under load.
        let last = page.applied;
        if page.is_final == Some(false) {
            note(NOT_FINAL);
        }
        if !output.is_json {
            let balance = format!("BALANCE {}", page.currency);
            output.line(columns("INDEX", "TIME", ["AMOUNT", &balance], "ID", "UPDATE"))?;
        }
        loop {
            for line in page.lines {
                if line.index > last {
                    return Ok(());
                }
                if left == 0 {
                    let flag = if self.newest_first { "to" } else { "from" };
                    note(format_args!("There is more. Go on with --{flag} {}", line.index));
                    return Ok(());
                }
                left -= 1;
                print(&line, &page.currency, output)?;
            }
            let Some(next) = page.next else { return Ok(()) };
            page = client
                .statement(&self.account, &filter, Some(&next), Consistency::AfterIndex(last))
                .await?;
        }
    }
}

fn print(line: &StatementLine, currency: &CurrencyCode, output: Output) -> Result<(), Failure> {
    let (time, update) = (dates::show(line.time), line.update.as_ref());
    let [amount, balance] = [line.amount, line.balance].map(|sum| sum.to_string());
    let mut json = json!({
        "index": line.index, "time": time, "id": line.id.as_str(), "kind": entry::kind(update),
        "amount": amount, "balance": balance, "currency": currency.as_str(),
        "description": update.map(|update| update.operation.to_string()), "memo": entry::memo(update),
    });
    let mut story = entry::story(update);
    if !line.legs.is_empty() {
        let legs: Vec<_> = line.legs.iter().map(ToString::to_string).collect();
        story += &format!(" (net of {})", legs.join(", "));
        json["legs"] = legs.into();
    }
    output.either(json, columns(line.index, &time, [&amount, &balance], line.id.as_str(), &story))
}

fn columns(
    index: impl Display,
    time: &str,
    [amount, balance]: [&str; 2],
    id: &str,
    update: &str,
) -> String {
    format!("{index:>7}  {time:<24}  {amount:>14}  {balance:>14}  {id:<36}  {update}")
}
