//! The page of the trial balance.

use lockstep_proto::pb;
use maud::{Markup, html};

use super::layout::{Page, field, section, table};
use super::reader::{LOCAL, Reader};
use crate::http::query::link;
use crate::service::Error;

pub(super) async fn page(reader: &Reader) -> Result<Page, Error> {
    let prefix = reader.get("prefix");
    let depth = reader.number("depth")?.unwrap_or(prefix.matches(':').count() as u32 + 1);
    let totals = |depth| {
        let request = pb::GetTotalsRequest { prefix: prefix.into(), depth, consistency: LOCAL };
        reader.service.get_totals(&reader.context, request)
    };
    let form = html! {
        form .filter {
            (field("Name begins with", "text", "prefix", prefix)) (field("Levels", "number", "depth", &depth.to_string()))
            button { "Show" }
        }
    };
    let sums = totals(0).await?;
    // A ledger with many flat names has too many lines. Its sums, and the form, are still of use.
    let lines = if depth > 0 { Some(totals(depth).await) } else { None };
    let content = html! {
        (section("sums", &format!("Each currency, as of entry {}", sums.applied), html! { (form) (lines_table(&sums.totals)) }))
        @match lines {
            Some(Ok(lines)) => (section("lines", &format!("By name, as of entry {}", lines.applied), lines_table(&lines.totals))),
            Some(Err(error)) => (section("lines", "By name", html! { p .trouble { (error.message) } })),
            None => {},
        }
    };
    Ok(Page::new("Trial balance", content))
}

fn lines_table(totals: &[pb::Total]) -> Markup {
    let heading = html! {
        th { "Accounts" } th .number .wide { "Count" } th .number { "Debit" } th .number { "Credit" } th .number .wide { "Balance" } th {}
    };
    let rows = html! {
        @for total in totals {
            tr {
                td .words {
                    a href=(link("accounts", &[("prefix", &total.prefix)])) {
                        bdi { (if total.prefix.is_empty() { "all" } else { &total.prefix }) }
                    }
                }
                td .number .wide { (total.accounts) }
                td .number { (total.debit) } td .number { (total.credit) } td .number .wide { (total.balance) } td { (total.currency) }
            }
        }
    };
    table(heading, rows)
}
