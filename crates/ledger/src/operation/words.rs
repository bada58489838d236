//! An operation, as people read it.

use std::fmt;

use crate::{Leg, Operation};

impl fmt::Display for Operation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Open { account, currency, overdraft } => {
                write!(f, "open {account} in {currency}")?;
                match overdraft.limit() {
                    Some(limit) if limit.units() == 0 => Ok(()),
                    _ => write!(f, ", overdraft {overdraft}"),
                }
            }
            Self::Deposit { account, amount } => write!(f, "deposit {amount} to {account}"),
            Self::Withdraw { account, amount } => write!(f, "withdraw {amount} from {account}"),
            Self::Transfer { account, to, amount } => {
                write!(f, "transfer {amount} from {account} to {to}")
            }
            Self::Interest { account, rate } => write!(f, "interest of {rate} on {account}"),
            Self::Transact { legs } => {
                let legs: Vec<_> = legs.iter().map(Leg::to_string).collect();
                write!(f, "transact {}", legs.join(", "))
            }
            Self::Hold { account, to, amount, expires_in } => {
                write!(f, "hold {amount} of {account}")?;
                to.iter().try_for_each(|to| write!(f, " for {to}"))?;
                let span = expires_in.map(humantime::format_duration);
                span.iter().try_for_each(|span| write!(f, ", expiring in {span}"))
            }
            Self::Capture { hold, amount: None } => write!(f, "capture hold {hold}"),
            Self::Capture { hold, amount: Some(part) } => {
                write!(f, "capture {part} of hold {hold}")
            }
            Self::Release { hold } => write!(f, "release hold {hold}"),
            Self::Expire { hold } => write!(f, "expiry of hold {hold}"),
            Self::Reverse { of } => write!(f, "reverse {of}"),
            Self::InterestRun { period, accounts, rate } => {
                write!(f, "interest of {rate} for {period} on {accounts}")
            }
            Self::Overdraft { account, overdraft } => {
                write!(f, "set the overdraft of {account} to {overdraft}")
            }
            Self::Close { account } => write!(f, "close {account}"),
            Self::Lock { lock, lease } => {
                write!(
                    f,
                    "request lock {lock} with a lease of {}",
                    humantime::format_duration(*lease)
                )
            }
            Self::Renew { request } => write!(f, "renew the lease of {request}"),
            Self::Unlock { request } => write!(f, "release lock request {request}"),
            Self::Lapse { request } => write!(f, "lapse of lock request {request}"),
        }
    }
}
