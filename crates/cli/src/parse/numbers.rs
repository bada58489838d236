//! Numbers as people write them: `1,234.50`, `1.234,50`, `1 234,5`, `1'234.50`, `1,23,456`.

use clap::ValueEnum;

/// The characters that may separate groups of digits. So may whichever of `.` and `,` is not the
/// decimal mark.
const GROUP_MARKS: [char; 6] = [' ', '\u{a0}', '\u{202f}', '\u{2009}', '\'', '’'];

/// The character before the decimals.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, ValueEnum)]
pub(crate) enum DecimalMark {
    Point,
    Comma,
}

/// The numbers that a text can mean. Each is a plain number: it has no group separators, and a
/// point as its decimal mark. A `%` at the end is kept.
#[derive(Debug, PartialEq, Eq)]
pub(crate) enum ParsedNumber {
    /// The text can only mean this number. The mark is given if only that decimal mark fits the
    /// text.
    Certain(String, Option<DecimalMark>),
    /// The text means the first number if the decimal mark is a point, and the second if it is a
    /// comma.
    Ambiguous(String, String),
    NotANumber,
}

impl ParsedNumber {
    pub(crate) fn of(text: &str) -> Self {
        match [DecimalMark::Point, DecimalMark::Comma].map(|mark| plain_number(text, mark)) {
            [Some(point), Some(comma)] if point == comma => Self::Certain(point, None),
            [Some(point), Some(comma)] => Self::Ambiguous(point, comma),
            [Some(point), None] => Self::Certain(point, Some(DecimalMark::Point)),
            [None, Some(comma)] => Self::Certain(comma, Some(DecimalMark::Comma)),
            [None, None] => Self::NotANumber,
        }
    }
}

/// Converts a command-line argument to a plain number. Text that is not a number is passed on, so
/// that the ledger's parser gives the error.
pub(crate) fn number_argument(text: &str) -> Result<String, String> {
    match ParsedNumber::of(text) {
        ParsedNumber::Certain(number, _) => Ok(number),
        ParsedNumber::Ambiguous(point, _) if text.contains('.') => Ok(point),
        ParsedNumber::Ambiguous(point, comma) => {
            Err(format!("it is ambiguous: write {point} or {comma}"))
        }
        ParsedNumber::NotANumber => Ok(text.trim().into()),
    }
}

/// Converts `text` to a plain number, if it is a valid number with `mark` as its decimal mark.
pub(crate) fn plain_number(text: &str, mark: DecimalMark) -> Option<String> {
    let (decimal, other) = if mark == DecimalMark::Point { ('.', ',') } else { (',', '.') };
    let text = text.trim();
    let (text, percent) = text.strip_suffix('%').map_or((text, ""), |rest| (rest.trim_end(), "%"));
    let (sign, text) = match text.strip_prefix(['-', '−']) {
        Some(rest) => ("-", rest),
        None => ("", text.strip_prefix('+').unwrap_or(text)),
    };
    let (whole, fraction) = text.split_once(decimal).unwrap_or((text, ""));
    let separator = whole.chars().find(|&c| c == other || GROUP_MARKS.contains(&c));
    let groups: Vec<_> = whole.split(|c| Some(c) == separator).collect();
    let is_grouped_well = match groups[..] {
        [first, ref middle @ .., last] => {
            let all_of = |size| {
                (1..=size).contains(&first.len()) && middle.iter().all(|it| it.len() == size)
            };
            last.len() == 3 && !first.starts_with('0') && (all_of(3) || all_of(2))
        }
        _ => true,
    };
    let (whole, point) = (groups.concat(), if fraction.is_empty() { "" } else { "." });
    let digits = [&whole, fraction].concat();
    let is_number = !digits.is_empty() && digits.bytes().all(|byte| byte.is_ascii_digit());
    (is_number && is_grouped_well).then(|| format!("{sign}{whole}{point}{fraction}{percent}"))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn a_typed_number_is_read_or_refused_and_never_guessed() {
        for (text, number) in [
            ("1,234.50", "1234.50"),
            ("1.234,50", "1234.50"),
            ("1\u{a0}234,5", "1234.5"),
            ("1'234.50", "1234.50"),
            ("12,34,567", "1234567"),
            ("1.234.567", "1234567"),
            ("0,125", "0.125"),
            ("1234,567", "1234.567"),
            ("1.234", "1.234"),
            (" −1,5 % ", "-1.5%"),
        ] {
            assert_eq!(number_argument(text).as_deref(), Ok(number), "{text}");
        }
        assert_eq!(number_argument("1,234").unwrap_err(), "it is ambiguous: write 1234 or 1.234");
        for text in ["1,23.5", "12 34", "1,234 567", "1.2.3", "1e3", "$5", "(5)", "5-", ".", ""] {
            assert_eq!(ParsedNumber::of(text), ParsedNumber::NotANumber, "{text}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn however_a_number_is_written_it_is_never_taken_for_another(
            whole in "0|[1-9][0-9]{0,9}",
            fraction in "[0-9]{0,4}",
            marks in "\\.[, ']?|,[. ']?",
        ) {
            let (decimal, group) = marks.split_at(1);
            let groups = whole.as_bytes().rchunks(3).rev().map(|group| str::from_utf8(group).unwrap());
            let with = |whole: &str, mark| [whole, &fraction].join(mark).trim_end_matches(mark).to_owned();
            let (text, meant) = (with(&groups.collect::<Vec<_>>().join(group), decimal), with(&whole, "."));
            match ParsedNumber::of(&text) {
                ParsedNumber::Certain(number, _) => prop_assert_eq!(number, meant),
                ParsedNumber::Ambiguous(point, comma) => prop_assert_eq!(if decimal == "." { point } else { comma }, meant),
                ParsedNumber::NotANumber => prop_assert!(false, "{text} was not read"),
            }
        }
    }
}
