use std::fmt;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::{
    AccountName, Amount, Currency, Invalid, Leg, Legs, Overdraft, Period, Rate, Selection, UpdateId,
};

/// About what a leg and its posting take up, apart from the name.
const LEG_BYTES: usize = 128;

/// A change to the books.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub enum Operation {
    /// Opens an empty account.
    #[non_exhaustive]
    Open {
        /// Its name.
        account: AccountName,
        /// What it is kept in.
        currency: Currency,
        /// How far below zero it may go.
        overdraft: Overdraft,
    },
    /// Brings money into the ledger.
    #[non_exhaustive]
    Deposit {
        /// Who gets it.
        account: AccountName,
        /// How much.
        amount: Amount,
    },
    /// Takes money out of the ledger.
    #[non_exhaustive]
    Withdraw {
        /// Who pays.
        account: AccountName,
        /// How much.
        amount: Amount,
    },
    /// Moves money between two accounts of one currency.
    #[non_exhaustive]
    Transfer {
        /// Who pays.
        account: AccountName,
        /// Who gets it.
        to: AccountName,
        /// How much.
        amount: Amount,
    },
    /// Pays a share of the balance as it stands at this place in the order, rounded half to even.
    /// An overdrawn account gets nothing.
    #[non_exhaustive]
    Interest {
        /// Who gets it.
        account: AccountName,
        /// The share.
        rate: Rate,
    },
    /// Makes several postings, which must cancel in each currency, as one.
    #[non_exhaustive]
    Transact {
        /// The postings.
        legs: Legs,
    },
    /// Sets money aside.
    #[non_exhaustive]
    Hold {
        /// Whose it is.
        account: AccountName,
        /// Who is to get it. With none, a capture takes it out of the ledger.
        to: Option<AccountName>,
        /// How much.
        amount: Amount,
        /// How long the hold lasts from its entry's time. With none, until it is ended.
        expires_in: Option<Duration>,
    },
    /// Ends a hold by paying it.
    #[non_exhaustive]
    Capture {
        /// The id of the hold.
        hold: UpdateId,
        /// How much of it, if not all.
        amount: Option<Amount>,
    },
    /// Ends a hold, and pays nothing.
    #[non_exhaustive]
    Release {
        /// The id of the hold.
        hold: UpdateId,
    },
    /// Ends a hold whose time is up. The replicas submit this themselves.
    #[non_exhaustive]
    Expire {
        /// The id of the hold.
        hold: UpdateId,
    },
    /// Posts the opposite of an earlier update, which can be done once.
    #[non_exhaustive]
    Reverse {
        /// The id of that update.
        of: UpdateId,
    },
    /// Pays interest on many accounts.
    #[non_exhaustive]
    InterestRun {
        /// No account is paid twice for one period.
        period: Period,
        /// Who gets it.
        accounts: Selection,
        /// The share.
        rate: Rate,
    },
    /// Changes an account's limit.
    #[non_exhaustive]
    Overdraft {
        /// Whose.
        account: AccountName,
        /// How far below zero it may go from now on.
        overdraft: Overdraft,
    },
    /// Closes an account that is empty and in no open hold. Its name and its history stay.
    #[non_exhaustive]
    Close {
        /// Which.
        account: AccountName,
    },
}

impl Operation {
    /// Opens `account`. The `overdraft` is a limit, `unlimited`, or empty for none.
    pub fn open(account: &str, currency: Currency, overdraft: &str) -> Result<Self, Invalid> {
        let overdraft = Overdraft::parse(overdraft, &currency)?;
        Ok(Self::Open { account: AccountName::of_customer(account)?, currency, overdraft })
    }

    /// Puts `amount` into `account`.
    pub fn deposit(account: &str, amount: Amount) -> Result<Self, Invalid> {
        Ok(Self::Deposit { account: AccountName::of_customer(account)?, amount })
    }

    /// Takes `amount` out of `account`.
    pub fn withdraw(account: &str, amount: Amount) -> Result<Self, Invalid> {
        Ok(Self::Withdraw { account: AccountName::of_customer(account)?, amount })
    }

    /// Moves `amount` from `account` to `to`.
    pub fn transfer(account: &str, to: &str, amount: Amount) -> Result<Self, Invalid> {
        let (account, to) = two_customers(account, to)?;
        Ok(Self::Transfer { account, to, amount })
    }

