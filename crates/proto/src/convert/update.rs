//! An update as a message, and back.

#[cfg(test)]
mod tests;

use lockstep_ledger::{Fence, Invalid, Update};

use super::operation::{inner, read, wire};
use super::{optional, read_tags, text, write_tags};
use crate::pb;
use crate::pb::update::Operation as Wire;

impl TryFrom<&pb::Update> for Update {
    type Error = Invalid;

    fn try_from(update: &pb::Update) -> Result<Self, Invalid> {
        let id = update.id.parse()?;
        let mut plain = Self::new(id, read(update.operation.as_ref())?);
        (plain.memo, plain.fence) = (update.memo.parse()?, Fence::new(update.fence));
        let Some(Wire::Extended(extended)) = &update.operation else { return Ok(plain) };
        let pb::Extended { date, force, tags, .. } = &**extended;
        plain.with_date(optional(date)?)?.with_force(*force)?.with_tags(read_tags(tags)?)
    }
}

impl From<&Update> for pb::Update {
    fn from(update: &Update) -> Self {
        let mut operation = wire(&update.operation);
        if update.is_extended() {
            let (date, force, tags) =
                (text(update.date()), update.is_forced(), write_tags(update.tags()));
            operation = Wire::Extended(
                pb::Extended { date, force, tags, operation: inner(operation) }.into(),
            );
        }
        Self {
            id: update.id.as_str().into(),
            memo: update.memo.as_str().into(),
            operation: Some(operation),
            fence: update.fence.map_or(0, Fence::get),
        }
    }
}
