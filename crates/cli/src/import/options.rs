//! The options that say how to read a file, and saving them as a *mapping*: a file with one option on
//! each line, as it would be typed.

use std::fs::File;
use std::io;
use std::path::Path;

use clap::{Args, Parser, ValueEnum};
use encoding_rs::Encoding;

use super::dates::DateOrder;
use super::decoding::{self, FileCopy};
use crate::parse::numbers::DecimalMark;

/// The fields of a file whose rows name their kinds and accounts.
pub(super) const COLUMNS: [&str; 9] =
    ["id", "kind", "account", "to", "amount", "currency", "scale", "overdraft", "memo"];
/// The field for the value date. No column is taken for it unless `--map` says so.
pub(super) const DATE: &str = "date";
/// The fields that only a bank's statement has.
const STATEMENT_FIELDS: [&str; 4] = ["debit", "credit", "fee", "balance"];
const FIRST_LINE: &str = "# For lockstep import --mapping";

#[derive(Args, Clone, Default)]
pub(crate) struct ReadOptions {
    /// Read a field from a column of another name, or from the Nth as #N. Only `--map date=COLUMN` gives the rows value dates
    #[arg(long = "map", value_name = "FIELD=COLUMN", value_parser = Mapping::parse)]
    pub(super) mapped: Vec<Mapping>,
    /// The file's code page, such as windows-1252, if it is not Unicode
    #[arg(long, value_name = "NAME", value_parser = decoding::encoding)]
    pub(crate) encoding: Option<&'static Encoding>,
    /// What stands before the decimals, if the file's numbers do not show it
    #[arg(long, value_name = "MARK")]
    pub(super) decimal: Option<DecimalMark>,
    /// What comes first in a date such as 03/04/2026, if the file's dates do not show it
    #[arg(long, value_name = "ORDER", conflicts_with = "date_format")]
    pub(super) date_order: Option<DateOrder>,
    /// Exactly how the value dates are written, such as %d.%m.%Y
    #[arg(long, value_name = "FORMAT")]
    pub(super) date_format: Option<String>,
    /// A word that means money out, in the statement's column for `--map kind`
    #[arg(long = "debit-word", value_name = "WORD")]
    pub(super) debit_words: Vec<String>,
    /// A word that means money in, in that column
    #[arg(long = "credit-word", value_name = "WORD")]
    pub(super) credit_words: Vec<String>,
    /// Pass over the rows of a statement that have this value in this column, such as State=Cancelled
    #[arg(long = "skip", value_name = "COLUMN=VALUE", value_parser = column_and_value)]
    pub(super) skipped: Vec<(String, String)>,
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

/// One `--map FIELD=COLUMN`. The column's name is in lower case.
#[derive(Clone)]
pub(super) struct Mapping {
    pub(super) field: &'static str,
    pub(super) column: String,
}

impl Mapping {
    fn parse(text: &str) -> Result<Self, String> {
        let (field, column) =
            text.split_once('=').ok_or("it must be FIELD=COLUMN, such as date=booked")?;
        let fields = || COLUMNS.into_iter().chain([DATE]).chain(STATEMENT_FIELDS);
        let field = fields().find(|it| it.eq_ignore_ascii_case(field.trim()));
        let field = field.ok_or_else(|| {
            format!("the field is none of {}", Vec::from_iter(fields()).join(", "))
        })?;
        Ok(Self { field, column: column.trim().to_lowercase() })
    }
}

fn column_and_value(text: &str) -> Result<(String, String), &'static str> {
    let (column, value) =
        text.split_once('=').ok_or("it must be COLUMN=VALUE, such as State=Cancelled")?;
    Ok((column.into(), value.into()))
}

#[derive(Parser)]
#[command(no_binary_name = true, disable_help_flag = true)]
struct Saved {
    #[command(flatten)]
    options: ReadOptions,
}

impl ReadOptions {
    /// Reads options as a shell would split them.
    pub(super) fn parse(text: &str) -> Result<Self, String> {
        let words = shlex::split(text).ok_or("a quote is never closed")?;
        let first_line = |error: clap::Error| {
            error.to_string().lines().take(1).collect::<String>().replace("error: ", "")
        };
        Saved::try_parse_from(words).map(|saved| saved.options).map_err(first_line)
    }

