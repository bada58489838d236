//! Exact decimal numbers.

use std::fmt;
use std::str::FromStr;

use ethnum::I256;
use serde::{Deserialize, Serialize};

use crate::Invalid;

/// The most decimal places that any number or currency may have.
pub(crate) const MAX_PLACES: u8 = 18;
/// How many *fine units* make a minor unit. Interest is kept in them until it is posted.
pub(crate) const FINE: u128 = 10u128.pow(MAX_PLACES as u32);

/// An exact decimal number, which keeps the places that it was written with.
///
/// Equality is by value: `1.5` equals `1.50`.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
#[serde(try_from = "(i128, u8)")]
// Padding would make it 32 bytes, in every update, account and posting.
#[repr(Rust, packed)]
pub struct Decimal {
    units: i128,
    places: u8,
}

impl Decimal {
    pub(crate) const fn new(units: i128, places: u8) -> Self {
        debug_assert!(places <= MAX_PLACES);
        Self { units, places }
    }

    /// The digits without the point: 525 for `5.25`. For a balance, these are minor units.
    pub fn units(self) -> i128 {
        self.units
    }

    /// How many digits follow the point.
    pub fn places(self) -> u8 {
        self.places
    }

    /// `self - held` as text, if the result is too low for a `Decimal`. Both have the same places.
    #[doc(hidden)]
    pub fn less_beyond_range(self, held: Self) -> Option<String> {
        let debt = self.units.unsigned_abs().checked_add(held.units.try_into().ok()?)?;
        let digits = (self.units < 0 && debt > i128::MAX as u128).then(|| debt.to_string())?;
        let (whole, fraction) = digits.split_at(digits.len() - usize::from(self.places));
        Some(format!("-{whole}{}{fraction}", if fraction.is_empty() { "" } else { "." }))
    }

    /// The number in units of `places` places, if it has no more than that and fits.
    #[inline]
    pub(crate) fn units_at(self, places: u8) -> Option<i128> {
        match places.checked_sub(self.places)? {
            0 => Some(self.units),
            padding => self.units.checked_mul(10i128.checked_pow(padding.into())?),
        }
    }

    /// The number in the fine units of a currency with this `scale`, which is always exact.
    pub(crate) fn fine_units(self, scale: u8) -> I256 {
        let padding = 10u128.pow((MAX_PLACES + scale - self.places).into());
        I256::from(self.units).wrapping_mul(padding.into())
    }

    /// The same as [`parse`](Self::parse), for a number that is not below zero.
    pub(crate) fn parse_size(field: &'static str, text: &str) -> Result<Self, Invalid> {
        let number = Self::parse(field, text)?;
        if number.units < 0 { Err(Invalid::new(field, text, "is negative")) } else { Ok(number) }
    }

    /// Reads `text`; an error calls it `field`.
    pub(crate) fn parse(field: &'static str, text: &str) -> Result<Self, Invalid> {
        let invalid = |problem: &str| Invalid::new(field, text, problem);
        let unsigned = text.strip_prefix(['-', '+']).unwrap_or(text);
        let (whole, fraction) = unsigned.split_once(['.']).unwrap_or((unsigned, ""));
        let digits = || whole.bytes().chain(fraction.bytes());
        if digits().next().is_none() || !digits().all(|byte| byte.is_ascii_digit()) {
            return Err(invalid("is not a plain decimal number, such as 1234.50"));
        }
        let places = u8::try_from(fraction.len())
            .ok()
            .filter(|&places| places <= MAX_PLACES)
            .ok_or_else(|| invalid(&format!("has more than {MAX_PLACES} decimal places")))?;
        let units = digits()
            .try_fold(0i128, |units, digit| {
                units.checked_mul(10)?.checked_add((digit - b'0').into())
            })
            .ok_or_else(|| invalid("is too large"))?;
        Ok(Self::new(if text.starts_with('-') { -units } else { units }, places))
    }
}

impl FromStr for Decimal {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        Self::parse("number", text)
    }
}

impl TryFrom<(i128, u8)> for Decimal {
    type Error = Invalid;

    /// The number with these [`units`](Self::units) and [`places`](Self::places).
    fn try_from((units, places): (i128, u8)) -> Result<Self, Invalid> {
        if places > MAX_PLACES {
            return Err(Invalid::new("places", &places.to_string(), "is too many"));
        }
        Ok(Self::new(units, places))
    }
}

impl PartialEq for Decimal {
    fn eq(&self, other: &Self) -> bool {
        let places = self.places.max(other.places);
        self.units_at(places) == other.units_at(places)
    }
}

impl Eq for Decimal {}

impl fmt::Display for Decimal {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        const ZEROS: &str = "000000000000000000";
        let (mut buffer, places) = (itoa::Buffer::new(), usize::from(self.places));
        let digits = buffer.format(self.units.unsigned_abs());
        let (whole, fraction) = digits.split_at(digits.len().saturating_sub(places));
        let pieces = [
            if self.units < 0 { "-" } else { "" },
            if whole.is_empty() { "0" } else { whole },
            if places > 0 { "." } else { "" },
            &ZEROS[..places - fraction.len()],
            fraction,
        ];
        pieces.into_iter().filter(|piece| !piece.is_empty()).try_for_each(|it| f.write_str(it))
    }
}
