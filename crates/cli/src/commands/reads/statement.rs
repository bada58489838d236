//! An account's statement.

use std::time::SystemTime;

use clap::Args;
use lockstep_client::{Client, Consistency, Kind, Side, StatementFilter};

use crate::failure::Failure;
use crate::options::{Freshness, suggest_stale};
use crate::output::{Output, note};
use crate::parse::times;
use crate::render::statement::{NOT_FINAL, heading, json_and_text};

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
}
