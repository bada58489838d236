//! Percentages.

use std::cmp::Ordering;
use std::fmt;
use std::str::FromStr;

use ethnum::I256;
use serde::{Deserialize, Serialize};

use crate::{Decimal, Invalid};

/// An exact percentage, from -100% up. It is written with its % sign: `1.25%`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Decimal")]
pub struct Rate(Decimal);

impl Rate {
    /// This share of `balance`, rounded half to even, or `None` if that is beyond 128 bits.
    pub(crate) fn of(self, balance: i128) -> Option<i128> {
        // Two 128-bit factors cannot overflow 256 bits.
        let product = I256::from(balance) * I256::from(self.0.units());
        let whole = I256::from(hundred_percent(self.0));
        let (floor, remainder) = (product.div_euclid(whole), product.rem_euclid(whole));
        let rounded = match (remainder + remainder).cmp(&whole) {
            Ordering::Less => floor,
            Ordering::Equal => floor + (floor & I256::ONE),
            Ordering::Greater => floor + I256::ONE,
        };
        rounded.try_into().ok()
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
