//! A sheet: a decoded copy of a CSV file with its header found, which can be read many times.

use std::sync::OnceLock;

use lockstep_client::{Date, Invalid};

use super::dates::{self, DateOrder, OrderEvidence};
use super::decoding::FileCopy;
use super::header::Header;
use super::notation::{self, MarkEvidence};
use super::options::ReadOptions;
use super::records::{Record, RecordReader};
use crate::parse::numbers::DecimalMark;

pub(super) const NUMBER_COLUMNS: [&str; 2] = ["amount", "overdraft"];

pub(crate) struct Sheet {
    pub(super) copy: FileCopy,
    pub(crate) header: Header,
    pub(super) options: ReadOptions,
    evidence: OnceLock<MarkEvidence>,
    date_order: OnceLock<Option<DateOrder>>,
}

impl Sheet {
    pub(crate) fn open(copy: FileCopy, options: &ReadOptions) -> Result<Self, String> {
        let header = Header::find(&copy, &options.ignored, &options.mapped)?;
        if (options.date_format.is_some() || options.date_order.is_some()) && header.date.is_none()
        {
            return Err("--date-format and --date-order need --map date=COLUMN".into());
        }
        if !(options.skipped.is_empty()
            && options.debit_words.is_empty()
            && options.credit_words.is_empty())
        {
            return Err("--skip, --debit-word and --credit-word are for a bank's statement, which needs --account NAME".into());
        }
        let (evidence, date_order) = Default::default();
        Ok(Self { copy, header, options: options.clone(), evidence, date_order })
    }

    /// The records below the header, except for those whose cells are all empty.
    pub(super) fn records(&self) -> impl Iterator<Item = Result<Record, String>> + use<> {
        let Header { line, bytes, delimiter, .. } = self.header;
        let mut records = RecordReader::new(self.copy.read_from(bytes), delimiter, line + 1);
        let is_empty = |record: &Record| record.cells.iter().all(String::is_empty);
        std::iter::from_fn(move || records.read().transpose())
            .filter(move |it| !it.as_ref().is_ok_and(is_empty))
    }

    pub(super) fn cell<'a>(&self, record: &'a Record, column: &str) -> &'a str {
        self.header.position(column).and_then(|at| record.cells.get(at)).map_or("", String::as_str)
    }

    /// Converts a cell of one of the [`NUMBER_COLUMNS`] to a plain number.
    pub(super) fn number(&self, text: &str) -> Result<String, String> {
        notation::read(text, (self.options.decimal, self.header.delimiter), || self.evidence())
    }

    /// Reads a cell of the column that has the value dates.
    pub(super) fn date(&self, text: &str) -> Result<Date, Invalid> {
        let shown = || {
            let mut evidence = OrderEvidence::default();
            for record in self.records().map_while(Result::ok) {
                evidence.add(
                    self.header.date.and_then(|at| record.cells.get(at)).map_or("", String::as_str),
                );
            }
            evidence.order()
        };
        let order = || self.options.date_order.or_else(|| *self.date_order.get_or_init(shown));
        dates::read(text, self.options.date_format.as_deref(), order)
    }

    /// Whether the decimal mark may be a comma, judging by `--decimal` and by the file's numbers.
    pub(super) fn may_have_decimal_commas(&self) -> bool {
        match self.options.decimal {
            Some(mark) => mark == DecimalMark::Comma,
            None => {
                self.evidence().shows(DecimalMark::Comma)
                    || !self.evidence().shows(DecimalMark::Point)
            }
        }
    }

    fn evidence(&self) -> &MarkEvidence {
        self.evidence.get_or_init(|| {
            let mut evidence = MarkEvidence::default();
            for record in self.records().map_while(Result::ok) {
                NUMBER_COLUMNS.iter().for_each(|column| evidence.add(self.cell(&record, column)));
            }
            evidence
        })
    }
}
