//! An account's statement.

use std::time::SystemTime;

use clap::Args;
use lockstep_client::{
    AsOf, Client, Consistency, Date, Decimal, Kind, Side, StatementFilter, StatementLine,
};

use crate::failure::Failure;
use crate::options::{Freshness, suggest_stale};
use crate::output::{Output, note};
use crate::parse::times;
use crate::render::statement::{NOT_FINAL, heading, json_and_text};

/// The flags that have no meaning in a statement by value date.
const BY_ORDER: [&str; 5] = ["from", "to", "since", "until", "limit"];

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
    #[arg(long, value_name = "TIME", value_parser = times::earliest)]
    since: Option<SystemTime>,
    /// Up to this time, or to the end of this day in UTC
    #[arg(long, value_name = "TIME", value_parser = times::latest)]
    until: Option<SystemTime>,
    /// Sort by value date, and show the balances by value date
    #[arg(long, conflicts_with_all = BY_ORDER)]
    by_date: bool,
    /// The first value date to show. It implies --by-date
    #[arg(long, value_name = "DATE", conflicts_with_all = BY_ORDER)]
    from_date: Option<Date>,
    /// The last value date to show. It implies --by-date
    #[arg(long, value_name = "DATE", conflicts_with_all = BY_ORDER)]
    to_date: Option<Date>,
    /// Only entries of these kinds. `interest` includes interest runs and accruals, and `capture`
    /// includes those with --keep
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
        (filter.kinds, filter.newest_first) = (self.kind.clone(), self.newest_first);
        filter.kinds.extend(self.kind.contains(&Kind::Interest).then_some(Kind::InterestRun));
        let later = [(Kind::Interest, Kind::Accrue), (Kind::Capture, Kind::CapturePart)];
        let later =
            Vec::from_iter(later.into_iter().filter(|(asked, _)| self.kind.contains(asked)));
        // Release 0.1.0 would refuse a kind that it does not know.
        if !later.is_empty() && client.status().await?.cluster_version > 1 {
            filter.kinds.extend(later.into_iter().map(|(_, kind)| kind));
        }
        if self.by_date || self.from_date.or(self.to_date).is_some() {
            return self.run_by_date(client, &filter, output).await;
        }
        let mut left = self.limit.unwrap_or(u64::MAX);
        filter.page_size = Some(left.saturating_add(1).try_into().unwrap_or(u32::MAX));

        let first =
            client.statement(&self.account, &filter, None, self.freshness.consistency()).await;
        let mut page = first.map_err(suggest_stale)?;
        // Entries that are applied after the first page are left out, so that the command ends even
        // under load.
        let last = page.applied;
        if page.is_final == Some(false) {
            note(NOT_FINAL);
        }
        output.unless_json(heading(&page.currency))?;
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
                let (json, text) = json_and_text(&line, &page.currency);
                output.either(json, text)?;
            }
            let Some(next) = page.next else { return Ok(()) };
            page = client
                .statement(&self.account, &filter, Some(&next), Consistency::AfterIndex(last))
                .await?;
        }
    }

    /// Reads all lines of the days, since those that `shown` leaves out count towards the balances too.
    async fn run_by_date(
        &self,
        client: &Client,
        shown: &StatementFilter,
        output: Output,
    ) -> Result<(), Failure> {
        times::check_order(self.from_date, self.to_date)?;
        let last_day = AsOf::Date(self.to_date.unwrap_or(Date::MAX));
        let closing =
            client.past_balance(&self.account, last_day, self.freshness.consistency()).await;
        let closing = closing.map_err(suggest_stale)?;
        let mut filter = StatementFilter::default();
        (filter.from_date, filter.to_date) = (self.from_date, self.to_date);
        (filter.to_index, filter.page_size) = (Some(closing.index), Some(u32::MAX));
        let (mut lines, mut next) = (Vec::new(), None::<String>);
        loop {
            let consistency = Consistency::AfterIndex(closing.index);
            let mut page =
                client.statement(&self.account, &filter, next.as_deref(), consistency).await?;
            lines.append(&mut page.lines);
            next = page.next;
            if next.is_none() {
                break;
            }
        }
        sort_by_date(&mut lines, closing.balance)
            .ok_or_else(|| Failure::Refused("a balance by value date is beyond 128 bits".into()))?;
        lines.retain(|line| is_shown(line, shown));
        if self.newest_first {
            lines.reverse();
        }
        output.unless_json(heading(&closing.currency))?;
        lines
            .iter()
            .map(|line| json_and_text(line, &closing.currency))
            .try_for_each(|(json, text)| output.either(json, text))
    }
}

/// Sorts `lines` by value date, and gives each its balance by value date. The last has `closing`.
fn sort_by_date(lines: &mut [StatementLine], closing: Decimal) -> Option<()> {
    lines.sort_by_key(|line| (line.date, line.index));
    let mut units = Some(closing.units());
    for line in lines.iter_mut().rev() {
        line.balance = Decimal::try_from((units?, closing.places())).ok()?;
        units = units?.checked_sub(line.amount.units());
    }
    Some(())
}

fn is_shown(line: &StatementLine, filter: &StatementFilter) -> bool {
    let kind = line.update.as_ref().map(|update| update.operation.kind());
    let sign = filter.side.map(|side| if side == Side::Credit { 1 } else { -1 });
    (filter.kinds.is_empty() || kind.is_some_and(|kind| filter.kinds.contains(&kind)))
        && sign.is_none_or(|sign| line.amount.units().signum() == sign)
}
