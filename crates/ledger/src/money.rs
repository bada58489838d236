//! Exact numbers, currencies, amounts and rates.

mod amount;
mod currency;
mod decimal;
mod rate;

pub use amount::Amount;
pub use currency::{Currency, CurrencyCode};
pub use decimal::Decimal;
pub use rate::Rate;
