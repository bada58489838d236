//! From a row of a sheet to an update.

use lockstep_client::{Amount, Currency, Invalid, Operation, Update, UpdateId};
use unicode_normalization::UnicodeNormalization;

use super::header::KINDS;
use super::notation::without_spare_zeros;
use super::records::Record;
use super::sheet::{NUMBER_COLUMNS, Sheet};

/// Gives each row's line number and update. The sheet must have been validated, so this ends early
/// only if the temporary copy cannot be read.
pub(crate) fn updates(
    sheet: &Sheet,
    id_prefix: &str,
) -> impl Iterator<Item = (u64, Update)> + Send {
    sheet.records().zip(1u64..).map_while(move |(record, number)| {
        let record = record.ok()?;
        let update = Row::new(sheet, &record).ok()?.update(|| format!("{id_prefix}{number}"));
        Some((record.line, update.ok()?))
    })
}

pub(super) struct Row<'a> {
    sheet: &'a Sheet,
    pub(super) record: &'a Record,
    amount: String,
    overdraft: String,
}

impl<'a> Row<'a> {
    pub(super) fn new(sheet: &'a Sheet, record: &'a Record) -> Result<Self, String> {
        let [amount, overdraft] = NUMBER_COLUMNS.map(|column| {
            let text = sheet.cell(record, column);
            sheet
                .number(text)
                .map_err(|problem| at_line(record, &Invalid::new(column, text, problem)))
        });
        Ok(Self { sheet, record, amount: amount?, overdraft: overdraft? })
    }

    pub(super) fn cell(&self, column: &str) -> &'a str {
        self.sheet.cell(self.record, column)
    }

    /// The position and text of each cell in an extra column, except for empty cells.
    pub(super) fn extra_cells(&self) -> impl Iterator<Item = (usize, &'a str)> {
        let cells = self.record.cells.iter().map(String::as_str).enumerate();
        cells.filter(|&(position, cell)| !cell.is_empty() && self.sheet.header.is_extra(position))
    }

    pub(super) fn update(&self, derived_id: impl FnOnce() -> String) -> Result<Update, String> {
        let read = || {
            let id: UpdateId = match self.name_cell("id")? {
                "" => derived_id().parse()?,
                given => given.parse()?,
            };
            if id.is_reserved() {
                return Err(Invalid::new(
                    "id",
                    id.as_str(),
                    "begins with @, which marks the ledger's own ids",
                ));
            }
            let update = Update::new(id, self.operation()?).with_memo(self.cell("memo").parse()?);
            // An account has no first date, so the date of a row that opens one is passed over.
            let position = self.sheet.header.date.filter(|_| update.operation.kind().takes_date());
            let cell = position.map(|at| self.record.cells.get(at).map_or("", String::as_str));
            update.with_date(cell.map(|cell| self.sheet.date(cell)).transpose()?)
        };
        read().map_err(|invalid| at_line(self.record, &invalid))
    }

    fn operation(&self) -> Result<Operation, Invalid> {
        let (kind, account) = (self.cell("kind").to_lowercase(), self.name_cell("account")?);
        let amount = || Amount::parse(&self.amount, self.cell("currency"));
        let (operation, unused): (_, &[_]) = match kind.as_str() {
            "open" => {
                let currency = Currency::new(self.cell("currency"), scale(self.cell("scale"))?)?;
                (Operation::open(account, currency, &self.overdraft)?, &["to", "amount"])
            }
            "deposit" => (Operation::deposit(account, amount()?)?, &["to", "scale", "overdraft"]),
            "withdraw" => (Operation::withdraw(account, amount()?)?, &["to", "scale", "overdraft"]),
            "transfer" => (
                Operation::transfer(account, self.name_cell("to")?, amount()?)?,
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
        // A value in a column that this kind does not use is an error. Ignoring it would silently
        // drop something that the file's author meant.
        match unused.iter().find(|name| !self.cell(name).is_empty()) {
            Some(name) => Err(Invalid::new(
                name,
                self.cell(name),
                format!("has no meaning in a row of kind {kind}"),
            )),
            None => Ok(operation),
        }
    }

    fn name_cell(&self, column: &'static str) -> Result<&str, Invalid> {
        unrounded(column, self.cell(column))
    }

    /// The cells of the known columns, each in a standard spelling. Derived ids are hashed from
    /// these, so they must never change.
    pub(super) fn normalized_cells(&self) -> [String; 9] {
        let (name, word) = (|it| self.cell(it).nfc().collect(), |it| self.cell(it).to_lowercase());
        let (amount, overdraft) = (
            without_spare_zeros(&self.amount),
            without_spare_zeros(&self.overdraft.to_lowercase()),
        );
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

/// The cell of an id or an account's name. It is refused if it looks like 1.23457E+15: a spreadsheet
/// rounds long numbers in that way, which makes different names equal.
pub(super) fn unrounded<'a>(column: &'static str, text: &'a str) -> Result<&'a str, Invalid> {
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

fn scale(cell: &str) -> Result<Option<u32>, Invalid> {
    let parse = || cell.parse().map_err(|_| Invalid::new("scale", cell, "is not a whole number"));
    (!cell.is_empty()).then(parse).transpose()
}

fn at_line(record: &Record, invalid: &Invalid) -> String {
    format!("line {}: {invalid}", record.line)
}
