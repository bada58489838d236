//! What can be set on an account beside its overdraft: a freeze, a ceiling and tags.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::{Account, AccountName, Decimal, Invalid, Rejection, Tags};

/// Which postings an account refuses.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Freeze {
    /// No money may leave it.
    Debits,
    /// No money may come in.
    Credits,
    /// Neither.
    Both,
}

impl Freeze {
    /// Its name: `debits`, `credits` or `both`.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Debits => "debits",
            Self::Credits => "credits",
            Self::Both => "both",
        }
    }

    /// What is frozen if `earlier` was frozen before.
    pub(crate) fn on_top_of(self, earlier: Option<Self>) -> Self {
        if earlier.is_none_or(|earlier| earlier == self) { self } else { Self::Both }
    }
}

impl FromStr for Freeze {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let found =
            [Self::Debits, Self::Credits, Self::Both].into_iter().find(|it| it.as_str() == text);
        found.ok_or_else(|| Invalid::new("side", text, "is none of debits, credits, both"))
    }
}

/// The words that follow "frozen for".
impl fmt::Display for Freeze {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(if *self == Self::Both { "debits and credits" } else { self.as_str() })
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Settings {
    pub(crate) freeze: Option<Freeze>,
    /// In minor units.
    pub(crate) ceiling: Option<i128>,
    pub(crate) tags: Tags,
}

impl Settings {
    /// About how much memory they take.
    pub(super) fn bytes(&self) -> usize {
        size_of::<Self>() + self.tags.bytes()
    }
}

impl Account {
    /// Which postings it refuses, if it is frozen.
    pub fn freeze(&self) -> Option<Freeze> {
        self.settings.as_ref()?.freeze
    }

    /// The highest balance to which payments may take it, if there is one.
    pub fn ceiling(&self) -> Option<Decimal> {
        Some(self.currency().decimal(self.settings.as_ref()?.ceiling?))
    }

    /// Its tags.
    pub fn tags(&self) -> &Tags {
        self.settings.as_ref().map_or(Tags::NONE, |settings| &settings.tags)
    }

    pub(crate) fn change_settings(&mut self, change: impl FnOnce(&mut Settings)) {
        change(self.settings.get_or_insert_default());
        self.settings.take_if(|settings| **settings == Settings::default());
    }

    /// Checks that no freeze stops a posting of this `amount`.
    #[inline]
    pub(crate) fn check_freeze(&self, name: &AccountName, amount: i128) -> Result<(), Rejection> {
        match self.freeze() {
            Some(Freeze::Debits) if amount > 0 => Ok(()),
            Some(Freeze::Credits) if amount < 0 => Ok(()),
            Some(freeze) if amount != 0 => Err(Rejection::AccountFrozen(name.clone(), freeze)),
            _ => Ok(()),
        }
    }

    /// Checks that the balance may rise to `balance`.
    #[inline]
    pub(crate) fn check_ceiling(&self, name: &AccountName, balance: i128) -> Result<(), Rejection> {
        match self.ceiling().filter(|ceiling| balance > ceiling.units()) {
            Some(ceiling) => {
                Err(Rejection::AboveCeiling(name.clone(), ceiling, self.currency().code().clone()))
            }
            None => Ok(()),
        }
    }

    /// Checks that it may be paid this many `units`.
    #[inline]
    pub(crate) fn check_credit(&self, name: &AccountName, units: i128) -> Result<(), Rejection> {
        self.check_freeze(name, units)?;
        self.check_ceiling(name, self.minor_units.saturating_add(units))
    }
}
