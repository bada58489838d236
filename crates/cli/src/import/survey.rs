//! The pass that checks all that a file can show by itself.

use lockstep_client::Operation;
use lockstep_ledger::check_visible;

use super::extras::Extras;
use super::fingerprint::{Fingerprint, IdPrefix};
use super::repeats::{IdNotes, Repeat};
use super::rows::Row;
use super::shape;
use super::sheet::Sheet;

pub(super) const MAX_PROBLEMS: usize = 10;
const FIRST_ACCOUNTS: usize = 3;

/// What is known of a file that is in order.
pub(crate) struct Survey {
    pub(crate) rows: u64,
    pub(crate) rows_with_ids: u64,
    /// The number, from 1, of the first row that has no id.
    pub(crate) first_without_id: Option<u64>,
    pub(crate) id_prefix: IdPrefix,
    /// The first few accounts that rows with no id post to.
    pub(super) first_accounts: Vec<String>,
    /// Whether an id or a new account has an invisible character, so that it must exist already.
    pub(crate) has_invisible_names: bool,
    /// The first row that is the same as an earlier one, id included.
    pub(crate) first_copy: Option<Repeat>,
}

/// Reads every row, or says what is wrong with the first few that are bad.
pub(crate) fn survey(sheet: &Sheet, label: Option<&str>) -> Result<Survey, String> {
    let no_room = |error| format!("cannot write in the temporary directory: {error}");
    let (mut fingerprint, mut extras) =
        (Fingerprint::new(&sheet.header, label), Extras::new(&sheet.header));
    let (mut ids, mut problems) = (IdNotes::new().map_err(no_room)?, Vec::new());
    let (mut rows, mut rows_with_ids, mut first_without_id) = (0, 0, None);
    let (mut has_invisible_names, mut first_accounts) = (false, Vec::<String>::new());
    for record in sheet.records() {
        // Where one record cannot be made out, no later one can be trusted to begin.
        let Ok(record) = record.map_err(|problem| problems.push(problem)) else { break };
        rows += 1;
        let row = shape::check(sheet, &record).and_then(|()| Row::new(sheet, &record));
        match row.and_then(|row| Ok((row.update(|| "-".into())?, row))) {
            Ok((update, row)) => {
                let essence = row.essence();
                fingerprint.add(&row, &essence);
                extras.see(&row);
                let opens = matches!(update.operation, Operation::Open { .. });
                has_invisible_names |= check_visible("id", row.cell("id")).is_err()
                    || (opens && check_visible("account", row.cell("account")).is_err());
                if row.cell("id").is_empty() {
                    first_without_id.get_or_insert(rows);
                    let is_new = || !first_accounts.iter().any(|it| it == row.cell("account"));
                    if !opens && first_accounts.len() < FIRST_ACCOUNTS && is_new() {
                        first_accounts.push(row.cell("account").into());
                    }
                } else {
                    rows_with_ids += 1;
                    ids.add(&row, &essence).map_err(no_room)?;
                }
            }
            Err(problem) => problems.push(problem),
        }
        if problems.len() == MAX_PROBLEMS {
            break;
        }
    }

    let repeats = ids.repeats(MAX_PROBLEMS).map_err(no_room)?;
    let (copies, clashes): (Vec<_>, Vec<_>) = repeats.into_iter().partition(|it| it.is_copy);
    problems.extend(extras.problems().take(MAX_PROBLEMS));
    problems.extend(clashes.iter().map(|Repeat { line, first_line, .. }| {
        format!("line {line} has the same id as line {first_line}; give each row its own")
    }));
    problems.truncate(MAX_PROBLEMS);
    if !problems.is_empty() {
        return Err(problems.join("\n"));
    }
    Ok(Survey {
        rows,
        rows_with_ids,
        first_without_id,
        id_prefix: fingerprint.id_prefix(),
        first_accounts,
        has_invisible_names,
        first_copy: copies.into_iter().next(),
    })
}
