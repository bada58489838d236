//! An hledger journal: a transaction for each entry that moved money.

use std::fmt::Write as _;

use lockstep_client::{Entry, Posting};

use super::text::is_unprintable;
use super::time::rfc3339;
use super::update::{kind, memo};

/// Without this line, hledger might read the point in 1.000 as a thousands separator.
pub(crate) const HEADER: &str = "decimal-mark .\n";

pub(crate) fn transaction(entry: &Entry) -> String {
    if entry.postings.is_empty() {
        return String::new();
    }
    let (update, time) = (entry.update.as_ref(), rfc3339(entry.time));
    let (date, id) = (&time[.."2026-11-30".len()], escape(entry.id.as_str(), |_, c| c == ','));
    let note = match memo(update) {
        "" => String::new(),
        memo => format!(" | {}", escape(memo, |_, c| c == ';')),
    };
    // hledger checks the balances in the order of the first dates, so the value date has to be the second.
    let value_date =
        Some(format!("={}", entry.date)).filter(|it| it[1..] != *date).unwrap_or_default();
    let heading = format!(
        "\n{date}{value_date} ({}) {}{note}  ; id:{id}, time:{time}{}\n",
        entry.index,
        kind(update),
        marks(entry)
    );
    heading + &postings(&entry.postings)
}

/// The entry's client, its force and its tags, as tags of hledger. A user's key gets a prefix, since hledger
/// gives some names a meaning, such as `date`.
fn marks(entry: &Entry) -> String {
    let value = |text| escape(text, |_, c| ",[".contains(c));
    let mut marks =
        String::from_iter(entry.client.iter().map(|it| format!(", client:{}", value(it.as_str()))));
    if let Some(update) = &entry.update {
        marks += if update.uses_force() { ", forced:true" } else { "" };
        for tag in update.tags().iter() {
            let key = escape(tag.key(), |_, c| ",:[ ".contains(c));
            let _ = write!(marks, ", tag-{key}:{}", value(tag.value()));
        }
    }
    marks
}

/// The lines for some postings of a transaction.
pub(crate) fn postings(postings: &[Posting]) -> String {
    let mut text = String::new();
    for Posting { account, currency, amount, balance, .. } in postings {
        let unit = match currency.as_str() {
            code if code.contains(|c: char| c.is_ascii_digit()) => format!("\"{code}\""),
            code => code.into(),
        };
        let _ = writeln!(
            text,
            "    {}  {amount} {unit} = {balance} {unit}",
            account_name(account.as_str())
        );
    }
    text
}

/// Escapes an account's name. In a journal, two spaces end a name, and some first characters change
/// the meaning of a posting.
fn account_name(account: &str) -> String {
    escape(account, |before, c| match before {
        None => "*!([;#".contains(c),
        Some(before) => c == ' ' && before == ' ',
    })
}

/// Writes `%XX` for each byte of a special character. `is_special` gets the previous character and
/// the current one. Different texts always give different results.
fn escape(text: &str, is_special: impl Fn(Option<char>, char) -> bool) -> String {
    let (mut escaped, mut before) = (String::new(), None);
    for c in text.chars() {
        if c == '%' || is_unprintable(c) || (c.is_whitespace() && c != ' ') || is_special(before, c)
        {
            c.encode_utf8(&mut [0; 4]).bytes().for_each(|byte| _ = write!(escaped, "%{byte:02X}"));
        } else {
            escaped.push(c);
        }
        before = Some(c);
    }
    escaped
}
