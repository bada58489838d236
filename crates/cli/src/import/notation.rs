//! Settling what `1,234` means in one file.

use std::collections::BTreeSet;

use lockstep_client::Currency;

use crate::parse::numbers::{DecimalMark, ParsedNumber, plain_number};

/// Each of `.` and `,` that the file uses beyond doubt, with the decimal mark that this shows.
#[derive(Default)]
pub(super) struct MarkEvidence(BTreeSet<(char, DecimalMark)>);

impl MarkEvidence {
    pub(super) fn add(&mut self, text: &str) {
        if let ParsedNumber::Certain(_, Some(mark)) = ParsedNumber::of(text) {
            self.0.extend(['.', ','].into_iter().filter(|&c| text.contains(c)).map(|c| (c, mark)));
        }
    }

    /// Whether some number shows that the file has `mark` before its decimals.
    pub(super) fn shows(&self, mark: DecimalMark) -> bool {
        self.0.iter().any(|&(_, shown)| shown == mark)
    }

    /// Another number must use the same character in the same way, and none may follow the other
    /// notation. Only between commas is a point a decimal point until something speaks against it.
    fn mark_for(&self, text: &str, delimiter: u8) -> Option<DecimalMark> {
        let sign = if text.contains('.') { '.' } else { ',' };
        let shown = self.0.iter().find(|&&(c, _)| c == sign).map(|&(_, mark)| mark);
        let mark = shown.or((sign == '.' && delimiter == b',').then_some(DecimalMark::Point))?;
        self.0.iter().all(|&(_, other)| other == mark).then_some(mark)
    }
}

/// `text` as a plain number. What is no number at all is left for the ledger to name. `evidence`
/// costs a pass over the file, and is asked for only if it is needed.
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

/// A plain number without the zeros that change nothing.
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
