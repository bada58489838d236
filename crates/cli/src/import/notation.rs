//! Settling what `1,234` means in one file.

use std::collections::BTreeSet;

use crate::numbers::{Mark, Reading, plain};

/// Each of `.` and `,` that the file uses beyond doubt, with the decimal mark that this shows.
#[derive(Default)]
pub(super) struct Evidence(BTreeSet<(char, Mark)>);

impl Evidence {
    pub(super) fn see(&mut self, text: &str) {
        if let Reading::Certain(_, Some(mark)) = Reading::of(text) {
            self.0.extend(['.', ','].into_iter().filter(|&c| text.contains(c)).map(|c| (c, mark)));
        }
    }

    /// Another number must use the same character in the same way, and none may follow the other
    /// notation. Only between commas is a point a decimal point until something speaks against it.
    fn mark_for(&self, text: &str, delimiter: u8) -> Option<Mark> {
        let sign = if text.contains('.') { '.' } else { ',' };
        let shown = self.0.iter().find(|&&(c, _)| c == sign).map(|&(_, mark)| mark);
        let mark = shown.or((sign == '.' && delimiter == b',').then_some(Mark::Point))?;
        self.0.iter().all(|&(_, other)| other == mark).then_some(mark)
    }
}

/// `text` as a plain number. What is no number at all is left for the ledger to name. `evidence`
/// costs a pass over the file, and is asked for only if it is needed.
pub(super) fn read<'a>(
    text: &str,
    (given, delimiter): (Option<Mark>, u8),
    evidence: impl FnOnce() -> &'a Evidence,
) -> Result<String, String> {
    match (Reading::of(text), given) {
        (Reading::NoNumber, _) => Ok(text.into()),
        (_, Some(mark)) => plain(text, mark).ok_or("does not fit --decimal".into()),
        (Reading::Certain(number, _), None) => Ok(number),
        (Reading::Ambiguous(point, comma), None) => match evidence().mark_for(text, delimiter) {
            Some(Mark::Point) => Ok(point),
            Some(Mark::Comma) => Ok(comma),
            None => Err(format!(
                "is ambiguous: add --decimal point for {point}, or --decimal comma for {comma}"
            )),
        },
    }
}
