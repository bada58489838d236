//! From the rows of a sheet to updates.

use lockstep_client::{Amount, Currency, Invalid, Operation, Update, UpdateId};
use unicode_normalization::UnicodeNormalization;

use super::records::Record;
use super::sheet::{NUMBER_COLUMNS, Sheet};

pub(super) const KINDS: [&str; 5] = ["open", "deposit", "withdraw", "transfer", "interest"];
const MAX_PROBLEMS: usize = 10;

pub(super) struct Summary {
    pub(super) rows: u64,
    pub(super) rows_with_ids: u64,
    /// What the ids of rows that have none begin with.
    pub(super) id_prefix: String,
}

/// Reads every row, or says what is wrong with the first few that are bad.
///
/// The ids follow from what the rows say, and from `label`, however the file was saved. Every
/// release must derive the same ones, or an import that is run again would count twice.
pub(super) fn check(sheet: &Sheet, label: Option<&str>) -> Result<Summary, String> {
    let (mut rows, mut rows_with_ids, mut problems) = (0, 0, Vec::new());
    let mut content = blake3::Hasher::new();
    let mut absorb =
        |text: &str| _ = content.update(&(text.len() as u64).to_le_bytes()).update(text.as_bytes());
    absorb(label.unwrap_or_default());
    for record in sheet.records() {
        // Where one record cannot be made out, no later one can be trusted to begin.
        let Ok(record) = record.map_err(|problem| problems.push(problem)) else { break };
        match Row::new(sheet, &record).and_then(|row| row.update(|| "-".into()).map(|_| row)) {
            Ok(row) => row.essence().iter().for_each(|text| absorb(text)),
            Err(problem) => problems.push(problem),
        }
        if problems.len() == MAX_PROBLEMS {
            break;
        }
        rows += 1;
        rows_with_ids += u64::from(!sheet.cell(&record, "id").is_empty());
    }
    let id_prefix = format!("import-{}-", &content.finalize().to_hex()[..24]);
    if problems.is_empty() {
        Ok(Summary { rows, rows_with_ids, id_prefix })
    } else {
        Err(problems.join("\n"))
    }
}

/// Each row's line and update. This ends early only if the copy of a checked sheet cannot be read.
pub(super) fn updates(sheet: Sheet, id_prefix: String) -> impl Iterator<Item = (u64, Update)> {
    sheet.records().zip(1u64..).map_while(move |(record, number)| {
        let record = record.ok()?;
        let update = Row::new(&sheet, &record).ok()?.update(|| format!("{id_prefix}{number}"));
        Some((record.line, update.ok()?))
    })
}

struct Row<'a> {
    sheet: &'a Sheet,
    record: &'a Record,
    amount: String,
    overdraft: String,
}

impl<'a> Row<'a> {
    fn new(sheet: &'a Sheet, record: &'a Record) -> Result<Self, String> {
        check_shape(sheet, record).map_err(|problem| format!("line {} {problem}", record.line))?;
        let [amount, overdraft] = NUMBER_COLUMNS.map(|column| {
            let text = sheet.cell(record, column);
            sheet
                .number(text)
                .map_err(|problem| at_line(record, &Invalid::new(column, text, problem)))
        });
        Ok(Self { sheet, record, amount: amount?, overdraft: overdraft? })
    }

    fn cell(&self, column: &str) -> &str {
        self.sheet.cell(self.record, column)
    }

    fn update(&self, made_up_id: impl FnOnce() -> String) -> Result<Update, String> {
        let read = || {
            let id: UpdateId = match self.name("id")? {
                "" => made_up_id().parse()?,
                given => given.parse()?,
            };
            if id.is_reserved() {
                return Err(Invalid::new(
                    "id",
                    id.as_str(),
                    "begins with @, which marks the ledger's own ids",
                ));
            }
            Ok(Update::new(id, self.operation()?).with_memo(self.cell("memo").parse()?))
        };
        read().map_err(|invalid| at_line(self.record, &invalid))
    }

