//! A sheet: a decoded copy of a CSV file with its header found, which can be read many times.

use std::fs::File;
use std::io::{self, BufReader, Read};
use std::os::unix::fs::FileExt;
use std::sync::{Arc, OnceLock};

use clap::Args;
use encoding_rs::Encoding;

use super::decoding;
use super::header::{Header, Mapping};
use super::notation::{self, MarkEvidence};
use super::records::{Record, RecordReader};
use crate::parse::numbers::DecimalMark;

pub(super) const NUMBER_COLUMNS: [&str; 2] = ["amount", "overdraft"];

/// The options that settle what a file leaves open.
#[derive(Args, Default)]
pub(crate) struct ReadOptions {
    /// The file's code page, such as windows-1252, if it is not Unicode
    #[arg(long, value_name = "NAME", value_parser = decoding::encoding)]
    pub(super) encoding: Option<&'static Encoding>,
    /// What stands before the decimals, if the file's numbers do not show it
    #[arg(long, value_name = "MARK")]
    pub(super) decimal: Option<DecimalMark>,
    /// Read a field from a column of another name. Only `--map date=COLUMN` gives the rows value dates
    #[arg(long = "map", value_name = "FIELD=COLUMN", value_parser = Mapping::parse)]
    pub(super) mapped: Vec<Mapping>,
    /// How the value dates are written, such as %d.%m.%Y [default: with the year first]
    #[arg(long, value_name = "FORMAT")]
    pub(super) date_format: Option<String>,
    /// Pass over a column, though it looks like one that counts
    #[arg(long = "ignore-column", value_name = "NAME")]
    pub(super) ignored: Vec<String>,
    /// Take each bare comma for the end of a cell, even where it seems to cut a number
    #[arg(long)]
    pub(super) trust_commas: bool,
    /// Take what is in quotes for one cell, even where it seems to be further rows
    #[arg(long)]
    pub(super) trust_quotes: bool,
}

pub(crate) struct Sheet {
    copy: Arc<File>,
    pub(crate) header: Header,
    pub(super) is_ascii: bool,
    pub(super) trusts_commas: bool,
    pub(super) trusts_quotes: bool,
    pub(super) date_format: Option<String>,
    decimal: Option<DecimalMark>,
    evidence: OnceLock<MarkEvidence>,
}

impl Sheet {
    pub(crate) fn open(source: impl Read, options: &ReadOptions) -> Result<Self, String> {
        let (copy, is_ascii) = decoding::copy(source, options.encoding)?;
        let copy = Arc::new(copy);
        let header = Header::find(
            BufReader::new(CopyReader(copy.clone(), 0)),
            &options.ignored,
            &options.mapped,
        )?;
        if options.date_format.is_some() && header.date.is_none() {
            return Err("--date-format needs --map date=COLUMN".into());
        }
        Ok(Self {
            copy,
            header,
            is_ascii,
            trusts_commas: options.trust_commas,
            trusts_quotes: options.trust_quotes,
            date_format: options.date_format.clone(),
            decimal: options.decimal,
            evidence: OnceLock::new(),
        })
    }

    /// The records below the header, except for those whose cells are all empty.
    pub(super) fn records(&self) -> impl Iterator<Item = Result<Record, String>> + use<> {
        let Header { line, bytes, delimiter, .. } = self.header;
        let mut records =
            RecordReader::new(CopyReader(self.copy.clone(), bytes), delimiter, line + 1);
        let is_empty = |record: &Record| record.cells.iter().all(String::is_empty);
        std::iter::from_fn(move || records.read().transpose())
            .filter(move |it| !it.as_ref().is_ok_and(is_empty))
    }

    pub(super) fn cell<'a>(&self, record: &'a Record, column: &str) -> &'a str {
        self.header.position(column).and_then(|at| record.cells.get(at)).map_or("", String::as_str)
    }

    /// Converts a cell of one of the [`NUMBER_COLUMNS`] to a plain number.
    pub(super) fn number(&self, text: &str) -> Result<String, String> {
        notation::read(text, (self.decimal, self.header.delimiter), || self.evidence())
    }

    /// Whether the decimal mark may be a comma, judging by `--decimal` and by the file's numbers.
    pub(super) fn may_have_decimal_commas(&self) -> bool {
        match self.decimal {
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

/// Reads the decoded copy from an offset of its own. Readers share one open file because the copy
/// has no name, which ensures that it is removed however the import ends.
struct CopyReader(Arc<File>, u64);

impl Read for CopyReader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read_at(buffer, self.1).inspect(|&count| self.1 += count as u64)
    }
}
