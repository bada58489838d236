//! Putting a statement's lines together as transactions.

use super::super::options::ReadOptions;
use super::super::records::Record;
use super::super::validation::MAX_PROBLEMS;
use super::columns::Columns;
use super::roles::{Facts, Role, Shape};
use super::summaries::Summary;

const MAX_LINES_NAMED: usize = 20;

/// A transaction, as it is written.
pub(super) struct Line {
    pub(super) record: Record,
    /// Its own date, or that of a line above it.
    pub(super) date: String,
    /// Its description: the part up to its amount, and then each line that continues it.
    pub(super) text: Vec<String>,
    pub(super) summary: Option<Summary>,
}

#[derive(Default)]
pub(super) struct Lines {
    pub(super) transactions: Vec<Line>,
    /// The opening and closing balances that the file states, each with its line and its cell.
    pub(super) stated: Vec<(Summary, u64, String)>,
    /// The lines that have an amount or a date, and are no transactions.
    pub(super) passed_over: Vec<u64>,
    /// The lines of the transactions that have no date of their own.
    undated: Vec<u64>,
}

impl Lines {
    pub(super) fn sort_out(
        records: Vec<Record>,
        columns: &Columns,
        options: &ReadOptions,
    ) -> Result<Self, String> {
        let mut facts =
            Vec::from_iter(records.iter().map(|record| Facts::of(record, columns, options)));
        let has_opening = facts.iter().any(|it| it.summary == Some(Summary::Opening));
        for facts in facts.iter_mut().filter(|it| it.summary == Some(Summary::NewBalance)) {
            facts.summary = Some(if has_opening || !facts.is_dated {
                Summary::Closing
            } else {
                Summary::Mention
            });
        }
        let file = Shape::of(&records, &facts, columns);
        let (mut lines, mut problems) = (Self::default(), Vec::new());
        let (mut noted, mut undated) = (Vec::new(), Vec::new());
        // The last date, the description that waits for its amount, and the line after the last that was used.
        let (mut date, mut begun, mut next_line) = (String::new(), None::<(u64, String)>, 0);
        for (at, (record, facts)) in records.into_iter().zip(facts).enumerate() {
            let (line, text) = (record.line, columns.likely_text(&record, "memo"));
            let is_adjacent = line == next_line;
            let role = file.role((at, &record), &facts, (is_adjacent, begun.is_some()));
            let role =
                role.and_then(|role| file.check_cells(&record, &role, options).map(|()| role));
            let role = role.unwrap_or_else(|problem| {
                problems.push(format!("line {line} {problem}"));
                Role::Text
            });
            if let Some(kind @ (Summary::Opening | Summary::Closing)) = facts.summary {
                lines.stated.push((kind, line, columns.cell(&record, "balance").into()));
            }
            if facts.is_dated {
                noted.extend(begun.take().map(|(line, _)| line));
                date.clone_from(&facts.date);
            }
            if !matches!(role, Role::Noted | Role::Text) {
                next_line = line + 1 + record.raw.matches('\n').count() as u64;
            }
            match (role, &mut begun, lines.transactions.last_mut()) {
                (Role::Transaction, ..) => {
                    undated.extend(
                        (!facts.is_dated && file.has_dates && begun.is_none()).then_some(line),
                    );
                    let text = begun
                        .take()
                        .map_or(text.clone(), |(_, start)| format!("{start} {text}").trim().into());
                    lines.transactions.push(Line {
                        record,
                        date: date.clone(),
                        text: vec![text],
                        summary: facts.summary,
                    });
                }
                (Role::Beginning, ..) => begun = Some((line, text)),
                (Role::Continuation, Some((_, start)), _) => *start += &format!(" {text}"),
                (Role::Continuation, None, Some(last)) if !text.is_empty() => last.text.push(text),
                (Role::Noted, ..) => noted.push(line),
                _ => {}
            }
        }
        problems.truncate(MAX_PROBLEMS);
        if !problems.is_empty() {
            return Err(problems.join("\n"));
        }
        noted.extend(begun.map(|(line, _)| line));
        noted.extend(lines.drop_inner_openings());
        Ok(Self { passed_over: noted, undated, ..lines })
    }

    pub(super) fn notes(&self) -> Vec<String> {
        let passed_over = listed(
            "passing over lines that seem to be balances, totals or pending, or have no amount",
            self.passed_over.clone(),
        );
        passed_over
            .into_iter()
            .chain(listed("rows with no date have that of the row above", self.undated.clone()))
            .collect()
    }

    /// An opening balance in the middle begins a further month or page. Gives the lines of such rows.
    fn drop_inner_openings(&mut self) -> Vec<u64> {
        let ends = [self.transactions.first(), self.transactions.last()]
            .map(|it| it.map(|it| it.record.line));
        let is_inner = |line: &mut Line| {
            line.summary == Some(Summary::Opening) && !ends.contains(&Some(line.record.line))
        };
        self.transactions.extract_if(.., is_inner).map(|line| line.record.line).collect()
    }
}

fn listed(what: &str, mut lines: Vec<u64>) -> Option<String> {
    lines.sort_unstable();
    let named = Vec::from_iter(lines.iter().take(MAX_LINES_NAMED).map(u64::to_string)).join(", ");
    let (noun, more) = (
        if lines.len() == 1 { "line" } else { "lines" },
        if lines.len() > MAX_LINES_NAMED { " and more" } else { "" },
    );
    (!lines.is_empty()).then(|| format!("{what}: {noun} {named}{more}"))
}