    fn operation(&self) -> Result<Operation, Invalid> {
        let (kind, account) = (self.cell("kind").to_lowercase(), self.name("account")?);
        let amount = || Amount::parse(&self.amount, self.cell("currency"));
        let (operation, unused): (_, &[_]) = match kind.as_str() {
            "open" => {
                let currency = Currency::new(self.cell("currency"), scale(self.cell("scale"))?)?;
                (Operation::open(account, currency, &self.overdraft)?, &["to", "amount"])
            }
            "deposit" => (Operation::deposit(account, amount()?)?, &["to", "scale", "overdraft"]),
            "withdraw" => (Operation::withdraw(account, amount()?)?, &["to", "scale", "overdraft"]),
            "transfer" => (
                Operation::transfer(account, self.name("to")?, amount()?)?,
                &["scale", "overdraft"],
            ),
            "interest" => (
                Operation::interest(account, self.amount.parse()?)?,
                &["to", "currency", "scale", "overdraft"],
            ),
            _ => {
                return Err(Invalid::new(
                    "kind",
                    &kind,
                    format!("is none of {}", KINDS.join(", ")),
                ));
            }
        };
        // Skipping such a cell would quietly drop something that the file's author meant.
        match unused.iter().find(|name| !self.cell(name).is_empty()) {
            Some(name) => Err(Invalid::new(
                name,
                self.cell(name),
                format!("has no meaning in a row of kind {kind}"),
            )),
            None => Ok(operation),
        }
    }

    /// A spreadsheet rounds a long number to something like 1.23457E+15, and so makes many one.
    fn name(&self, column: &'static str) -> Result<&str, Invalid> {
        let text = self.cell(column);
        let is_rounded = text.split_once("E+").is_some_and(|(digits, power)| {
            power.parse::<u8>().is_ok() && digits.replace(',', ".").parse::<f64>().is_ok()
        });
        match is_rounded {
            true => Err(Invalid::new(
                column,
                text,
                "has been rounded by a spreadsheet; format the column as text",
            )),
            false => Ok(text),
        }
    }

    /// What the row says, in one spelling.
    fn essence(&self) -> [String; 9] {
        let (name, word) = (|it| self.cell(it).nfc().collect(), |it| self.cell(it).to_lowercase());
        let (amount, overdraft) =
            (shortest(&self.amount), shortest(&self.overdraft.to_lowercase()));
        [
            name("id"),
            word("kind"),
            name("account"),
            name("to"),
            amount,
            word("currency"),
            word("scale"),
            overdraft,
            name("memo"),
        ]
    }
}

/// A row may end early, or the header late. But a cell too many is a delimiter that was meant as text.
fn check_shape(sheet: &Sheet, Record { cells, .. }: &Record) -> Result<(), String> {
    let names = &sheet.header.names;
    if cells.len() > names.len() {
        return Err(format!("has {} cells, but the header has {}", cells.len(), names.len()));
    }
    if let Some((_, cell)) =
        names.iter().zip(cells).find(|(name, cell)| name.is_empty() && !cell.is_empty())
    {
        return Err(format!("has {cell:?} in a column with no name"));
    }
    let is_cut_at = |at: usize| {
        matches!(cells.get(at..at + 2), Some([left, right])
            if left.ends_with(|c: char| c.is_ascii_digit()) && right.starts_with(|c: char| c.is_ascii_digit()))
    };
    let mut numbers = NUMBER_COLUMNS.iter().filter_map(|column| sheet.header.place(column));
    if cells.len() < names.len() && sheet.header.delimiter == b',' && numbers.any(is_cut_at) {
        return Err("has too few cells, and a number that a comma may have cut in two".into());
    }
    Ok(())
}

/// A plain number without the zeros that change nothing.
fn shortest(number: &str) -> String {
    let (number, percent) = number.strip_suffix('%').map_or((number, ""), |rest| (rest, "%"));
    let (sign, number) = number.strip_prefix('-').map_or(("", number), |rest| ("-", rest));
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    format!("{sign}{}.{}{percent}", whole.trim_start_matches('0'), fraction.trim_end_matches('0'))
}

fn scale(cell: &str) -> Result<Option<u32>, Invalid> {
    let parse = || cell.parse().map_err(|_| Invalid::new("scale", cell, "is not a whole number"));
    (!cell.is_empty()).then(parse).transpose()
}

fn at_line(record: &Record, invalid: &Invalid) -> String {
    format!("line {}: {invalid}", record.line)
}
