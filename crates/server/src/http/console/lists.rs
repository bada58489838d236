//! The pages that list accounts, holds and entries.

use maud::html;

use super::layout::{Page, field, more, section};
use super::reader::{ROWS, Reader};
use super::tables;
use crate::service::Error;

pub(super) async fn accounts(reader: &Reader) -> Result<Page, Error> {
    let (prefix, tag) = (reader.get("prefix"), reader.get("tag").trim());
    let page = reader.accounts(prefix, tag, reader.get("page")).await?;
    let content = html! {
        form .filter { (field("Name begins with", "text", "prefix", prefix)) (field("Tag", "text", "tag", tag)) button { "Show" } }
        (tables::accounts(&page.accounts))
        (more("More accounts", next(reader, "accounts", &page.next_page_token)))
    };
    Ok(Page::new(
        "Accounts",
        section("accounts", &format!("As of entry {}", page.applied), content),
    ))
}

pub(super) async fn holds(reader: &Reader) -> Result<Page, Error> {
    let page = reader.holds(reader.get("name"), reader.get("page")).await?;
    let content = html! { (tables::holds(&page.holds)) (more("More holds", next(reader, "holds", &page.next_page_token))) };
    Ok(Page::new(
        format!("Open holds {}", reader.get("name")),
        section("holds", &format!("As of entry {}", page.applied), content),
    ))
}

pub(super) async fn entries(reader: &Reader) -> Result<Page, Error> {
    let (tag, about) = (reader.get("tag").trim(), reader.get("about"));
    let is_filtered = !tag.is_empty() || !about.is_empty();
    let newest = (reader.service.status().applied + 1).saturating_sub(ROWS.into());
    let from = reader.number("from")?.unwrap_or(if is_filtered { 1 } else { newest }).max(1);
    let page = reader.entries(tag, about, from).await?;
    let starting_at = |index: u64| reader.link_with("entries", "from", &index.to_string());
    let content = html! {
        form .filter {
            (field("From index", "number", "from", reader.get("from"))) (field("Tag", "text", "tag", tag))
            (field("Naming the id", "text", "about", about)) button { "Show" }
        }
        @if from > 1 && !is_filtered { p { a rel="prev" href=(starting_at(from.saturating_sub(ROWS.into()))) { "Earlier entries" } } }
        (tables::entries(&page.entries))
        (more("Later entries", (page.next_index > 0).then(|| starting_at(page.next_index))))
    };
    Ok(Page::new("Entries", section("entries", &format!("As of entry {}", page.applied), content)))
}

/// The link to the page with this token, unless there is no such page.
pub(super) fn next(reader: &Reader, path: &str, token: &str) -> Option<String> {
    (!token.is_empty()).then(|| reader.link_with(path, "page", token))
}
