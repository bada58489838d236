//! Updates in either of their two forms.

use std::borrow::Cow;

use crate::{PackedTransfers, Update};

/// With fewer transfers, packing saves too little.
const LEAST_PACKED: usize = 16;

/// Some updates, in their order.
#[doc(hidden)]
#[allow(clippy::exhaustive_enums)]
#[derive(Clone, Debug)]
pub enum UpdateList {
    Listed(Vec<Update>),
    Packed(Box<PackedTransfers>),
}

impl UpdateList {
    /// `updates`, packed if that is possible and worth it.
    pub fn pack(updates: &[Update]) -> Option<PackedTransfers> {
        Some(updates).filter(|it| it.len() >= LEAST_PACKED).and_then(PackedTransfers::of)
    }

    pub fn len(&self) -> usize {
        match self {
            Self::Listed(updates) => updates.len(),
            Self::Packed(packed) => packed.len(),
        }
    }

    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// The updates unless they are packed. Packed transfers ask for no more than a plain payment does.
    pub fn listed(&self) -> &[Update] {
        if let Self::Listed(updates) = self { updates } else { &[] }
    }

    /// All the updates.
    pub fn unpacked(&self) -> Cow<'_, [Update]> {
        match self {
            Self::Listed(updates) => updates.into(),
            Self::Packed(packed) => packed.updates().collect(),
        }
    }

    /// The update at a place, which must have one.
    pub fn get(&self, place: usize) -> Cow<'_, Update> {
        match self {
            Self::Listed(updates) => Cow::Borrowed(&updates[place]),
            Self::Packed(packed) => Cow::Owned(packed.update(place)),
        }
    }

    pub fn into_vec(self) -> Vec<Update> {
        match self {
            Self::Listed(updates) => updates,
            Self::Packed(packed) => packed.updates().collect(),
        }
    }
}

impl From<Vec<Update>> for UpdateList {
    fn from(updates: Vec<Update>) -> Self {
        Self::Listed(updates)
    }
}

impl From<PackedTransfers> for UpdateList {
    fn from(packed: PackedTransfers) -> Self {
        Self::Packed(packed.into())
    }
}
