//! The arguments that give an amount.

use clap::Args;
use lockstep_client::{Amount, Invalid};

use crate::parse::numbers::number_argument;

#[derive(Args)]
pub(crate) struct AmountArguments {
    /// Such as 1234.50, 1,234.50 or 1234,50
    #[arg(allow_negative_numbers = true, value_parser = number_argument)]
    amount: String,
    /// Refuse unless the account is in this currency
    #[arg(long, value_name = "CODE")]
    currency: Option<String>,
}

impl AmountArguments {
    pub(super) fn parse(&self) -> Result<Amount, Invalid> {
        Amount::parse(&self.amount, self.currency.as_deref().unwrap_or_default())
    }
}
