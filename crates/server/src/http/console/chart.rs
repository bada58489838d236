//! A chart of an account's balance, with one step for each entry.

use lockstep_ledger::Decimal;
use lockstep_proto::pb::StatementLine;
use maud::{Markup, html};

const HEIGHT: u128 = 1000;

/// The chart of `lines`, which are the newest first. It takes two to make one.
pub(super) fn of(lines: &[StatementLine]) -> Option<Markup> {
    let [last, .., first] = lines else { return None };
    let balances: Vec<Decimal> =
        lines.iter().rev().map(|line| line.balance.parse().ok()).collect::<Option<_>>()?;
    let zero = Decimal::try_from((0, balances[0].places())).ok()?;
    let all = || balances.iter().copied().chain([zero]);
    let (low, high) = (all().min_by_key(|it| it.units())?, all().max_by_key(|it| it.units())?);
    let y = |balance: Decimal| depth(balance.units(), low.units(), high.units());
    let steps = String::from_iter(balances.iter().map(|&balance| format!("V{}h1", y(balance))));
    let (width, floor) = (balances.len(), y(zero));
    Some(html! {
        figure {
            div .axis { span { (high) } span { (low) } }
            svg viewBox={ "0 0 " (width) " " (HEIGHT) } preserveAspectRatio="none" role="img"
                aria-label={ "From " (first.balance) " to " (last.balance) } {
                path .area d={ "M0," (floor) (steps) "V" (floor) "Z" } {}
                path .zero d={ "M0," (floor) "H" (width) } {}
                path .line d={ "M0," (y(balances[0])) (steps) } {}
            }
            figcaption { span { (first.date) } span { "the last " (width) " entries" } span { (last.date) } }
        }
    })
}

/// How far `value` is below the top of the chart.
fn depth(value: i128, low: i128, high: i128) -> u128 {
    // Dropping low bits keeps the product within 128 bits.
    let shift = if high.abs_diff(low) > u128::MAX / HEIGHT { 16 } else { 0 };
    ((high.abs_diff(value) >> shift) * HEIGHT)
        .checked_div(high.abs_diff(low) >> shift)
        .unwrap_or(HEIGHT)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn balances_of_any_size_fit() {
        let line = |balance: &str| StatementLine { balance: balance.into(), ..Default::default() };
        let chart = of(&["-25.00", "75.00", "50.00"].map(line)).unwrap().into_string();
        assert!(
            chart.contains(r#"d="M0,250V250h1V0h1V1000h1""#) && chart.contains(r#"d="M0,750H3""#),
            "{chart}"
        );
        assert_eq!(
            [i128::MAX, 0, i128::MIN].map(|it| depth(it, i128::MIN, i128::MAX)),
            [0, 499, 1000]
        );
        assert_eq!(depth(0, 0, 0), HEIGHT);
    }
}
