mod words;

use std::ops::RangeInclusive;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use crate::{
    AccountName, Amount, Currency, Invalid, Leg, Legs, LockName, Overdraft, Period, Rate,
    Selection, UpdateId,
};

/// About what a leg and its posting take up, apart from the name.
const LEG_BYTES: usize = 128;
const LEASES: RangeInclusive<Duration> = Duration::from_millis(100)..=Duration::from_hours(24);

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
    /// Joins the queue for a lock.
    #[non_exhaustive]
    Lock {
        /// Which.
        lock: LockName,
        /// How long the request lasts, holding or waiting, unless it is renewed.
        lease: Duration,
    },
    /// Lets a request's lease begin again.
    #[non_exhaustive]
    Renew {
        /// The id of the request.
        request: UpdateId,
    },
    /// Gives a lock up, or stops waiting for it.
    #[non_exhaustive]
    Unlock {
        /// The id of the request.
        request: UpdateId,
    },
    /// Ends a request whose lease has run out. The replicas submit this themselves.
    #[non_exhaustive]
    Lapse {
        /// The id of the request.
        request: UpdateId,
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
        Ok(Self::Capture { hold: subject("hold", hold)?, amount })
    }

    /// Frees all of `hold`.
    pub fn release(hold: &str) -> Result<Self, Invalid> {
        Ok(Self::Release { hold: subject("hold", hold)? })
    }

    /// The expiry of `hold`, as it is read from the log. No replica takes it from a client.
    #[doc(hidden)]
    pub fn expire(hold: &str) -> Result<Self, Invalid> {
        Ok(Self::Expire { hold: subject("hold", hold)? })
    }

    /// Undoes the postings of the update with the id `of`.
    pub fn reverse(of: &str) -> Result<Self, Invalid> {
        Ok(Self::Reverse { of: subject("of", of)? })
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

    /// Asks for `lock`. The request is known by the id of its update.
    pub fn lock(lock: &str, lease: Duration) -> Result<Self, Invalid> {
        if !LEASES.contains(&lease) {
            return Err(Invalid::new("lease", &format!("{lease:?}"), "is not from 100ms to 24h"));
        }
        Ok(Self::Lock { lock: lock.parse()?, lease })
    }

    /// Keeps `request` alive for another lease.
    pub fn renew(request: &str) -> Result<Self, Invalid> {
        Ok(Self::Renew { request: subject("request", request)? })
    }

    /// Takes `request` out of its queue.
    pub fn unlock(request: &str) -> Result<Self, Invalid> {
        Ok(Self::Unlock { request: subject("request", request)? })
    }

    /// The lapse of `request`, as it is read from the log. No replica takes it from a client.
    #[doc(hidden)]
    pub fn lapse(request: &str) -> Result<Self, Invalid> {
        Ok(Self::Lapse { request: subject("request", request)? })
    }

    /// The accounts that it names.
    pub fn accounts(&self) -> impl Iterator<Item = &AccountName> {
        let (first, second, legs): (_, _, &[Leg]) = match self {
            Self::Open { account, .. }
            | Self::Deposit { account, .. }
            | Self::Withdraw { account, .. }
            | Self::Interest { account, .. }
            | Self::Overdraft { account, .. }
            | Self::Close { account } => (Some(account), None, &[]),
            Self::Transfer { account, to, .. } => (Some(account), Some(to), &[]),
            Self::Hold { account, to, .. } => (Some(account), to.as_ref(), &[]),
            Self::Transact { legs } => (None, None, legs),
            _ => (None, None, &[]),
        };
        first.into_iter().chain(second).chain(legs.iter().map(Leg::account))
    }

    /// The id of the earlier update that it is about: a hold, a request, or what is reversed.
    pub fn subject(&self) -> Option<&UpdateId> {
        match self {
            Self::Capture { hold: id, .. }
            | Self::Release { hold: id }
            | Self::Expire { hold: id }
            | Self::Reverse { of: id }
            | Self::Renew { request: id }
            | Self::Unlock { request: id }
            | Self::Lapse { request: id } => Some(id),
            _ => None,
        }
    }

    pub(crate) fn extra_bytes(&self) -> usize {
        let rest = match self {
            Self::Transact { legs } => legs.len() * LEG_BYTES,
            Self::InterestRun { period, accounts, .. } => {
                period.as_str().len() + accounts.prefix().len()
            }
            Self::Lock { lock, .. } => lock.as_str().len(),
            _ => self.subject().map_or(0, |id| id.as_str().len()),
        };
        rest + self.accounts().map(|name| name.as_str().len()).sum::<usize>()
    }
}

fn subject(field: &'static str, id: &str) -> Result<UpdateId, Invalid> {
    id.parse().map_err(|error: Invalid| error.in_field(field))
}

fn two_customers(account: &str, to: &str) -> Result<(AccountName, AccountName), Invalid> {
    let account = AccountName::of_customer(account)?;
    let to = AccountName::of_customer(to).map_err(|error| error.in_field("to"))?;
    if account == to {
        return Err(Invalid::new("to", to.as_str(), "is the payer, which cannot pay itself"));
    }
    Ok((account, to))
}
