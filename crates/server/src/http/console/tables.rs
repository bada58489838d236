//! The tables of accounts, holds and entries, which several pages have.

use lockstep_ledger::Update;
use lockstep_proto::pb;
use maud::{Markup, html};

use super::layout::{account_link, entry_link, id_link, table, tag_links, time_text};

pub(super) fn accounts(accounts: &[pb::Account]) -> Markup {
    let heading =
        html! { th { "Account" } th .number { "Balance" } th .number .wide { "Available" } th {} };
    let rows = html! {
        @for account in accounts {
            tr {
                td .words { (account_link(&account.account)) (marks(account)) }
                td .number { (account.balance) } td .number .wide { (available(account)) } td { (account.currency) }
            }
        }
    };
    table(heading, rows)
}

pub(super) fn available(account: &pb::Account) -> &str {
    if account.exact_available.is_empty() { &account.available } else { &account.exact_available }
}

/// Whether an account is closed or frozen, and its tags.
pub(super) fn marks(account: &pb::Account) -> Markup {
    html! {
        @if account.closed { " " span .tag .bad { "closed" } }
        @match account.frozen.as_str() {
            "" => {},
            "both" => { " " span .tag .bad { "frozen" } },
            side => { " " span .tag .bad { "frozen for " (side) } },
        }
        (tag_links(account.tags.iter().map(|(key, value)| (&**key, &**value))))
    }
}

pub(super) fn holds(holds: &[pb::OpenHold]) -> Markup {
    let heading =
        html! { th { "Hold" } th { "For" } th .number { "Amount" } th .wide { "Expires" } };
    let rows = html! {
        @for hold in holds {
            tr {
                td .name { (id_link(&hold.id)) } td .words { (account_link(&hold.to)) }
                td .number { (hold.amount) " " (hold.currency) } td .code .wide { @if hold.expires.is_some() { (time_text(hold.expires)) } @else { "never" } }
            }
        }
    };
    table(heading, rows)
}

pub(super) fn entries<'a>(entries: impl IntoIterator<Item = &'a pb::Entry>) -> Markup {
    let heading =
        html! { th .number { "Index" } th { "Date" } th .wide { "Site" } th { "Update" } };
    let rows = html! {
        @for entry in entries {
            tr {
                td .number { (entry_link(entry.index)) }
                td .code title=(time_text(entry.time)) { (entry.date) }
                td .wide { (entry.origin) }
                td .words {
                    (update(entry.update.as_ref(), &entry.client))
                    @if let Some(rejection) = &entry.rejection { div .trouble { "Rejected: " bdi { (rejection.message) } } }
                }
            }
        }
    };
    table(heading, rows)
}

/// An update in words, with its memo, its tags and its client.
pub(super) fn update(update: Option<&pb::Update>, client: &str) -> Markup {
    html! {
        @if let Some(update) = checked(update) {
            bdi { (update.operation) }
            @if update.uses_force() { " " span .tag .bad { "forced" } }
            (tag_links(update.tags().iter().map(|tag| (tag.key(), tag.value()))))
            @if !client.is_empty() { " " span .none { "by " bdi { (client) } } }
            @if !update.memo.as_str().is_empty() { div .memo { bdi { (update.memo) } } }
        }
    }
}

/// The ledger's own form of an update, which can put itself into words.
pub(super) fn checked(update: Option<&pb::Update>) -> Option<Update> {
    update?.try_into().ok()
}