    /// Pays `rate` on `account`.
    pub fn interest(account: &str, rate: Rate) -> Result<Self, Invalid> {
        Ok(Self::Interest { account: AccountName::of_customer(account)?, rate })
    }

    /// Posts all of `legs` or none.
    pub fn transact(legs: impl IntoIterator<Item = Leg>) -> Result<Self, Invalid> {
        Ok(Self::Transact { legs: Vec::from_iter(legs).try_into()? })
    }

    /// Sets `amount` aside in `account`, for the account `to` or else for a withdrawal. The hold is
    /// known by the id of its update.
    pub fn hold(
        account: &str,
        to: Option<&str>,
        amount: Amount,
        expires_in: Option<Duration>,
    ) -> Result<Self, Invalid> {
        if let Some(span) = expires_in.filter(|span| span.as_millis() == 0) {
            return Err(Invalid::new("expires_in", &format!("{span:?}"), "is under a millisecond"));
        }
        let (account, to) = match to {
            Some(to) => two_customers(account, to).map(|(account, to)| (account, Some(to)))?,
            None => (AccountName::of_customer(account)?, None),
        };
        Ok(Self::Hold { account, to, amount, expires_in })
    }

    /// Pays `amount` of `hold`, or all of it, and frees the rest.
    pub fn capture(hold: &str, amount: Option<Amount>) -> Result<Self, Invalid> {
        Ok(Self::Capture { hold: hold.parse()?, amount })
    }

    /// Frees all of `hold`.
    pub fn release(hold: &str) -> Result<Self, Invalid> {
        Ok(Self::Release { hold: hold.parse()? })
    }

    /// The expiry of `hold`, as it is read from the log. No replica takes it from a client.
    pub fn expire(hold: &str) -> Result<Self, Invalid> {
        Ok(Self::Expire { hold: hold.parse()? })
    }

    /// Undoes the postings of the update with the id `of`.
    pub fn reverse(of: &str) -> Result<Self, Invalid> {
        Ok(Self::Reverse { of: of.parse()? })
    }

    /// Pays `rate` on all of `accounts`, unless some of them may have been paid for `period`.
    pub fn interest_run(period: &str, accounts: Selection, rate: Rate) -> Result<Self, Invalid> {
        Ok(Self::InterestRun { period: period.parse()?, accounts, rate })
    }

    /// Gives `account` a new limit: an amount, `unlimited`, or empty for none.
    pub fn overdraft(account: &str, overdraft: &str) -> Result<Self, Invalid> {
        let account = AccountName::of_customer(account)?;
        Ok(Self::Overdraft { account, overdraft: overdraft.parse()? })
    }

    /// Closes `account`.
    pub fn close(account: &str) -> Result<Self, Invalid> {
        Ok(Self::Close { account: AccountName::of_customer(account)? })
    }

    pub(crate) fn extra_bytes(&self) -> usize {
        let of = |name: &AccountName| name.as_str().len();
        match self {
            Self::Open { account, .. }
            | Self::Deposit { account, .. }
            | Self::Withdraw { account, .. }
            | Self::Interest { account, .. }
            | Self::Hold { account, to: None, .. }
            | Self::Overdraft { account, .. }
            | Self::Close { account } => of(account),
            Self::Transfer { account, to, .. } | Self::Hold { account, to: Some(to), .. } => {
                of(account) + of(to)
            }
            Self::Transact { legs } => legs.iter().map(|leg| LEG_BYTES + of(leg.account())).sum(),
            Self::Capture { hold: id, .. }
            | Self::Release { hold: id }
            | Self::Expire { hold: id }
            | Self::Reverse { of: id } => id.as_str().len(),
            Self::InterestRun { period, accounts, .. } => {
                period.as_str().len() + accounts.prefix().len()
            }
        }
    }
}

fn two_customers(account: &str, to: &str) -> Result<(AccountName, AccountName), Invalid> {
    let (account, to) = (AccountName::of_customer(account)?, AccountName::of_customer(to)?);
    if account == to {
        return Err(Invalid::new("account", to.as_str(), "cannot transfer to itself"));
    }
    Ok((account, to))
}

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
        }
    }
}
