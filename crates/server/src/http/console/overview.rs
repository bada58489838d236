//! The first page: the replica, its queue and its latest entries. Its script only fetches it again.

use std::time::{Duration, SystemTime};

use lockstep_clock::Stamp;
use lockstep_ledger::Time;
use lockstep_proto::pb::{GetStatusResponse as Status, Node, Peer, Role};
use maud::{Markup, PreEscaped, html};

use super::layout::{self, account_link, entry_link};
use crate::service::{Overview, summary};

pub(super) fn render(status: &Status, all: &[Node], overview: Option<&Overview>) -> Markup {
    let body = html! {
        p #lost hidden { "This replica does not answer. Below is what it said last." }
        @if status.role() != Role::Witness { (layout::navigation("")) }
        main {
            (header(status))
            @match overview {
                Some(_) if status.role() == Role::Witness => (nodes(status, all)),
                Some(overview) => (ledger(status, all, overview)),
                None => { (nodes(status, all)) p .none { "The replica is too busy to show more." } }
            }
        }
        script src="page.js" {}
    };
    layout::document(&status.name, body)
}

fn header(status: &Status) -> Markup {
    let readiness = match (status.waiting_for.join(" and "), status.problem.as_str()) {
        (_, "") if status.ready => "Ready".into(),
        _ if status.ready && status.role() == Role::Witness => "Ready".into(),
        (_, problem) if status.ready => format!("Ready only for reads: {problem}"),
        (awaited, "") if awaited.is_empty() => "Not ready".into(),
        (awaited, problem) if awaited.is_empty() => format!("Not ready: {problem}"),
        (awaited, "") => format!("Waiting for {awaited}"),
        (awaited, problem) => format!("Waiting for {awaited}; {problem}"),
    };
    html! {
        header {
            h1 { span { "Node" } " " (status.name) }
            p #verdict .good[status.ready] .bad[!status.ready] { (readiness) }
            dl {
                div { dt { "Applied" } dd { (status.applied) } }
                div { dt { "Epoch" } dd { (status.epoch) } }
                div { dt { "Digest" } dd title=(status.digest) { (status.digest.get(..16).unwrap_or_default()) } }
            }
        }
    }
}

fn ledger(status: &Status, all: &[Node], overview: &Overview) -> Markup {
    html! {
        div .pair { (nodes(status, all)) (queue(status, overview)) }
        section #diagram {
            h2 { "Cause and order" }
            div .scroll { (PreEscaped(overview.diagram().to_svg())) }
        }
        div .pair .lopsided {
            (entries(overview))
            div { (accounts(overview)) @if !overview.locks.is_empty() { (locks(overview)) } }
        }
    }
}

fn nodes(status: &Status, all: &[Node]) -> Markup {
    let role = |name: &String| match all.iter().find(|node| node.name == *name).map(Node::role) {
        Some(Role::Member) => "member",
        Some(Role::Witness) => "witness",
        Some(_) => "follower",
        None => "removed",
    };
    let row = |Peer { name, connected, problem, clock, address, .. }: &Peer| {
        html! {
            tr {
                th title=(address) { (name) }
                td { (role(name)) @if status.waiting_for.contains(name) { " " span .tag .bad { "awaited" } } }
                @if *connected { td { "up" } } @else { td .trouble { (problem) } }
                @if let Some(clock) = clock {
                    td .number { (span(clock.round_trip_us)) }
                    td .number .trouble[clock.skewed] { (signed(clock.offset_us)) " ± " (span(clock.error_us)) }
                } @else { td {} td {} }
            }
        }
    };
    let body = html! {
        tr {
            th { (status.name) } td { (role(&status.name)) } td .none { "this node" } td {}
            td .number .trouble { @if status.clock_correction_us != 0 { "corrected by " (signed(status.clock_correction_us)) } }
        }
        @for peer in &status.peers { (row(peer)) }
    };
    let heading = html! { th { "Node" } th { "Role" } th { "Link" } th .number { "Round trip" } th .number { "Clock offset" } };
    section("nodes", "Nodes", heading, body, 0)
}

