//! Telling a statement's transactions from its other lines. A line with an amount is never passed over in
//! silence: it is posted, noted, or refused.

use super::super::dates;
use super::super::options::ReadOptions;
use super::super::records::Record;
use super::super::validation::MAX_PROBLEMS;
use super::columns::{AMOUNTS, Columns};
use super::money::Money;
use super::summaries::Summary;

const MAX_LINES_NAMED: usize = 20;

/// A transaction, as it is written.
pub(super) struct Line {
    pub(super) record: Record,
    /// Its own date, or that of a line above it.
    pub(super) date: String,
    /// Its description: the part up to its amount, and then each line that continues it.
    pub(super) text: Vec<String>,
    pub(super) is_opening: bool,
}

#[derive(Default)]
pub(super) struct Lines {
    pub(super) transactions: Vec<Line>,
    /// The opening and closing balances that the file states, each with its line and its cell.
    pub(super) stated: Vec<(Summary, u64, String)>,
    pub(super) notes: Vec<String>,
}

/// What one record has.
struct Facts {
    date: String,
    is_dated: bool,
    has_amount: bool,
    /// Whether a cell for an amount has digits, and cannot be read.
    has_bad_amount: bool,
    /// Whether a cell for an amount has words only.
    has_words_for_amount: bool,
    summary: Option<Summary>,
}

/// What a record is taken for.
enum Role {
    Transaction,
    /// It has a date and no amount. The amount may be on a later line.
    Beginning,
    Continuation,
    /// It has an amount, or may have one, and is no transaction.
    Noted,
    Text,
}

impl Lines {
    pub(super) fn sort_out(
        records: Vec<Record>,
        columns: &Columns,
        options: &ReadOptions,
    ) -> Result<Self, String> {
        let facts =
            Vec::from_iter(records.iter().map(|record| Facts::of(record, columns, options)));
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
                    let is_opening = facts.summary == Some(Summary::Opening);
                    lines.transactions.push(Line {
                        record,
                        date: date.clone(),
                        text: vec![text],
                        is_opening,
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
        lines.notes.extend(listed("passing over balances, totals or rows with no amount", noted));
        lines.notes.extend(listed("rows with no date have that of the row above", undated));
        Ok(lines)
    }

    /// An opening balance in the middle begins a further month or page. Gives the lines of such rows.
    fn drop_inner_openings(&mut self) -> Vec<u64> {
        let ends = [self.transactions.first(), self.transactions.last()]
            .map(|it| it.map(|it| it.record.line));
        let is_inner = |line: &mut Line| line.is_opening && !ends.contains(&Some(line.record.line));
        self.transactions.extract_if(.., is_inner).map(|line| line.record.line).collect()
    }
}

impl Facts {
    fn of(record: &Record, columns: &Columns, options: &ReadOptions) -> Self {
        let date = columns.likely_text(record, "date");
        let cells = AMOUNTS.map(|field| columns.cell(record, field));
        let unreadable = || cells.iter().filter(|cell| Money::of(cell).is_err());
        Self {
            is_dated: dates::spelt(&date, options.date_format.as_deref()).is_some(),
            date,
            has_amount: cells.iter().any(|cell| matches!(Money::of(cell), Ok(Some(_)))),
            has_bad_amount: unreadable().any(|cell| cell.contains(char::is_numeric)),
            has_words_for_amount: unreadable().any(|cell| !cell.contains(char::is_numeric)),
            summary: Summary::of(record),
        }
    }
}

/// What the whole file shows of its lines.
struct Shape<'a> {
    columns: &'a Columns,
    has_dates: bool,
    /// The positions of the first and the last record that have a date. The rest are title and footer.
    body: Option<(usize, usize)>,
    /// Whether the body has rows with an amount and no date, as when each day's date is written once.
    omits_dates: bool,
    /// The most cells that a row may have.
    width: usize,
}

impl<'a> Shape<'a> {
    fn of(records: &[Record], facts: &[Facts], columns: &'a Columns) -> Self {
        let is_row = |it: &Facts| {
            it.is_dated && (it.has_amount || !it.summary.is_some_and(Summary::is_balance))
        };
        let body = facts.iter().position(is_row).zip(facts.iter().rposition(is_row));
        let is_undated = |it: &Facts| it.has_amount && it.date.is_empty() && it.summary.is_none();
        let rows =
            records.iter().zip(facts).filter(|(_, it)| it.has_amount && it.summary.is_none());
        // Some banks end each row with one more delimiter than the header has.
        let width = rows
            .map(|(record, _)| record.cells.len())
            .min()
            .unwrap_or(usize::MAX)
            .max(columns.names.len());
        let omits_dates =
            body.is_some_and(|(first, last)| facts[first..last].iter().any(is_undated));
        Self {
            columns,
            has_dates: columns.likely("date").next().is_some(),
            body,
            omits_dates,
            width,
        }
    }

