//! Currencies and their codes.

use std::fmt;
use std::str::FromStr;

use ethnum::I256;
use serde::{Deserialize, Serialize};
use smol_str::{SmolStr, StrExt};

use super::decimal::MAX_PLACES;
use crate::{Decimal, Invalid, Rejection};

/// The name of a currency or other unit: 2 to 16 ASCII letters and digits, kept in upper case.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(try_from = "&str")]
pub struct CurrencyCode(SmolStr);

impl CurrencyCode {
    /// The code as text.
    pub fn as_str(&self) -> &str {
        &self.0
    }

    fn iso_scale(&self) -> Option<u8> {
        iso_currency::Currency::from_code(&self.0)?.exponent()?.try_into().ok()
    }
}

impl FromStr for CurrencyCode {
    type Err = Invalid;

    fn from_str(code: &str) -> Result<Self, Invalid> {
        let well_formed = (2..=16).contains(&code.len())
            && code.starts_with(|c: char| c.is_ascii_alphabetic())
            && code.bytes().all(|byte| byte.is_ascii_alphanumeric());
        if !well_formed {
            let problem = "must be a letter and then 1 to 15 letters or digits, such as USD";
            return Err(Invalid::new("currency", code, problem));
        }
        Ok(Self(code.to_ascii_uppercase_smolstr()))
    }
}

impl TryFrom<&str> for CurrencyCode {
    type Error = Invalid;

    fn try_from(code: &str) -> Result<Self, Invalid> {
        code.parse()
    }
}

impl fmt::Display for CurrencyCode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

/// A unit of account and its number of decimal places.
///
/// The scale is looked up once and then stored, so a revision of ISO 4217 cannot change old entries.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "(CurrencyCode, u8)")]
pub struct Currency {
    code: CurrencyCode,
    scale: u8,
}

impl Currency {
    /// An ISO 4217 currency, which needs no `scale`, or a unit of your own, which does.
    pub fn new(code: &str, scale: Option<u32>) -> Result<Self, Invalid> {
        let code: CurrencyCode = code.parse()?;
        match (code.iso_scale(), scale) {
            (Some(iso), Some(given)) if given != u32::from(iso) => {
                let problem = format!("is wrong: {code} has {iso} decimal places in ISO 4217");
                Err(Invalid::new("scale", &given.to_string(), problem))
            }
            (Some(scale), _) => Ok(Self { code, scale }),
            (None, Some(given)) => Self::with_scale(code, given),
            (None, None) => {
                let problem =
                    "has no decimal places in ISO 4217; for a unit of your own, give its scale";
                Err(Invalid::new("currency", code.as_str(), problem))
            }
        }
    }

    /// A currency whose scale is already settled, as on an existing account.
    #[doc(hidden)]
    pub fn with_scale(code: CurrencyCode, scale: u32) -> Result<Self, Invalid> {
        match u8::try_from(scale) {
            Ok(scale) if scale <= MAX_PLACES => Ok(Self { code, scale }),
            _ => Err(Invalid::new("scale", &scale.to_string(), format!("is above {MAX_PLACES}"))),
        }
    }

    /// Its name.
    pub fn code(&self) -> &CurrencyCode {
        &self.code
    }

    /// Its number of decimal places.
    pub fn scale(&self) -> u8 {
        self.scale
    }

    /// Checks that it is the currency that a client has insisted on, if any.
    #[inline]
    pub(crate) fn check_code(&self, given: Option<&CurrencyCode>) -> Result<(), Rejection> {
        match given.filter(|&given| *given != self.code) {
            Some(given) => Err(Rejection::CurrencyMismatch(given.clone(), self.code.clone())),
            None => Ok(()),
        }
    }

    #[inline]
    pub(crate) fn minor_units(&self, value: Decimal) -> Result<i128, Rejection> {
        if value.places() > self.scale {
            return Err(Rejection::TooManyPlaces(self.clone()));
        }
        let Some(units) = value.units_at(self.scale) else { return Err(Rejection::Overflow) };
        Ok(units)
    }

    /// The same as [`decimal`](Self::decimal), unless the number is beyond 128 bits.
    pub(crate) fn narrow(&self, minor_units: I256) -> Option<Decimal> {
        minor_units.try_into().ok().filter(|&units| units != i128::MIN).map(|it| self.decimal(it))
    }

    /// This many minor units, as a number with the currency's decimal places.
    pub fn decimal(&self, minor_units: i128) -> Decimal {
        Decimal::new(minor_units, self.scale)
    }
}

#[doc(hidden)]
impl TryFrom<(CurrencyCode, u8)> for Currency {
    type Error = Invalid;

    fn try_from((code, scale): (CurrencyCode, u8)) -> Result<Self, Invalid> {
        Self::with_scale(code, scale.into())
    }
}

impl fmt::Display for Currency {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.code.fmt(f)
    }
}
