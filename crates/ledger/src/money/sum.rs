//! A sum of many balances.

use std::fmt;
use std::str::FromStr;

use ethnum::I256;

use super::MAX_PLACES;
use crate::{Decimal, Invalid};

/// An exact sum of balances. Unlike a balance, it may be beyond 128 bits.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sum {
    units: I256,
    places: u8,
}

impl Sum {
    pub(crate) fn new(units: I256, places: u8) -> Self {
        Self { units, places }
    }

    /// The same number, unless it is beyond 128 bits.
    pub fn to_decimal(self) -> Option<Decimal> {
        Some(Decimal::new(self.units.try_into().ok()?, self.places))
    }
}

impl FromStr for Sum {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let (whole, fraction) = text.split_once('.').unwrap_or((text, ""));
        let places = u8::try_from(fraction.len()).ok().filter(|&places| places <= MAX_PLACES);
        let sum = format!("{whole}{fraction}").parse().ok().zip(places);
        let sum = sum.map(|(units, places)| Self { units, places });
        sum.filter(|sum| sum.to_string() == text)
            .ok_or_else(|| Invalid::new("sum", text, "is not a plain decimal number"))
    }
}

impl fmt::Display for Sum {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let places = usize::from(self.places);
        let digits = format!("{:0>1$}", self.units.unsigned_abs().to_string(), places + 1);
        let (whole, fraction) = digits.split_at(digits.len() - places);
        let [sign, point] = [(self.units < 0, "-"), (places > 0, ".")]
            .map(|(is_needed, text)| if is_needed { text } else { "" });
        write!(f, "{sign}{whole}{point}{fraction}")
    }
}