    fn role(
        &self,
        (at, record): (usize, &Record),
        facts: &Facts,
        (is_adjacent, is_begun): (bool, bool),
    ) -> Result<Role, String> {
        let may_have_amount = facts.has_amount || facts.has_bad_amount;
        let is_below = self.body.is_some_and(|(_, last)| at > last);
        let is_in_body = self.body.is_some_and(|(first, last)| (first..=last).contains(&at));
        let is_summary = match facts.summary {
            Some(Summary::Opening) if facts.has_amount && (facts.is_dated || !self.has_dates) => {
                false
            }
            Some(Summary::Word) => !facts.is_dated && !is_begun,
            Some(Summary::Mention) => {
                !facts.is_dated
                    && !is_begun
                    && self.has_dates
                    && (!self.omits_dates || !facts.date.is_empty() || !is_adjacent)
            }
            kind => kind.is_some(),
        };
        Ok(match () {
            () if is_summary && may_have_amount => Role::Noted,
            () if is_summary => Role::Text,
            () if facts.is_dated && (may_have_amount || facts.has_words_for_amount) => Role::Transaction,
            () if facts.is_dated && record.cells.len() == 1 && is_in_body && facts.date.contains([',', ';', '\t', '|']) && facts.date.len() > 20 => {
                return Err("is not split into cells as the other rows are".into());
            }
            () if facts.is_dated => Role::Beginning,
            () if !may_have_amount && facts.date.is_empty() && is_adjacent => Role::Continuation,
            () if !may_have_amount => Role::Text,
            () if !self.has_dates => Role::Transaction,
            () if facts.date.is_empty() && (is_in_body || is_begun) => Role::Transaction,
            () if facts.date.is_empty() && is_below && is_adjacent && self.omits_dates && !self.columns.likely_text(record, "memo").is_empty() => Role::Transaction,
            () if !is_in_body && self.is_title_or_footer(record, facts, is_adjacent) => Role::Noted,
            () if facts.date.is_empty() => return Err("has an amount and no date; give it one, or remove the line if it is no transaction".into()),
            () => {
                let problem = dates::read(&facts.date, None, || None).err().filter(|_| dates::spelt(&facts.date, None).is_none());
                return Err(format!("has an amount, but its {}", problem.map_or(format!("date {:?} does not fit --date-format", facts.date), |it| it.to_string())));
            }
        })
    }

    /// Whether a line outside the body that has a number and no date is surely no transaction.
    fn is_title_or_footer(&self, record: &Record, facts: &Facts, is_adjacent: bool) -> bool {
        let has_description = !self.columns.likely_text(record, "memo").is_empty();
        let has_label = !facts.date.is_empty() && !facts.date.contains(char::is_numeric);
        let is_bare_total = facts.date.is_empty()
            && !has_description
            && (self.columns.likely("memo").next().is_some() || !is_adjacent);
        self.body.is_some()
            && (has_label || is_bare_total || (!facts.has_amount && !has_description))
    }

    /// Checks that a transaction is split into the cells that the bank meant.
    fn check_cells(
        &self,
        record: &Record,
        role: &Role,
        options: &ReadOptions,
    ) -> Result<(), String> {
        let delimiter = char::from(self.columns.delimiter);
        let needed = self.width.saturating_sub(1).clamp(1, 3);
        let looks_like_row = |line: &str| {
            line.matches(delimiter).count() >= needed && line.contains(char::is_numeric)
        };
        if !options.trust_quotes
            && record.raw.lines().skip(1).any(|line| {
                looks_like_row(line) && line.split(delimiter).any(super::guess::is_date)
            })
        {
            return Err("has a quote that makes the next row part of a cell; mend it, or add --trust-quotes if the cell is meant so".into());
        }
        let named =
            if self.columns.names.is_empty() { self.width } else { self.columns.names.len() };
        let has_surplus = record.cells.len() > self.width
            || record.cells.iter().skip(named).any(|cell| !cell.is_empty());
        match matches!(role, Role::Transaction) && has_surplus {
            true => Err(format!(
                "has {} cells, where {named} are expected; put quotes around a cell that has the delimiter in it",
                record.cells.len()
            )),
            false => Ok(()),
        }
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
