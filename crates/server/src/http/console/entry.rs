//! The page of one entry: its postings, what has become of it, and what it raced with.

use lockstep_proto::pb;
use lockstep_proto::pb::entry_key::Key;
use maud::{Markup, html};

use super::layout::{
    Page, account_link, entry_link, fact, id_link, more, section, table, time_text,
};
use super::reader::Reader;
use super::tables;
use crate::http::query::link;
use crate::service::{Error, RACE_REACH, Rival};

const POSTINGS: u32 = 256;
const RIVALS: usize = 20;

pub(super) async fn page(reader: &Reader) -> Result<Page, Error> {
    let key = reader.number("index")?.map_or_else(|| Key::Id(reader.get("id").into()), Key::Index);
    let found = reader.entry(key).await?;
    let (entry, fate) = (found.entry.unwrap_or_default(), found.fate.unwrap_or_default());
    let (index, id) = (entry.index, entry.update.as_ref().map_or("", |update| &update.id));
    let offset = reader.number("offset")?.unwrap_or(0);
    let postings = pb::ListPostingsRequest { index, offset, page_size: POSTINGS };
    let postings = reader.service.list_postings(&reader.context, postings).await?;
    let sequels = reader.entries("", id, index).await?;
    let rivals = reader.service.rivals(&reader.context, index, RIVALS).await?;

    let next_offset = offset.saturating_add(POSTINGS.into());
    let more_postings = (next_offset < postings.total)
        .then(|| reader.link_with("entry", "offset", &next_offset.to_string()));
    let more_sequels = (sequels.next_index > 0)
        .then(|| link("entries", &[("about", id), ("from", &sequels.next_index.to_string())]));
    let content = html! {
        section #facts { (facts(&entry, &fate)) }
        @if postings.total > 0 {
            (section("postings", "Postings", html! { (postings_table(&postings.postings)) (more("More postings", more_postings)) }))
        }
        @if !fate.holds.is_empty() { (section("holds", "Its holds", holds_table(&fate.holds))) }
        @if !sequels.entries.is_empty() {
            (section("sequels", "Refunds, reversals, captures and other entries that name it", html! {
                (tables::entries(&sequels.entries)) (more("Later entries", more_sequels))
            }))
        }
        (section("races", "What it raced with", races(&rivals)))
    };
    Ok(Page::new(format!("Entry {index}"), content))
}

fn facts(entry: &pb::Entry, fate: &pb::Fate) -> Markup {
    let update = tables::checked(entry.update.as_ref());
    let parts = || update.iter().flat_map(|update| update.operation.parts());
    let mut accounts = Vec::from_iter(parts().flat_map(|part| part.accounts()));
    accounts.sort();
    accounts.dedup();
    html! {
        div .lead { (tables::update(entry.update.as_ref(), &entry.client)) }
        @if let Some(rejection) = &entry.rejection { p .trouble { "Rejected: " bdi { (rejection.message) } } }
        dl .facts {
            @if let Some(update) = &update { (fact("Id", html! { bdi { (update.id) } })) }
            (fact("Value date", &entry.date))
            (fact("Time", time_text(entry.time)))
            (fact("Stamp", format!("({}, {})", entry.lamport, entry.origin)))
            @for id in update.iter().flat_map(|update| update.named_ids()) { (fact("Refers to", id_link(id))) }
            @if entry.postings.is_empty() { @for name in accounts { (fact("Account", account_link(name.as_str()))) } }
            @if let Some(freed) = &entry.freed {
                (fact("Freed", html! { (freed.amount) " " (freed.currency) " of " (account_link(&freed.account)) }))
            }
            @if !fate.refunded.is_empty() { (fact("Refunded", &fate.refunded)) }
            @if fate.reversed_by > 0 { (fact("Reversed by", entry_link(fate.reversed_by))) }
        }
    }
}

fn postings_table(postings: &[pb::Posting]) -> Markup {
    let heading =
        html! { th { "Account" } th .number { "Amount" } th .number { "Balance after it" } th {} };
    let rows = html! {
        @for pb::Posting { account, amount, balance, currency, closing_balance } in postings {
            tr {
                td .words { (account_link(account)) }
                td .number .gain[!amount.starts_with('-')] { (amount) }
                // Between two postings of one entry, an account has a balance that it never really had.
                td .number { (if closing_balance.is_empty() { balance } else { closing_balance }) }
                td { (currency) }
            }
        }
    };
    table(heading, rows)
}

fn holds_table(holds: &[pb::HoldFate]) -> Markup {
    let heading = html! { th { "Hold" } th { "State" } th .number { "Held" } th .number { "Captured" } th {} th .wide { "End" } };
    let rows = html! {
        @for hold in holds {
            tr {
                td .name { a href=(link("entries", &[("about", &hold.id)])) { bdi { (hold.id) } } }
                td { (hold.state) } td .number { (hold.held) } td .number { (hold.captured) } td { (hold.currency) }
                td .code .wide { (time_text(hold.expires)) }
            }
        }
    };
    table(heading, rows)
}

fn races(rivals: &[Rival]) -> Markup {
    html! {
        @for (shares_account, words) in [(true, "On one of the same accounts:"), (false, "On other accounts:")] {
            @let own = Vec::from_iter(rivals.iter().filter(|it| it.shares_account == shares_account).map(|it| &it.entry));
            @if !own.is_empty() { p { (words) } (tables::entries(own)) }
        }
        p .none {
            @if rivals.is_empty() { "Nothing, among the " (RACE_REACH) " entries on either side." } @else {
                "Neither site had received the other's update, so the stamps alone put them in order. These are up to "
                (RIVALS) ", from the " (RACE_REACH) " entries on either side."
            }
        }
    }
}
