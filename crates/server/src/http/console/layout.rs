//! What the pages share: the frame, links, and sections.

use std::time::SystemTime;

use lockstep_proto::time::Timestamp;
use maud::{DOCTYPE, Markup, Render, html};

use crate::http::query::link;

pub(super) struct Page {
    title: String,
    content: Markup,
}

impl Page {
    pub(super) fn new(title: impl Into<String>, content: Markup) -> Self {
        Self { title: title.into(), content }
    }
}

pub(super) fn frame(
    node: &str,
    Page { title, content }: Page,
    sought: &str,
    is_current: bool,
) -> Markup {
    let body = html! {
        (navigation(sought))
        main {
            @if !is_current {
                p #behind .bad { "The other members do not answer. This is what " (node) " has, and it may be behind." }
            }
            header { h1 { bdi { (title) } } }
            (content)
        }
    };
    document(&format!("{title} · {node}"), body)
}

pub(super) fn document(title: &str, body: Markup) -> Markup {
    html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                title { (title) " · Lockstep" }
                link rel="icon" href="data:,";
                link rel="stylesheet" href="page.css";
            }
            body { (body) }
        }
    }
}

pub(super) fn navigation(sought: &str) -> Markup {
    html! {
        nav {
            a .home href="./" { "Lockstep" }
            a href="accounts" { "Accounts" }
            a href="entries" { "Entries" }
            a href="totals" { "Trial balance" }
            form action="search" role="search" {
                input type="search" name="q" value=(sought) required aria-label="Search"
                    placeholder="Account, id, index or KEY=VALUE";
                button { "Search" }
            }
        }
    }
}

pub(super) fn section(id: &str, title: &str, content: Markup) -> Markup {
    html! { section id=(id) { h2 { (title) } (content) } }
}

pub(super) fn table(heading: Markup, rows: Markup) -> Markup {
    html! {
        @if rows.0.is_empty() { p .none { "Empty." } }
        @else { div .scroll { table { thead { tr { (heading) } } tbody { (rows) } } } }
    }
}

/// One item of a list of facts.
pub(super) fn fact(name: &str, value: impl Render) -> Markup {
    html! { div { dt { (name) } dd { (value) } } }
}

/// A field of a form, with its label.
pub(super) fn field(label: &str, kind: &str, name: &str, value: &str) -> Markup {
    html! { label { (label) input type=(kind) name=(name) value=(value); } }
}

/// The link to a table's next page, if there is one.
pub(super) fn more(words: &str, target: Option<String>) -> Markup {
    html! { @if let Some(target) = target { p { a rel="next" href=(target) { (words) } } } }
}

pub(super) fn account_link(name: &str) -> Markup {
    html! { a href=(link("account", &[("name", name)])) { bdi { (name) } } }
}

pub(super) fn entry_link(index: u64) -> Markup {
    html! { a href={ "entry?index=" (index) } { (index) } }
}

pub(super) fn id_link(id: &str) -> Markup {
    html! { a href=(link("entry", &[("id", id)])) { bdi { (id) } } }
}

/// Tags, each of which leads to all that has it.
pub(super) fn tag_links<'a>(tags: impl IntoIterator<Item = (&'a str, &'a str)>) -> Markup {
    html! {
        @for tag in tags.into_iter().map(|(key, value)| format!("{key}={value}")) {
            " " a .tag .plain href=(link("search", &[("q", &tag)])) { bdi { (tag) } }
        }
    }
}

pub(super) fn time_text(time: Option<Timestamp>) -> String {
    let time = time.and_then(|time| SystemTime::try_from(time).ok());
    time.map(|time| humantime::format_rfc3339_millis(time).to_string()).unwrap_or_default()
}
