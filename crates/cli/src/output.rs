//! Writing results to standard output, and notes to standard error.

use std::fmt::Display;
use std::io::{self, ErrorKind, IsTerminal, Write};

use serde_json::Value;

use crate::failure::Failure;
use crate::render::text::{PagedTable, printable};

/// Standard output, and whether the user asked for JSON.
#[derive(Clone, Copy)]
pub(crate) struct Output {
    pub(crate) is_json: bool,
}

impl Output {
    pub(crate) fn new(is_json: bool) -> Self {
        Self { is_json }
    }

    /// Writes one result: `json` if the user asked for JSON, and otherwise `text`.
    pub(crate) fn either(self, json: Value, text: impl Display) -> Result<(), Failure> {
        if self.is_json { self.line(json) } else { self.line(text) }
    }

    /// Writes a heading or a table, which the JSON form does not have.
    pub(crate) fn unless_json(self, text: impl Display) -> Result<(), Failure> {
        if self.is_json { Ok(()) } else { self.line(text) }
    }

    /// Writes one line, with escapes for unprintable characters.
    pub(crate) fn line(self, text: impl Display) -> Result<(), Failure> {
        self.verbatim(printable(format_args!("{text}\n")).as_bytes())
    }

    /// Writes many lines at once.
    pub(crate) fn lines(self, all: impl Iterator<Item = impl Display>) -> Result<(), Failure> {
        let text: String = all.map(|text| printable(format_args!("{text}\n"))).collect();
        self.verbatim(text.as_bytes())
    }

    /// Writes part of an exported file. Unprintable characters are escaped only on a terminal.
    pub(crate) fn document(self, text: &str) -> Result<(), Failure> {
        match io::stdout().is_terminal() {
            true => self.verbatim(printable(text).as_bytes()),
            false => self.verbatim(text.as_bytes()),
        }
    }

    /// Writes bytes without escapes. For text from a user, call `line` or `document`.
    pub(crate) fn verbatim(self, bytes: &[u8]) -> Result<(), Failure> {
        io::stdout().write_all(bytes).map_err(|error| match error.kind() {
            ErrorKind::BrokenPipe => Failure::OutputClosed,
            _ => Failure::Unavailable(format!("cannot write the result: {error}")),
        })
    }
}

/// A table or JSON Lines, written a page at a time. The heading comes with the first row.
pub(crate) struct List<'a> {
    heading: &'a [&'a str],
    table: PagedTable<'a>,
    is_empty: bool,
}

impl<'a> List<'a> {
    pub(crate) fn new(heading: &'a [&'a str], numeric: &'a [usize]) -> Self {
        Self { heading, table: PagedTable::new(numeric), is_empty: true }
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.is_empty
    }

    pub(crate) fn write<T>(
        &mut self,
        items: &[T],
        (row, json): (impl Fn(&T) -> Vec<String>, impl Fn(&T) -> Value),
        output: Output,
    ) -> Result<(), Failure> {
        let heading = self.is_empty.then(|| self.heading.iter().map(ToString::to_string).collect());
        self.is_empty &= items.is_empty();
        match output.is_json || items.is_empty() {
            true => output.lines(items.iter().map(json)),
            false => output.line(self.table.page(heading.into_iter().chain(items.iter().map(row)))),
        }
    }
}

/// Writes a line to standard error. Unlike `eprintln!`, it does not panic if standard error is
/// closed.
pub(crate) fn note(text: impl Display) {
    let _ = writeln!(io::stderr(), "{}", printable(text));
}
