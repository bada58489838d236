//! A user's text as a cell of a CSV file, in which no spreadsheet finds a formula.

/// A spreadsheet that expects a delimiter other than the comma begins a new cell after one of these
/// characters, even within quotes.
const CELL_BREAKS: [char; 5] = [';', '\t', '|', '\n', '\r'];
const FORMULA_SIGNS: [char; 4] = ['=', '+', '-', '@'];

/// Makes a cell of a user's text, in quotes if the text contains any common delimiter. The `csv`
/// crate would add quotes only for the delimiter that it writes.
pub fn cell(text: &str) -> String {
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

/// The text of a [`cell`], given what a CSV reader has made of it.
pub fn text_of(cell: &str) -> String {
    let pieces = cell.split_inclusive(CELL_BREAKS);
    pieces.map(|piece| piece.strip_prefix('\'').unwrap_or(piece)).collect()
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
            prop_assert_eq!(text_of(&cells(b',')[1]), text);
        }
    }
}