    /// These options, and those of the mapping at `path` that they do not replace.
    pub(crate) fn or_saved(mut self, path: &Path) -> Result<Self, String> {
        let copy = FileCopy::new(File::open(path).map_err(|error| error.to_string())?, None)?;
        let saved = Self::parse(
            &io::read_to_string(copy.read_from(0)).map_err(|error| error.to_string())?,
        )?;
        let is_given = |saved: &Mapping| self.mapped.iter().any(|given| given.field == saved.field);
        let kept = Vec::from_iter(saved.mapped.into_iter().filter(|it| !is_given(it)));
        self.mapped.extend(kept);
        (self.encoding, self.decimal) =
            (self.encoding.or(saved.encoding), self.decimal.or(saved.decimal));
        if self.date_order.is_none() && self.date_format.is_none() {
            (self.date_order, self.date_format) = (saved.date_order, saved.date_format);
        }
        self.debit_words.extend(saved.debit_words);
        self.credit_words.extend(saved.credit_words);
        self.skipped.extend(saved.skipped);
        self.ignored.extend(saved.ignored);
        self.trust_commas |= saved.trust_commas;
        self.trust_quotes |= saved.trust_quotes;
        Ok(self)
    }

    /// Writes a mapping. It replaces an earlier mapping, but no other file.
    pub(crate) fn save(&self, path: &Path) -> io::Result<()> {
        let earlier =
            File::open(path).ok().filter(|file| file.metadata().is_ok_and(|it| it.len() > 0));
        let is_mapping = |file| {
            FileCopy::new(file, None)
                .is_ok_and(|it| it.early_lines().any(|it| it.text == FIRST_LINE))
        };
        if earlier.is_some_and(|file| !is_mapping(file)) {
            return Err(io::Error::other("it exists, and is no mapping"));
        }
        std::fs::write(path, self.text())
    }

    fn text(&self) -> String {
        let Self {
            mapped,
            encoding,
            decimal,
            date_order,
            date_format,
            debit_words,
            credit_words,
            skipped,
            ignored,
            trust_commas,
            trust_quotes,
        } = self;
        let word =
            |value: Option<clap::builder::PossibleValue>| value.map(|it| it.get_name().to_owned());
        let valued = [
            ("map", mapped.iter().map(|it| format!("{}={}", it.field, it.column)).collect()),
            ("encoding", Vec::from_iter(encoding.map(|it| it.name().to_owned()))),
            ("decimal", Vec::from_iter(word(decimal.and_then(|it| it.to_possible_value())))),
            ("date-order", Vec::from_iter(word(date_order.and_then(|it| it.to_possible_value())))),
            ("date-format", Vec::from_iter(date_format.clone())),
            ("debit-word", debit_words.clone()),
            ("credit-word", credit_words.clone()),
            ("skip", skipped.iter().map(|(column, value)| format!("{column}={value}")).collect()),
            ("ignore-column", ignored.clone()),
        ];
        let lines = valued
            .iter()
            .flat_map(|(name, values)| values.iter().map(move |value| flag(name, value)));
        let switches = [("--trust-commas", trust_commas), ("--trust-quotes", trust_quotes)];
        let switches =
            switches.into_iter().filter(|(_, is_on)| **is_on).map(|(name, _)| name.into());
        [FIRST_LINE.into()]
            .into_iter()
            .chain(lines)
            .chain(switches)
            .map(|line: String| line + "\n")
            .collect()
    }
}

/// An option as it has to be typed.
pub(super) fn flag(name: &str, value: &str) -> String {
    let separator = if value.starts_with('-') { '=' } else { ' ' };
    let is_plain = |c: char| c.is_alphanumeric() || "=-_./%".contains(c);
    match value.chars().all(is_plain) && !value.is_empty() {
        true => format!("--{name}{separator}{value}"),
        false => format!("--{name}{separator}'{}'", value.replace('\'', r"'\''")),
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn a_mapping_reads_as_it_was_saved(word in "[-aé#'\" $\\\\=]{0,6}") {
            let mut options = ReadOptions::parse("--map amount=#2 --decimal comma --date-order day-first --encoding latin1 --trust-quotes").unwrap();
            options.debit_words.push(word.clone());
            let again = ReadOptions::parse(&options.text()).unwrap();
            prop_assert_eq!((again.text(), &again.debit_words[0]), (options.text(), &word));
        }
    }
}