fn queue(status: &Status, overview: &Overview) -> Markup {
    let members = overview.charter.members();
    let heading = html! {
        th { "Stamp" } th { "Update" } @for &id in members { th .ack { (overview.charter.name(id)) } }
    };
    let body = html! {
        @for batch in &overview.queue {
            tr {
                td .code { (stamp(batch.stamp, overview)) }
                td .words { (summary(batch)) }
                @for id in members {
                    @if batch.acks.contains(id) { td .ack .yes title="acknowledged" { "✓" } }
                    @else { td .ack .none title="not acknowledged" { "○" } }
                }
            }
        }
    };
    let more = status.queued_batches.saturating_sub(overview.queue.len() as u64);
    section("queue", "Queue and acks", heading, body, more)
}

fn entries(overview: &Overview) -> Markup {
    let heading = html! { th .number { "Index" } th { "UTC" } th { "Stamp" } th { "Update" } };
    let body = html! {
        @for entry in overview.entries.iter().rev() {
            tr {
                td .number title=(entry.update.id) { (entry_link(entry.index)) }
                (time(entry.time))
                td .code { (stamp(entry.stamp, overview)) }
                td .words {
                    bdi { (entry.update) }
                    @if let Some(client) = &entry.client { " " span .none { "by " (client) } }
                    @if let Err(rejection) = &entry.outcome { div .trouble { "Rejected: " (rejection) } }
                }
            }
        }
    };
    section("entries", "Recent entries", heading, body, 0)
}

fn accounts(overview: &Overview) -> Markup {
    let heading =
        html! { th { "Account" } th .number { "Balance" } th .number { "Available" } th {} };
    let body = html! {
        @for (name, account) in &overview.accounts {
            tr .none[name.is_counter_account() || account.is_closed()] {
                td .words {
                    (account_link(name.as_str()))
                    @if let Some(freeze) = account.freeze() { " " span .tag .bad title={ "for " (freeze) } { "frozen" } }
                    @if let Some(ceiling) = account.ceiling() { " " span .none { "up to " (ceiling) } }
                    @if !account.tags().is_empty() { div .none { bdi { (account.tags()) } } }
                }
                td .number { (account.balance()) } td .number { (account.available()) } td { (account.currency()) }
            }
        }
    };
    let more = overview.account_count - overview.accounts.len();
    section("accounts", "Balances", heading, body, more as u64)
}

fn locks(overview: &Overview) -> Markup {
    let heading =
        html! { th { "Lock" } th .number { "Fence" } th { "Lease ends" } th .number { "Waiting" } };
    let body = html! {
        @for (holder, waiting) in &overview.locks {
            tr {
                td .words title=(holder.memo) { (holder.lock) }
                td .number { @if let Some(fence) = holder.fence { (fence) } }
                (time(holder.expires))
                td .number { (waiting) }
            }
        }
    };
    section("locks", "Locks", heading, body, 0)
}

/// A table with a title. `more` is the number of rows that are left out.
fn section(id: &str, title: &str, heading: Markup, body: Markup, more: u64) -> Markup {
    let content = html! { (layout::table(heading, body)) @if more > 0 { p .none { "And " (more) " more." } } };
    layout::section(id, title, content)
}

fn stamp(stamp: Stamp, overview: &Overview) -> String {
    format!("({}, {})", stamp.time.get(), overview.charter.name(stamp.origin))
}

fn time(time: Time) -> Markup {
    let whole = humantime::format_rfc3339_millis(SystemTime::from(time)).to_string();
    html! { td .code title=(whole) { (whole.get(11..19).unwrap_or_default()) } }
}

fn span(micros: u64) -> String {
    format!("{:.1?}", Duration::from_micros(micros))
}

fn signed(micros: i64) -> String {
    format!("{}{}", if micros < 0 { "−" } else { "+" }, span(micros.unsigned_abs()))
}
