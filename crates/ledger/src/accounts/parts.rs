//! The parts of a split, and what each comes to.

use std::fmt;
use std::ops::Deref;
use std::str::FromStr;

use ethnum::I256;
use serde::{Deserialize, Serialize};

use crate::money::{FINE, MAX_PLACES, apportion};
use crate::{AccountName, Currency, Decimal, Invalid, MAX_LEGS, Rate, Rejection};

/// A hundred percent, in the units in which shares are worked out.
const WHOLE: I256 = I256::new(100 * FINE as i128);

/// How much of a split one account gets. It is written `12.5%`, `0.30` or `rest`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Share {
    /// A percentage of the whole amount.
    Percent(Rate),
    /// A fixed sum.
    Fixed(Decimal),
    /// What the other parts leave.
    Rest,
}

impl FromStr for Share {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        if text.eq_ignore_ascii_case("rest") {
            return Ok(Self::Rest);
        }
        let share = match text.strip_suffix('%') {
            Some(number) => Decimal::parse_size("share", number.trim_end())
                .and_then(Rate::try_from)
                .map(Self::Percent),
            None => Decimal::parse_size("share", text).map(Self::Fixed),
        };
        let problem = if text.starts_with('-') {
            "is negative"
        } else {
            "is not a percentage such as 2.9%, a sum such as 0.30, or `rest`"
        };
        share.map_err(|_| Invalid::new("share", text, problem))
    }
}

impl fmt::Display for Share {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Percent(rate) => rate.fmt(f),
            Self::Fixed(sum) => sum.fmt(f),
            Self::Rest => f.write_str("rest"),
        }
    }
}

/// An account and its share of a split.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Part {
    account: AccountName,
    share: Share,
}

impl Part {
    /// Gives `account` this share.
    pub fn new(account: &str, share: Share) -> Result<Self, Invalid> {
        Ok(Self { account: AccountName::of_customer(account)?, share })
    }

    /// Who gets the money.
    pub fn account(&self) -> &AccountName {
        &self.account
    }

    /// How much.
    pub fn share(&self) -> Share {
        self.share
    }
}

/// The parts of a split. With the payer's, they make at most [`MAX_LEGS`] postings.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "Vec<Part>")]
pub struct Parts(Box<[Part]>);

impl Parts {
    /// Checks that they add up to `amount`, in whichever currency.
    pub(crate) fn check_sum(&self, amount: Decimal) -> Result<(), Invalid> {
        let exact = self.exact(amount.fine_units(0), |sum| Some(sum.fine_units(0)));
        let problem = match self.has_rest() {
            true => "is less than its parts",
            false => {
                "is not the sum of its parts; change them, or give one account the share `rest`"
            }
        };
        exact.map(drop).ok_or_else(|| Invalid::new("amount", &amount.to_string(), problem))
    }

    /// What each gets of this many minor `units`. A percentage is rounded down. The odd units go to the
    /// rest if there is one, and else to the largest remainders.
    pub(crate) fn shares(&self, units: i128, currency: &Currency) -> Result<Vec<i128>, Rejection> {
        for part in self.iter() {
            if let Share::Fixed(sum) = part.share {
                currency.minor_units(sum)?;
            }
        }
        let exact = self.exact(units.into(), |sum| sum.units_at(currency.scale()).map(I256::from));
        let exact = exact.ok_or_else(|| Rejection::Unbalanced(currency.code().clone()))?;
        let Some(rest) = self.iter().position(|part| part.share == Share::Rest) else {
            return Ok(apportion(units, &exact, WHOLE));
        };
        let mut shares = Vec::from_iter(exact.iter().map(|share| (share / WHOLE).as_i128()));
        shares[rest] = units - shares.iter().sum::<i128>();
        Ok(shares)
    }

    /// Each share of `total` times [`WHOLE`], with zero for the rest, unless they do not add up. A total is
    /// below 2^187, so no product wraps.
    fn exact(&self, total: I256, fixed: impl Fn(Decimal) -> Option<I256>) -> Option<Vec<I256>> {
        let mut left = total * WHOLE;
        let share = |part: &Part| {
            let share = match part.share {
                Share::Percent(rate) => {
                    total
                        * Some(I256::from(rate.in_places(MAX_PLACES)?))
                            .filter(|it| it.abs() <= WHOLE)?
                }
                Share::Fixed(sum) => fixed(sum)? * WHOLE,
                Share::Rest => I256::ZERO,
            };
            (I256::ZERO..=left).contains(&share).then(|| left -= share).map(|()| share)
        };
        let shares = self.iter().map(share).collect::<Option<_>>()?;
        (left == 0 || self.has_rest()).then_some(shares)
    }

    fn has_rest(&self) -> bool {
        self.iter().any(|part| part.share == Share::Rest)
    }
}

impl TryFrom<Vec<Part>> for Parts {
    type Error = Invalid;

    fn try_from(parts: Vec<Part>) -> Result<Self, Invalid> {
        if !(1..MAX_LEGS).contains(&parts.len()) {
            let problem = format!("is not from 1 to {}", MAX_LEGS - 1);
            return Err(Invalid::new("parts", &parts.len().to_string(), problem));
        }
        match parts.iter().filter(|part| part.share == Share::Rest).nth(1) {
            Some(_) => Err(Invalid::new("share", "rest", "is given twice")),
            None => Ok(Self(parts.into())),
        }
    }
}

impl Deref for Parts {
    type Target = [Part];

    fn deref(&self) -> &[Part] {
        &self.0
    }
}
