//! The `totals` command: sums of balances, all at one index.

use clap::Args;
use lockstep_client::{Client, Total};
use serde_json::json;

use crate::failure::Failure;
use crate::options::{Freshness, suggest_stale};
use crate::output::Output;
use crate::render::text::table;

const HEADING: [&str; 6] = ["PREFIX", "CURRENCY", "BALANCE", "CREDIT", "DEBIT", "ACCOUNTS"];

#[derive(Args)]
pub(crate) struct Totals {
    /// Only the accounts whose names begin with this
    #[arg(long, value_name = "TEXT")]
    prefix: Option<String>,
    /// Give a line to each group of names that share their first N levels, as ":" separates them
    /// [default: one line for each currency]
    #[arg(long, value_name = "N")]
    depth: Option<u32>,
    #[command(flatten)]
    freshness: Freshness,
}

impl Totals {
    pub(super) async fn run(self, client: &Client, output: Output) -> Result<(), Failure> {
        let (prefix, depth) = (self.prefix.unwrap_or_default(), self.depth.unwrap_or(0));
        let totals = client
            .totals(&prefix, depth, self.freshness.consistency())
            .await
            .map_err(suggest_stale)?;
        if output.is_json {
            return output.lines(totals.lines.iter().map(|line| {
                let [prefix, currency, balance, credit, debit, _] = cells(line);
                json!({
                    "prefix": prefix, "currency": currency, "balance": balance, "credit": credit,
                    "debit": debit, "accounts": line.accounts, "applied": totals.applied,
                })
            }));
        }
        let rows = totals.lines.iter().map(cells).map(|mut row| {
            if row[0].is_empty() {
                row[0] = "(all)".into();
            }
            row.to_vec()
        });
        let rows = [HEADING.map(String::from).to_vec()].into_iter().chain(rows);
        output.line(format_args!("{}\nAs of index {}.", table(rows, &[2, 3, 4, 5]), totals.applied))
    }
}

fn cells(Total { prefix, currency, balance, credit, debit, accounts, .. }: &Total) -> [String; 6] {
    let [balance, credit, debit] = [balance, credit, debit].map(ToString::to_string);
    [prefix.clone(), currency.to_string(), balance, credit, debit, accounts.to_string()]
}
