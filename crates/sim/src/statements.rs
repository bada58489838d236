//! Checks statements and past balances against a plain walk through the log.

use lockstep_ledger::{AccountName, Date, Decimal};
use lockstep_replica::{Entry, Fault, Filter, Replica};

use crate::accounts::accounts;
use crate::parts::observer::Checked;

/// An index, an amount and a balance.
type StatementLine = (u64, i128, i128);

const PAGE: usize = 7;

pub(crate) fn check_statements(replica: &Replica, log: &[Entry]) -> Result<Checked, Fault> {
    let Some(middle) = log.get(log.len() / 2) else { return Ok(Ok(())) };
    let by_then = log.partition_point(|entry| entry.time <= middle.time) as u64;
    for (name, account) in &accounts(replica)? {
        let lines: Vec<_> = log.iter().filter_map(|entry| line(entry, name)).collect();
        let early: Vec<_> = lines.iter().copied().filter(|line| line.0 <= by_then).rev().collect();
        let expected = (early.first().map_or(0, |line| line.2), lines, early);

        let mut backwards = Filter::default();
        (backwards.newest_first, backwards.times) = (true, 0..=middle.time.millis());
        let found = (
            replica.balance_at(name, replica.index_at(middle.time)?)?,
            pages(replica, name, Filter::default())?,
            pages(replica, name, backwards)?,
        );
        if found != expected {
            return Ok(Err(format!("wrong statement of {name}: {found:?}, and not {expected:?}")));
        }

        let by_then = log.iter().filter(|entry| entry.date <= middle.date);
        let lines: Vec<_> = by_then.filter_map(|entry| line(entry, name)).collect();
        let expected = (Some(lines.iter().map(|line| line.1).sum()), lines);
        let mut by_date = Filter::default();
        by_date.dates = Date::MIN..=middle.date;
        let balance = replica.balance_on((name, account), middle.date)?;
        let found = (balance.map(Decimal::units), pages(replica, name, by_date)?);
        if found != expected {
            return Ok(Err(format!("wrong dates of {name}: {found:?}, and not {expected:?}")));
        }
    }
    Ok(Ok(()))
}

fn line(entry: &Entry, name: &AccountName) -> Option<StatementLine> {
    let own = || entry.outcome.iter().flat_map(|it| &it.postings).filter(|it| it.account == *name);
    Some((entry.index, own().map(|it| it.amount.units()).sum(), own().next_back()?.balance.units()))
}

/// A whole statement, read in small pages.
pub(crate) fn pages(
    replica: &Replica,
    name: &AccountName,
    mut filter: Filter,
) -> Result<Vec<StatementLine>, Fault> {
    let mut lines = Vec::new();
    loop {
        let page = replica.statement(name, &filter, PAGE)?;
        lines.extend(page.lines.iter().map(|line| (line.entry.index, line.amount, line.balance)));
        match page.next {
            Some(next) if filter.newest_first => filter.indexes = 0..=next,
            Some(next) => filter.indexes = next..=u64::MAX,
            None => return Ok(lines),
        }
    }
}
