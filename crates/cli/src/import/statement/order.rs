//! Putting a statement's rows in the order in which they happened, and checking its running balance.

use lockstep_client::Decimal;

use super::money::{add, negated};
use super::row::Row;
use super::summaries::Summary;

/// Where a running balance stops adding up: after how many rows, and the message.
type Break = (usize, String);

/// Sorts `rows`, and gives the balances before the first and after the last, if any row has one. `stated` has
/// the opening and closing balances that the file gives, each with its line.
pub(super) fn oldest_first(
    rows: &mut Vec<Row>,
    stated: &[(Summary, u64, Decimal)],
) -> Result<Option<(Decimal, Decimal)>, String> {
    let (forward, backward) =
        (Vec::from_iter(0..rows.len()), Vec::from_iter((0..rows.len()).rev()));
    let is_newest_first = rows.first().map(|row| row.day) > rows.last().map(|row| row.day);
    let [likely, other] = if is_newest_first { [backward, forward] } else { [forward, backward] };
    let by_day = |order: &Vec<usize>| {
        let mut order = order.clone();
        order.sort_by_key(|&at| rows[at].day);
        order
    };
    // Rows of one day may run against the days, and a bank may sort by a date that is not this column's.
    let mut furthest = Break::default();
    for order in [by_day(&likely), by_day(&other), likely, other] {
        match balances(order.iter().map(|&at| &rows[at])) {
            Ok(ends) => {
                let mut taken = Vec::from_iter(rows.drain(..).map(Some));
                rows.extend(order.iter().filter_map(|&at| taken[at].take()));
                return ends.map_or(Ok(()), |ends| check_stated(ends, rows, stated)).map(|()| ends);
            }
            Err(found) if found.0 > furthest.0 => furthest = found,
            Err(_) => {}
        }
    }
    Err(furthest.1)
}

fn balances<'a>(rows: impl Iterator<Item = &'a Row>) -> Result<Option<(Decimal, Decimal)>, Break> {
    let (mut moved, mut opening) = (None::<Decimal>, None::<Decimal>);
    for (row, count) in rows.zip(1..) {
        let too_large = || (count, format!("line {}: the balance is too large", row.line));
        let sum =
            moved.map_or(Some(row.amount), |moved| add(moved, row.amount)).ok_or_else(too_large)?;
        moved = Some(sum);
        let Some(balance) = row.balance else { continue };
        let Some(opening) = opening else {
            opening = Some(negated(sum).and_then(|sum| add(balance, sum)).ok_or_else(too_large)?);
            continue;
        };
        let expected = add(opening, sum).ok_or_else(too_large)?;
        if expected != balance {
            return Err((
                count,
                format!(
                    "line {}: the running balance is {balance}, but the rows before it lead to {}. \
                 A row may be missing, or have the wrong sign",
                    row.line,
                    like(expected, balance)
                ),
            ));
        }
    }
    Ok(opening.zip(moved).and_then(|(opening, moved)| Some((opening, add(opening, moved)?))))
}

/// A file for several months states several balances, so one of each kind has to fit.
fn check_stated(
    (opening, closing): (Decimal, Decimal),
    rows: &[Row],
    stated: &[(Summary, u64, Decimal)],
) -> Result<(), String> {
    for (kind, name, expected) in
        [(Summary::Opening, "opening", opening), (Summary::Closing, "closing", closing)]
    {
        // The running balance has covered an opening balance that is written as a row.
        let all = || stated.iter().filter(|it| it.0 == kind);
        let is_row = rows.iter().any(|row| all().any(|it| it.1 == row.line));
        if let Some(&(_, line, balance)) =
            all().next().filter(|_| !is_row && all().all(|it| it.2 != expected))
        {
            let expected = like(expected, balance);
            return Err(format!(
                "line {line}: the {name} balance is {balance}, but the rows lead to {expected}. A row may be missing"
            ));
        }
    }
    Ok(())
}

/// `number` with at least as many places as `model`.
pub(crate) fn like(number: Decimal, model: Decimal) -> Decimal {
    let more = model.places().saturating_sub(number.places());
    let units = number.units().checked_mul(10i128.pow(more.into()));
    units
        .and_then(|units| Decimal::try_from((units, number.places() + more)).ok())
        .unwrap_or(number)
}
