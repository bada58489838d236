//! Percentages.

use std::fmt;
use std::str::FromStr;

use ethnum::I256;
use serde::{Deserialize, Serialize};

use super::divide_half_even;
use crate::{Decimal, Invalid};

/// An exact percentage, from -100% up. It is written with its % sign: `1.25%`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Decimal")]
pub struct Rate(Decimal);

impl Rate {
    pub(crate) const ZERO: Self = Self(Decimal::new(0, 0));

    /// This share of `balance`, rounded half to even, or `None` if that is beyond 128 bits.
    pub(crate) fn of(self, balance: i128) -> Option<i128> {
        // Two 128-bit factors cannot overflow 256 bits.
        let product = I256::from(balance) * I256::from(self.0.units());
        divide_half_even(product, hundred_percent(self.0).unsigned_abs()).try_into().ok()
    }

    /// The number before its % sign.
    pub(crate) fn percent(self) -> Decimal {
        self.0
    }

    /// That number in units of so many decimal `places`, if that is exact and fits.
    pub(crate) fn in_places(self, places: u8) -> Option<i128> {
        let Some(spare) = self.0.places().checked_sub(places) else {
            return self.0.units_at(places);
        };
        let (units, step) = (self.0.units(), 10i128.pow(spare.into()));
        (units % step == 0).then_some(units / step)
    }
}

fn hundred_percent(percent: Decimal) -> i128 {
    100 * 10i128.pow(percent.places().into())
}

impl FromStr for Rate {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let Some(percent) = text.strip_suffix('%') else {
            let problem = "is ambiguous without a % sign: write 1% for one percent";
            return Err(Invalid::new("rate", text, problem));
        };
        Decimal::parse("rate", percent.trim_end())?.try_into()
    }
}

impl TryFrom<Decimal> for Rate {
    type Error = Invalid;

    fn try_from(percent: Decimal) -> Result<Self, Invalid> {
        if percent.units() < -hundred_percent(percent) {
            let problem = "would take more than the whole balance";
            return Err(Invalid::new("rate", &format!("{percent}%"), problem));
        }
        Ok(Self(percent))
    }
}

impl fmt::Display for Rate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}%", self.0)
    }
}
