//! CSV: a row for each posting, and one for each entry that has none.

use std::io;

use lockstep_client::{Entry, Posting};

use crate::dates;
use crate::reads::entry::{kind, memo};
use crate::updates::outcome;

pub(super) const HEADER: &str = "index,time,id,kind,outcome,account,currency,amount,balance,memo\n";

pub(super) fn rows(entry: &Entry) -> io::Result<String> {
    let (update, mut writer) = (entry.update.as_ref(), csv::Writer::from_writer(Vec::new()));
    let (index, time, id) =
        (entry.index.to_string(), dates::show(entry.time), as_text(entry.id.as_str()));
    let (start, memo) = (
        [&index, &time, &id, kind(update), outcome(entry.rejection.as_ref())],
        as_text(memo(update)),
    );
    let cells = |Posting { account, currency, amount, balance, .. }: &Posting| {
        [as_text(account.as_str()), currency.to_string(), amount.to_string(), balance.to_string()]
    };
    for posting in
        entry.postings.iter().map(cells).chain(entry.postings.is_empty().then(Default::default))
    {
        writer.write_record(
            start.into_iter().chain(posting.iter().chain([&memo]).map(String::as_str)),
        )?;
    }
    String::from_utf8(writer.into_inner().map_err(|error| error.into_error())?)
        .map_err(io::Error::other)
}

/// Puts `'` before what a spreadsheet would run as a formula, and before a `'`, so that taking one
/// away always gives the text back.
fn as_text(text: &str) -> String {
    let is_live = text.starts_with(['\'', '\t', '\r', '\n'])
        || text.trim_start().starts_with(['=', '+', '-', '@']);
    if is_live { format!("'{text}") } else { text.into() }
}
