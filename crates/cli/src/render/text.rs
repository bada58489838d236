//! Pieces of plain text: escapes, tables, plurals and shell quoting.

use std::fmt::Display;

use comfy_table::{CellAlignment, Table, presets};
use lockstep_ledger::invisible_characters;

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
    let mut table = Table::new();
    // Cells are escaped first, so that the widths of the columns include the escapes.
    let shown = rows.into_iter().map(|row| row.into_iter().map(printable));
    table.load_style(presets::NOTHING).add_rows(shown);
    for (at, column) in table.column_iter_mut().enumerate() {
        column.set_padding((0, 2));
        if numeric.contains(&at) {
            column.set_cell_alignment(CellAlignment::Right);
        }
    }
    table.trim_fmt()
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
