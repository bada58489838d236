//! The page that tries a text as a name, an id, an index and a tag.

use lockstep_proto::pb::entry_key::Key;
use maud::html;

use super::layout::{Page, more, section};
use super::reader::{Reader, if_any};
use super::tables;
use crate::http::query::link;
use crate::service::Error;

pub(super) async fn page(reader: &Reader) -> Result<Page, Error> {
    let text = reader.get("q").trim();
    let mut found = Vec::new();
    let filters = [("prefix", "Accounts whose names begin so"), ("tag", "Accounts with this tag")];
    for (filter, title) in filters.into_iter().filter(|_| !text.is_empty()) {
        let (prefix, tag) = if filter == "tag" { ("", text) } else { (text, "") };
        let page = if_any(reader.accounts(prefix, tag, "").await)?.unwrap_or_default();
        let token = Some(&*page.next_page_token).filter(|token| !token.is_empty());
        let next = token.map(|token| link("accounts", &[(filter, text), ("page", token)]));
        if !page.accounts.is_empty() || next.is_some() {
            let content =
                html! { (tables::accounts(&page.accounts)) (more("More accounts", next)) };
            found.push(section(&format!("by-{filter}"), title, content));
        }
    }

    let by_index =
        text.parse().ok().map(|index| (Key::Index(index), "by-index", "The entry with this index"));
    for (key, id, title) in
        [(Key::Id(text.into()), "by-id", "The entry with this id")].into_iter().chain(by_index)
    {
        let entry = if_any(reader.entry(key).await)?.and_then(|found| found.entry);
        found.extend(entry.map(|entry| section(id, title, tables::entries([&entry]))));
    }

    if text.contains('=') {
        let page = if_any(reader.entries(text, "", 1).await)?.unwrap_or_default();
        let next = (page.next_index > 0)
            .then(|| link("entries", &[("tag", text), ("from", &page.next_index.to_string())]));
        if !page.entries.is_empty() || next.is_some() {
            let content = html! { (tables::entries(&page.entries)) (more("Later entries", next)) };
            found.push(section("tagged", "Entries with this tag", content));
        }
    }

    let content = html! {
        @for part in &found { (part) }
        @if found.is_empty() {
            p #nothing { "No account's name begins so, and nothing has that id, index or tag. Capitals count." }
        }
    };
    Ok(Page::new(text, content))
}
