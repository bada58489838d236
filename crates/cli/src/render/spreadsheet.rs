//! CSV: a row for each posting, and one for each entry that has none.

use lockstep_client::{ClientName, Entry, Posting, Update};

use super::outcome::outcome;
use super::time::rfc3339;
use super::update::{kind, memo, tags_json};

pub(crate) const HEADER: &str =
    "index,time,id,kind,outcome,account,currency,amount,balance,memo,date,client,forced,tags\n";
/// A spreadsheet that expects a delimiter other than the comma begins a new cell after one of these
/// characters, even within quotes.
const CELL_BREAKS: [char; 5] = [';', '\t', '|', '\n', '\r'];
const FORMULA_SIGNS: [char; 4] = ['=', '+', '-', '@'];

/// The rows for these `postings` of an entry.
pub(crate) fn rows(entry: &Entry, postings: &[Posting]) -> String {
    let update = entry.update.as_ref();
    let (index, time, id) = (entry.index, rfc3339(entry.time), cell(entry.id.as_str()));
    let start =
        format!("{index},{time},{id},{},{}", kind(update), outcome(entry.rejection.as_ref()));
    let client = cell(entry.client.as_ref().map_or("", ClientName::as_str));
    let tags = update.map(Update::tags).filter(|tags| !tags.is_empty());
    let tags = tags.map(|tags| cell(&tags_json(tags).to_string())).unwrap_or_default();
    let forced = if update.is_some_and(Update::uses_force) { "true" } else { "" };
    let end = format!("{},{},{client},{forced},{tags}", cell(memo(update)), entry.date);
    let row = |Posting { account, currency, amount, balance, .. }: &Posting| {
        format!("{start},{},{currency},{amount},{balance},{end}\n", cell(account.as_str()))
    };
    match postings.is_empty() {
        true => format!("{start},,,,,{end}\n"),
        false => postings.iter().map(row).collect(),
    }
}

/// Makes a cell of a user's text, in quotes if the text contains any common delimiter. The `csv`
/// crate would add quotes only for the delimiter that it writes.
fn cell(text: &str) -> String {
    let text = escape_formulas(text);
    match text.contains(CELL_BREAKS) || text.contains([',', '"']) {
        true => format!("\"{}\"", text.replace('"', "\"\"")),
        false => text,
    }
}

/// Inserts `'` wherever a spreadsheet could see a cell that begins with a formula. A `'` that is
/// already in such a place gets a second one, so that removing one `'` always restores the text.
fn escape_formulas(text: &str) -> String {
    let mut escaped = String::from(if text.starts_with(['\t', '\r', '\n']) { "'" } else { "" });
    for piece in text.split_inclusive(CELL_BREAKS) {
        let bare = piece.trim_start_matches(|c: char| c.is_whitespace() || c == '"');
        if piece.starts_with('\'') || bare.starts_with(FORMULA_SIGNS) {
            escaped.push('\'');
        }
        escaped += piece;
    }
    escaped
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn a_formula_after_a_semicolon_is_text() {
        assert_eq!(cell("x;=1+1"), "\"x;'=1+1\"");
        assert_eq!(cell("rent; May"), "\"rent; May\"");
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn no_delimiter_makes_a_formula_and_the_text_can_be_got_back(text in "[a=@,;|'\" \t\n]{0,8}") {
            let row = format!("1,{}\n", cell(&text));
            let cells = |delimiter| {
                let mut reader = csv::ReaderBuilder::new();
                reader.has_headers(false).flexible(true).delimiter(delimiter);
                let records = reader.from_reader(row.as_bytes()).into_records();
                records.flat_map(|it| it.unwrap().deserialize::<Vec<String>>(None).unwrap()).collect::<Vec<_>>()
            };
            for cell in b",;\t|".iter().copied().flat_map(cells) {
                prop_assert!(!cell.trim_start().starts_with(FORMULA_SIGNS), "{cell:?} of {row:?}");
            }
            let read = &cells(b',')[1];
            let pieces = read.split_inclusive(CELL_BREAKS).map(|it| it.strip_prefix('\'').unwrap_or(it));
            prop_assert_eq!(pieces.collect::<String>(), text);
        }
    }
}
