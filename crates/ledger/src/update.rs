use std::fmt;

use serde::{Deserialize, Serialize};

use crate::{AccountName, Amount, Currency, Invalid, Memo, Overdraft, Rate, UpdateId};

/// What a client submits: an operation under an idempotency key.
///
/// Two updates are equal if they mean the same: `5` and `5.00` are one amount.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Update {
    /// However often this id is submitted, it takes effect once.
    pub id: UpdateId,
    /// What to do.
    pub operation: Operation,
    /// A note for people. It is part of the update's content.
    pub memo: Memo,
}

impl Update {
    /// An update with no memo.
    pub fn new(id: UpdateId, operation: Operation) -> Self {
        Self { id, operation, memo: Memo::default() }
    }

    /// The same update with this memo.
    #[must_use]
    pub fn with_memo(self, memo: Memo) -> Self {
        Self { memo, ..self }
    }

    /// The length of its id, its memo and its accounts' names, which is most of its size.
    pub fn text_bytes(&self) -> usize {
        let names = match &self.operation {
            Operation::Transfer { account, to, .. } => account.as_str().len() + to.as_str().len(),
            Operation::Open { account, .. }
            | Operation::Deposit { account, .. }
            | Operation::Withdraw { account, .. }
            | Operation::Interest { account, .. } => account.as_str().len(),
        };
        self.id.as_str().len() + self.memo.as_str().len() + names
    }
}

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
        if account == to && !to.is_empty() {
            return Err(Invalid::new("account", to, "cannot transfer to itself"));
        }
        let (account, to) = (AccountName::of_customer(account)?, AccountName::of_customer(to)?);
        Ok(Self::Transfer { account, to, amount })
    }

    /// Pays `rate` on `account`.
    pub fn interest(account: &str, rate: Rate) -> Result<Self, Invalid> {
        Ok(Self::Interest { account: AccountName::of_customer(account)?, rate })
    }

    /// The operation's name, as on the command line: `open`, `deposit` and so on.
    pub fn kind(&self) -> &'static str {
        match self {
            Self::Open { .. } => "open",
            Self::Deposit { .. } => "deposit",
            Self::Withdraw { .. } => "withdraw",
            Self::Transfer { .. } => "transfer",
            Self::Interest { .. } => "interest",
        }
    }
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
        }
    }
}
