//! The first pass over a file, which makes every check that does not need the ledger.

use lockstep_client::Operation;
use lockstep_ledger::check_visible;

use super::cell_boundaries;
use super::derived_ids::{FileHasher, IdPrefix};
use super::duplicate_ids::{DuplicateId, SeenIds};
use super::extra_columns::ExtraColumnCheck;
use super::rows::Row;
use super::sheet::Sheet;

pub(super) const MAX_PROBLEMS: usize = 10;
const FIRST_ACCOUNTS: usize = 3;

/// What the first pass has learnt about a valid file.
pub(crate) struct FileSummary {
    pub(crate) rows: u64,
    pub(crate) rows_with_ids: u64,
    /// The number, from 1, of the first row that has no id.
    pub(crate) first_without_id: Option<u64>,
    pub(crate) id_prefix: IdPrefix,
    /// The first few accounts that rows with no id post to.
    pub(super) first_accounts: Vec<String>,
    /// Whether an id, or the name of an account to be opened, has an invisible character. Such an
    /// id or account is allowed only if the ledger already has it.
    pub(crate) has_invisible_names: bool,
    /// The first row that is the same as an earlier one, id included.
    pub(crate) first_copy: Option<DuplicateId>,
}

/// Checks every row. The error lists the first few problems, one on each line. `label` is the value
/// of `--again`.
pub(crate) fn validate(sheet: &Sheet, label: Option<&str>) -> Result<FileSummary, String> {
    let cannot_write = |error| format!("cannot write in the temporary directory: {error}");
    let (mut hasher, mut extra_columns) =
        (FileHasher::new(&sheet.header, label), ExtraColumnCheck::new(&sheet.header));
    let (mut ids, mut problems) = (SeenIds::new().map_err(cannot_write)?, Vec::new());
    let (mut rows, mut rows_with_ids, mut first_without_id) = (0, 0, None);
    let (mut has_invisible_names, mut first_accounts) = (false, Vec::<String>::new());
    for record in sheet.records() {
        // After a record that cannot be parsed, there is no telling where the next record begins.
        let Ok(record) = record.map_err(|problem| problems.push(problem)) else { break };
        rows += 1;
        let row = cell_boundaries::check(sheet, &record).and_then(|()| Row::new(sheet, &record));
        match row.and_then(|row| Ok((row.update(|| "-".into())?, row))) {
            Ok((update, row)) => {
                let normalized_cells = row.normalized_cells();
                hasher.add(&row, &normalized_cells);
                extra_columns.add(&row);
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
                    ids.add(&row, &normalized_cells).map_err(cannot_write)?;
                }
            }
            Err(problem) => problems.push(problem),
        }
        if problems.len() == MAX_PROBLEMS {
            break;
        }
    }

    let duplicates = ids.duplicates(MAX_PROBLEMS).map_err(cannot_write)?;
    let (copies, clashes): (Vec<_>, Vec<_>) = duplicates.into_iter().partition(|it| it.is_copy);
    problems.extend(extra_columns.problems().take(MAX_PROBLEMS));
    problems.extend(clashes.iter().map(|DuplicateId { line, first_line, .. }| {
        format!("line {line} has the same id as line {first_line}; give each row its own")
    }));
    problems.truncate(MAX_PROBLEMS);
    if !problems.is_empty() {
        return Err(problems.join("\n"));
    }
    Ok(FileSummary {
        rows,
        rows_with_ids,
        first_without_id,
        id_prefix: hasher.id_prefix(),
        first_accounts,
        has_invisible_names,
        first_copy: copies.into_iter().next(),
    })
}
