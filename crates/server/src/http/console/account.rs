//! The page of one account: its balance, a chart of it, its holds and its statement.

use lockstep_proto::pb;
use maud::{Markup, html};

use super::layout::{Page, entry_link, fact, field, more, section, table, time_text};
use super::reader::{ROWS, Reader};
use super::{chart, lists, tables};
use crate::http::query::link;
use crate::service::Error;

pub(super) async fn page(reader: &Reader) -> Result<Page, Error> {
    let found = reader.account(reader.get("name")).await?;
    let account = found.account.unwrap_or_default();
    let name = &*account.account;
    let holds = reader.holds(name, "").await?;
    let newest_first = pb::GetStatementRequest { newest_first: true, ..reader.statement_request() };
    // The chart has as many lines as a page can have.
    let latest = pb::GetStatementRequest {
        page_size: u32::MAX,
        to_index: Some(found.applied),
        ..newest_first.clone()
    };
    let latest = reader.service.get_statement(&reader.context, latest).await?;
    let shown = pb::GetStatementRequest {
        page_size: ROWS,
        page_token: reader.get("page").into(),
        ..newest_first
    };
    let shown = reader.service.get_statement(&reader.context, shown).await?;

    let more_holds = Some(&*holds.next_page_token).filter(|token| !token.is_empty());
    let more_holds = more_holds.map(|token| link("holds", &[("name", name), ("page", token)]));
    let content = html! {
        section #facts { (facts(&account, found.accrued.as_ref(), found.applied)) }
        @if let Some(chart) = chart::of(&latest.lines) { (section("chart", "Balance after each entry", chart)) }
        @if !holds.holds.is_empty() || more_holds.is_some() {
            (section("holds", "Open holds", html! { (tables::holds(&holds.holds)) (more("More holds", more_holds)) }))
        }
        (section("statement", "Statement", statement(reader, name, &shown)))
    };
    Ok(Page::new(name, content))
}

fn facts(account: &pb::Account, accrued: Option<&pb::Accrued>, applied: u64) -> Markup {
    let marks = tables::marks(account);
    html! {
        dl .facts {
            (fact("Balance", html! { strong { (account.balance) " " (account.currency) } }))
            (fact("Held", &account.held))
            (fact("Available", tables::available(account)))
            (fact("Overdraft", &account.overdraft))
            @if !account.ceiling.is_empty() { (fact("Ceiling", &account.ceiling)) }
            @if let Some(accrued) = accrued {
                @if !accrued.plan.is_empty() { (fact("Plan", html! { bdi { (accrued.plan) } })) }
                (fact("Interest not posted", html! {
                    a #interest href=(link("interest", &[("name", &account.account)])) title={ "through " (accrued.through) } {
                        (if accrued.amount.is_empty() { "see the days" } else { &accrued.amount })
                    }
                }))
            }
            (fact("As of entry", entry_link(applied)))
        }
        @if !marks.0.is_empty() { p { (marks) } }
    }
}

fn statement(reader: &Reader, name: &str, page: &pb::GetStatementResponse) -> Markup {
    let heading = html! {
        th .number { "Index" } th .wide { "Date" } th { "Update" } th .number { "Amount" } th .number { "Balance" }
    };
    let rows = html! {
        @for line in &page.lines {
            tr {
                td .number { (entry_link(line.index)) }
                td .code .wide title=(time_text(line.time)) { (line.date) }
                td .words { div .code .narrow .none { (line.date) } (tables::update(line.update.as_ref(), &line.client)) }
                td .number .gain[!line.amount.starts_with('-')] { (line.amount) }
                td .number { (line.balance) }
            }
        }
    };
    html! {
        form .filter action="account" {
            input type="hidden" name="name" value=(name);
            (field("From", "date", "from", reader.get("from"))) (field("To", "date", "to", reader.get("to")))
            button { "Show" }
            button formaction="statement.csv" { "Download CSV" }
        }
        (table(heading, rows))
        (more("Earlier entries", lists::next(reader, "account", &page.next_page_token)))
    }
}
