//! The tags of an account or of an update, and the rows by which tagged accounts are found.

use std::fmt;
use std::ops::Deref;

use serde::{Deserialize, Serialize};

use crate::rows::{Letter, Row};
use crate::{AccountName, Invalid, Tag};

/// The most tags that an account or an update may have.
pub const MAX_TAGS: usize = 16;

/// Up to [`MAX_TAGS`] tags, in the order of their keys. No key is there twice.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Vec<Tag>")]
pub struct Tags(Vec<Tag>);

impl Tags {
    pub(crate) const NONE: &Self = &Self(Vec::new());

    /// These tags with `changes` in place of those with the same keys, unless that makes too many.
    pub(crate) fn with(&self, changes: &Self) -> Option<Self> {
        let kept = self.iter().filter(|old| changes.iter().all(|new| new.key() != old.key()));
        let new = changes.iter().filter(|new| !new.value().is_empty());
        Vec::from_iter(kept.chain(new).cloned()).try_into().ok()
    }

    /// About how much memory they take.
    pub(crate) fn bytes(&self) -> usize {
        self.iter().map(|tag| size_of::<Tag>() + tag.as_str().len()).sum()
    }
}

impl TryFrom<Vec<Tag>> for Tags {
    type Error = Invalid;

    fn try_from(mut tags: Vec<Tag>) -> Result<Self, Invalid> {
        if tags.len() > MAX_TAGS {
            let problem = format!("is more than {MAX_TAGS}");
            return Err(Invalid::new("tags", &tags.len().to_string(), problem));
        }
        tags.sort_by(|a, b| a.key().cmp(b.key()));
        match tags.windows(2).find(|pair| pair[0].key() == pair[1].key()) {
            Some(pair) => Err(Invalid::new("tag", pair[0].key(), "is given twice")),
            None => Ok(Self(tags)),
        }
    }
}

impl Deref for Tags {
    type Target = [Tag];

    fn deref(&self) -> &[Tag] {
        &self.0
    }
}

impl fmt::Display for Tags {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&Vec::from_iter(self.iter().map(Tag::as_str)).join(", "))
    }
}

/// The row by which an account is found under one of its tags.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Tagged;

impl Row for Tagged {
    const LETTER: Letter = Letter::Tagged;
    type Key = (Tag, AccountName);
}
