//! Exact numbers, currencies, amounts and rates.

mod amount;
mod currency;
mod decimal;
mod rate;
mod shares;
mod sum;
mod wide;

pub use amount::Amount;
pub use currency::{Currency, CurrencyCode};
pub use decimal::Decimal;
pub(crate) use decimal::{FINE, MAX_PLACES};
pub use rate::Rate;
pub(crate) use shares::apportion;
pub use sum::Sum;
pub(crate) use wide::{Wide, divide_half_even};
