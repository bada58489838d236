//! What a plan pays and charges, from some date on.

use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use crate::{Compounding, DayCount, Decimal, Invalid, Rate};

/// The most tiers that terms may have.
pub const MAX_TIERS: usize = 16;
/// With these two limits on a rate, a year's interest on any balance fits in 256 bits.
pub(super) const RATE_PLACES: u8 = 10;
const MAX_PERCENT: i64 = 1000;

/// A plan's yearly rates, and its conventions.
///
/// ```
/// # use lockstep_ledger::{Compounding, Invalid, Terms};
/// let terms = Terms::new("5.25%".parse()?)?
///     .with_tiers(["2500=5.5%".parse()?], false)?
///     .with_compounding(Compounding::Daily);
/// # Ok::<_, Invalid>(())
/// ```
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(try_from = "StoredTerms")]
pub struct Terms {
    rate: Rate,
    overdraft_rate: Rate,
    tiers: Box<[Tier]>,
    is_banded: bool,
    day_count: DayCount,
    compounding: Compounding,
}

type StoredTerms = (Rate, Rate, Vec<Tier>, bool, DayCount, Compounding);

/// A rate that holds above an amount. It is written as `2500=5.5%`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Tier {
    above: Decimal,
    rate: Rate,
}

impl Terms {
    /// Terms that pay `rate` a year on a balance above zero, and charge nothing on one below. They
    /// count days by `act/365`, and compound monthly.
    pub fn new(rate: Rate) -> Result<Self, Invalid> {
        check_rate("rate", rate)?;
        let (overdraft_rate, tiers, is_banded) = (Rate::ZERO, Box::default(), false);
        let (day_count, compounding) = Default::default();
        Ok(Self { rate, overdraft_rate, tiers, is_banded, day_count, compounding })
    }

    /// The same terms, which charge this rate a year on a balance below zero.
    pub fn with_overdraft_rate(self, overdraft_rate: Rate) -> Result<Self, Invalid> {
        check_rate("overdraft_rate", overdraft_rate).map(|()| Self { overdraft_rate, ..self })
    }

    /// The same terms with these tiers, whose amounts must rise. A tier's rate is for the whole
    /// balance, or if `is_banded` for the part above its amount alone.
    pub fn with_tiers(
        self,
        tiers: impl IntoIterator<Item = Tier>,
        is_banded: bool,
    ) -> Result<Self, Invalid> {
        let tiers = Box::from_iter(tiers);
        if tiers.len() > MAX_TIERS {
            let problem = format!("is too many: terms may have {MAX_TIERS}");
            return Err(Invalid::new("tiers", &tiers.len().to_string(), problem));
        }
        if is_banded && tiers.is_empty() {
            return Err(Invalid::new("banded", "true", "has no meaning without a tier"));
        }
        let mut below = Decimal::new(0, 0);
        for tier in &tiers {
            check_rate("tier", tier.rate)?;
            if tier.above.fine_units(0) <= below.fine_units(0) {
                let problem = match below.units() {
                    0 => "must have an amount above zero".into(),
                    _ => format!("is out of order: its amount must be above {below}"),
                };
                return Err(Invalid::new("tier", &tier.to_string(), problem));
            }
            below = tier.above;
        }
        Ok(Self { tiers, is_banded, ..self })
    }

    /// The same terms with this day count.
    #[must_use]
    pub fn with_day_count(self, day_count: DayCount) -> Self {
        Self { day_count, ..self }
    }

    /// The same terms with this way of compounding.
    #[must_use]
    pub fn with_compounding(self, compounding: Compounding) -> Self {
        Self { compounding, ..self }
    }

    /// The rate for a balance above zero, up to the first tier.
    pub fn rate(&self) -> Rate {
        self.rate
    }

    /// The rate for a balance below zero.
    pub fn overdraft_rate(&self) -> Rate {
        self.overdraft_rate
    }

    /// The tiers, the lowest first.
    pub fn tiers(&self) -> &[Tier] {
        &self.tiers
    }

    /// Whether a tier's rate is only for the part of the balance above its amount.
    pub fn is_banded(&self) -> bool {
        self.is_banded
    }

    /// What share of a year a day is.
    pub fn day_count(&self) -> DayCount {
        self.day_count
    }

    /// When interest joins the balance.
    pub fn compounding(&self) -> Compounding {
        self.compounding
    }
}

fn check_rate(field: &'static str, rate: Rate) -> Result<(), Invalid> {
    let limit = Decimal::new(MAX_PERCENT.into(), 0);
    let problem = match rate.percent() {
        percent if percent.fine_units(0) > limit.fine_units(0) => {
            format!("is above {MAX_PERCENT}% a year")
        }
        _ if rate.in_places(RATE_PLACES).is_none() => {
            format!("has more than {RATE_PLACES} decimal places")
        }
        _ => return Ok(()),
    };
    Err(Invalid::new(field, &rate.to_string(), problem))
}

#[doc(hidden)]
impl TryFrom<StoredTerms> for Terms {
    type Error = Invalid;

    fn try_from(stored: StoredTerms) -> Result<Self, Invalid> {
        let (rate, overdraft_rate, tiers, is_banded, day_count, compounding) = stored;
        let terms = Self::new(rate)?.with_overdraft_rate(overdraft_rate)?;
        Ok(Self { day_count, compounding, ..terms.with_tiers(tiers, is_banded)? })
    }
}

impl fmt::Display for Terms {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} a year", self.rate)?;
        let what = if self.is_banded { "on the part above" } else { "above" };
        self.tiers
            .iter()
            .try_for_each(|tier| write!(f, ", {} {what} {}", tier.rate, tier.above))?;
        if self.overdraft_rate != Rate::ZERO {
            write!(f, ", {} on an overdraft", self.overdraft_rate)?;
        }
        write!(f, ", {}, compounded {}", self.day_count, self.compounding)
    }
}

impl Tier {
    /// The tier in which `rate` holds above the amount `above`.
    pub fn new(above: &str, rate: &str) -> Result<Self, Invalid> {
        let rate = rate.parse().map_err(|error: Invalid| error.in_field("tier"))?;
        Ok(Self { above: Decimal::parse("tier", above)?, rate })
    }

    /// The amount above which it holds, in the account's own currency.
    pub fn above(&self) -> Decimal {
        self.above
    }

    /// Its yearly rate.
    pub fn rate(&self) -> Rate {
        self.rate
    }
}

impl FromStr for Tier {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let unreadable = || Invalid::new("tier", text, "is not AMOUNT=RATE, such as 2500=5.5%");
        let (above, rate) = text.split_once('=').ok_or_else(unreadable)?;
        Self::new(above, rate)
    }
}

impl fmt::Display for Tier {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}={}", self.above, self.rate)
    }
}
