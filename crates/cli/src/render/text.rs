//! Pieces of plain text: escapes, tables, plurals and shell quoting.

use std::fmt::Display;

use comfy_table::{CellAlignment, ColumnConstraint, Table, Width, presets};
use lockstep_ledger::invisible_characters;

/// The spaces between two columns.
const GAP: u16 = 2;

/// Escapes characters that could control a terminal, reverse the direction of writing, or be
/// invisible. The escapes are valid in JSON too.
pub(crate) fn printable(text: impl Display) -> String {
    let text = text.to_string();
    if text.is_ascii() && !text.contains(is_unprintable) {
        return text;
    }
    let (mut invisible, mut shown) = (invisible_characters(&text).peekable(), String::new());
    for (at, c) in text.char_indices() {
        if invisible.next_if_eq(&(at, c)).is_some() || is_unprintable(c) {
            shown.extend(c.encode_utf16(&mut [0; 2]).iter().map(|unit| format!("\\u{unit:04x}")));
        } else {
            shown.push(c);
        }
    }
    shown
}

pub(crate) fn is_unprintable(c: char) -> bool {
    c != '\n' && (c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}'))
}

/// Lines up `rows` in columns. The columns at the positions in `numeric` are aligned right.
pub(crate) fn table(rows: impl IntoIterator<Item = Vec<String>>, numeric: &[usize]) -> String {
    PagedTable::new(numeric).page(rows)
}

/// A table that is written a page at a time. A column is never narrower than it was on an earlier page.
pub(crate) struct PagedTable<'a> {
    numeric: &'a [usize],
    widths: Vec<u16>,
}

impl<'a> PagedTable<'a> {
    pub(crate) fn new(numeric: &'a [usize]) -> Self {
        Self { numeric, widths: Vec::new() }
    }

    pub(crate) fn page(&mut self, rows: impl IntoIterator<Item = Vec<String>>) -> String {
        let mut table = Table::new();
        // Cells are escaped first, so that the widths of the columns include the escapes.
        let shown = rows.into_iter().map(|row| row.into_iter().map(printable));
        table.load_style(presets::NOTHING).add_rows(shown);
        let widths = table.column_max_content_widths();
        self.widths.resize(self.widths.len().max(widths.len()), 0);
        for ((at, column), width) in table.column_iter_mut().enumerate().zip(widths) {
            column.set_padding((0, GAP));
            if width < self.widths[at] {
                let wider = Width::Fixed(self.widths[at].saturating_add(GAP));
                column.set_constraint(ColumnConstraint::LowerBoundary(wider));
            }
            self.widths[at] = self.widths[at].max(width);
            if self.numeric.contains(&at) {
                column.set_cell_alignment(CellAlignment::Right);
            }
        }
        table.trim_fmt()
    }
}

/// A count with its noun, such as `1 row` or `2 rows`.
pub(crate) fn counted(count: u64, thing: &str) -> String {
    format!("{count} {thing}{}", if count == 1 { "" } else { "s" })
}

/// Quotes `word`, if a shell would otherwise misread it.
pub(crate) fn shell_word(word: &str) -> String {
    if word.chars().all(|c| c.is_alphanumeric() || "-_./:@+=,".contains(c)) {
        word.to_owned()
    } else {
        format!("'{}'", word.replace('\'', r"'\''"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_later_page_lines_up_with_an_earlier_one() {
        let (mut table, row) =
            (PagedTable::new(&[1]), |cells: [&str; 2]| [cells.map(Into::into).into()]);
        assert_eq!(table.page(row(["alice", "100.00"])), "alice  100.00");
        assert_eq!(table.page(row(["bob", "5.00"])), "bob      5.00");
    }
}
