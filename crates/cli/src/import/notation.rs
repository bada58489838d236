//! Deciding what an ambiguous number such as `1,234` means in one file.

use std::collections::BTreeSet;

use lockstep_client::Currency;

use crate::parse::numbers::{DecimalMark, ParsedNumber, plain_number};

/// What the unambiguous numbers of a file show: each `.` or `,` that they contain, paired with the
/// decimal mark of the number that contains it.
#[derive(Default)]
pub(super) struct MarkEvidence(BTreeSet<(char, DecimalMark)>);

impl MarkEvidence {
    pub(super) fn add(&mut self, text: &str) {
        if let ParsedNumber::Certain(_, Some(mark)) = ParsedNumber::of(text) {
            self.0.extend(['.', ','].into_iter().filter(|&c| text.contains(c)).map(|c| (c, mark)));
        }
    }

    /// Whether some number in the file can only be read with `mark` as its decimal mark.
    pub(super) fn shows(&self, mark: DecimalMark) -> bool {
        self.0.iter().any(|&(_, shown)| shown == mark)
    }

    /// The decimal mark, if the file shows one and no other.
    pub(super) fn only_mark(&self) -> Option<DecimalMark> {
        self.0.first().map(|&(_, mark)| mark).filter(|&mark| self.0.iter().all(|it| it.1 == mark))
    }

    /// The decimal mark of the ambiguous number `text`, if the file decides it.
    ///
    /// Some unambiguous number must contain the same character, and no number may use the other
    /// decimal mark. There is one exception to the first rule: in a comma-delimited file, a point
    /// is a decimal point by default.
    fn mark_for(&self, text: &str, delimiter: u8) -> Option<DecimalMark> {
        let sign = if text.contains('.') { '.' } else { ',' };
        let shown = self.0.iter().find(|&&(c, _)| c == sign).map(|&(_, mark)| mark);
        let mark = shown.or((sign == '.' && delimiter == b',').then_some(DecimalMark::Point))?;
        self.0.iter().all(|&(_, other)| other == mark).then_some(mark)
    }
}

/// Converts `text` to a plain number. Text that is not a number is passed on, so that the ledger's
/// parser gives the error. `evidence` costs a pass over the file, so it is called only for an
/// ambiguous number.
pub(super) fn read<'a>(
    text: &str,
    (given, delimiter): (Option<DecimalMark>, u8),
    evidence: impl FnOnce() -> &'a MarkEvidence,
) -> Result<String, String> {
    match (ParsedNumber::of(text), given) {
        (ParsedNumber::NotANumber, _) => Ok(text.into()),
        (_, Some(mark)) => plain_number(text, mark).ok_or("does not fit --decimal".into()),
        (ParsedNumber::Certain(number, _), None) => Ok(number),
        (ParsedNumber::Ambiguous(point, comma), None) => match evidence().mark_for(text, delimiter)
        {
            Some(DecimalMark::Point) => Ok(point),
            Some(DecimalMark::Comma) => Ok(comma),
            None => Err(format!(
                "is ambiguous: add --decimal point for {point}, or --decimal comma for {comma}"
            )),
        },
    }
}

/// Removes the leading zeros of a plain number, and the trailing zeros of its decimals.
pub(super) fn without_spare_zeros(number: &str) -> String {
    let (number, percent) = number.strip_suffix('%').map_or((number, ""), |rest| (rest, "%"));
    let (sign, number) = number.strip_prefix('-').map_or(("", number), |rest| ("-", rest));
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    format!("{sign}{}.{}{percent}", whole.trim_start_matches('0'), fraction.trim_end_matches('0'))
}

/// `text` without a currency's sign or code at either end.
pub(super) fn without_currency(text: &str) -> &str {
    let is_sign = |c| matches!(c, '$' | '¢'..='¥' | '\u{20a0}'..='\u{20cf}' | '(' | ')' | ' ');
    let is_code = |code: Option<&str>| code.is_some_and(is_currency_code);
    let end = text.len().saturating_sub(3);
    let text = if is_code(text.get(end..)) { &text[..end] } else { text };
    let text = if is_code(text.get(..3)) { &text[3..] } else { text };
    text.trim_matches(is_sign)
}

/// Whether `text` is an ISO 4217 code, in capitals.
pub(super) fn is_currency_code(text: &str) -> bool {
    text.len() == 3
        && text.bytes().all(|byte| byte.is_ascii_uppercase())
        && Currency::new(text, None).is_ok()
}
