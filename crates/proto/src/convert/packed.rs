//! Packed transfers as a message, and back. The cells are shared, and not copied.

use lockstep_ledger::{Invalid, InvalidTransfer, PackedTransfers, TextColumn};

use super::{optional, text};
use crate::pb;

impl TryFrom<pb::PackedTransfers> for PackedTransfers {
    type Error = InvalidTransfer;

    fn try_from(packed: pb::PackedTransfers) -> Result<Self, InvalidTransfer> {
        let pb::PackedTransfers { ids, accounts, to, amounts, scale, currency } = packed;
        let missing = || Invalid::new("scale", "", "is missing; give 2 if the amounts are cents");
        let scale = scale.ok_or_else(missing)?.try_into().unwrap_or(u8::MAX);
        let accounts = (column("account", accounts)?, column("to", to)?);
        Self::new(column("id", ids)?, accounts, (&amounts, scale), optional(&currency)?)
    }
}

impl From<&PackedTransfers> for pb::PackedTransfers {
    fn from(packed: &PackedTransfers) -> Self {
        let [ids, accounts, to] = packed.columns().map(|column| {
            let (prefix, width, cells) = column.parts();
            let (width, uuids) =
                (width.unwrap_or(0).try_into().unwrap_or(u32::MAX), width.is_none());
            Some(pb::TextColumn { prefix: prefix.into(), width, cells: cells.clone(), uuids })
        });
        let (scale, currency) = packed.unit();
        Self {
            ids,
            accounts,
            to,
            amounts: packed.amounts().collect(),
            scale: Some(scale.into()),
            currency: text(currency),
        }
    }
}

fn column(field: &'static str, column: Option<pb::TextColumn>) -> Result<TextColumn, Invalid> {
    let pb::TextColumn { prefix, width, cells, uuids } = column.unwrap_or_default();
    match (uuids, width) {
        (false, _) => Ok(TextColumn::of_cells(&prefix, width as usize, cells)),
        (true, 0) => Ok(TextColumn::of_uuids(&prefix, cells)),
        (true, _) => {
            Err(Invalid::new(field, &prefix, "has cells that are UUIDs, and so can have no width"))
        }
    }
}
