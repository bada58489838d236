use std::collections::BTreeMap;
use std::ops::Bound;

use ethnum::I256;
use serde::{Deserialize, Serialize};
use smallvec::smallvec;

use crate::{
    Account, AccountName, Amount, Currency, CurrencyCode, Operation, Outcome, Overdraft, Posting,
    Rate, Rejection,
};

/// Every account and its balance.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Ledger {
    accounts: BTreeMap<AccountName, Account>,
}

impl Ledger {
    /// Applies `operation` whole, or rejects it and changes nothing.
    pub fn apply(&mut self, operation: &Operation) -> Outcome {
        match operation {
            Operation::Open { account, currency, overdraft } => {
                self.open(account, currency, *overdraft)
            }
            Operation::Deposit { account, amount } => self.deposit(account, amount),
            Operation::Withdraw { account, amount } => self.withdraw(account, amount),
            Operation::Transfer { account, to, amount } => self.transfer(account, to, amount),
            Operation::Interest { account, rate } => self.pay_interest(account, *rate),
        }
    }

    /// The account with this name.
    pub fn account(&self, name: &str) -> Option<&Account> {
        self.accounts.get(name)
    }

    /// The accounts whose names sort after `name`, in byte order. `""` gives them all.
    pub fn accounts_after(&self, name: &str) -> impl Iterator<Item = (&AccountName, &Account)> {
        self.accounts.range::<str, _>((Bound::Excluded(name), Bound::Unbounded))
    }

    /// How many accounts there are, the ledger's own included.
    pub fn account_count(&self) -> usize {
        self.accounts.len()
    }

    /// A currency whose balances do not sum to zero. In sound books there is none.
    pub fn unbalanced_currency(&self) -> Option<&CurrencyCode> {
        let mut sums = BTreeMap::<_, I256>::new();
        for account in self.accounts.values() {
            *sums.entry(account.currency().code()).or_default() += I256::from(account.minor_units);
        }
        sums.into_iter().find(|&(_, sum)| sum != I256::ZERO).map(|(code, _)| code)
    }

    fn open(&mut self, name: &AccountName, currency: &Currency, overdraft: Overdraft) -> Outcome {
        if name.is_counter_account() {
            return Err(Rejection::AccountNotAllowed(name.clone()));
        }
        if self.accounts.contains_key(name) {
            return Err(Rejection::AccountExists(name.clone()));
        }
        let cash = AccountName::cash(currency.code());
        match self.accounts.get(&cash).map(Account::currency) {
            Some(known) if known != currency => {
                return Err(Rejection::ScaleMismatch(known.clone()));
            }
            Some(_) => {}
            None => {
                let counter = Account::empty(currency.clone(), Overdraft::UNLIMITED);
                self.accounts.insert(cash, counter.clone());
                self.accounts.insert(AccountName::interest(currency.code()), counter);
            }
        }
        self.accounts.insert(name.clone(), Account::empty(currency.clone(), overdraft));
        Ok(smallvec![])
    }

    fn deposit(&mut self, name: &AccountName, amount: &Amount) -> Outcome {
        let currency = self.customer(name)?.currency();
        self.post(&AccountName::cash(currency.code()), name, amount.minor_units(currency)?)
    }

    fn withdraw(&mut self, name: &AccountName, amount: &Amount) -> Outcome {
        let currency = self.customer(name)?.currency();
        self.post(name, &AccountName::cash(currency.code()), amount.minor_units(currency)?)
    }

    fn transfer(&mut self, from: &AccountName, to: &AccountName, amount: &Amount) -> Outcome {
        let (currency, other) = (self.customer(from)?.currency(), self.customer(to)?.currency());
        if currency != other {
            return Err(Rejection::CurrencyMismatch(currency.code().clone(), other.code().clone()));
        }
        if from == to {
            return Err(Rejection::AccountNotAllowed(to.clone()));
        }
        self.post(from, to, amount.minor_units(currency)?)
    }

    fn pay_interest(&mut self, name: &AccountName, rate: Rate) -> Outcome {
        let account = self.customer(name)?;
        let interest = rate.of(account.minor_units.max(0)).ok_or(Rejection::Overflow)?;
        self.post(&AccountName::interest(account.currency().code()), name, interest)
    }

    /// Moves `minor_units` between two accounts of one currency. No balance changes anywhere else.
    fn post(&mut self, from: &AccountName, to: &AccountName, minor_units: i128) -> Outcome {
        let (payer, payee) = (self.existing(from)?, self.existing(to)?);
        let currency = payer.currency().clone();
        if let Some(available) = payer.available().filter(|&available| available < minor_units) {
            return Err(Rejection::InsufficientFunds {
                account: from.clone(),
                available: currency.decimal(available),
                currency: currency.code().clone(),
            });
        }
        let side = |name: &AccountName, account: &Account, change: Option<i128>| {
            let change = change?;
            // Leaving out the lowest value lets every balance be negated and read back from text.
            let balance =
                account.minor_units.checked_add(change).filter(|&sum| sum != i128::MIN)?;
            let (amount, balance) = (currency.decimal(change), currency.decimal(balance));
            Some(Posting::new(name.clone(), currency.code().clone(), amount, balance))
        };
        let debit = side(from, payer, minor_units.checked_neg()).ok_or(Rejection::Overflow)?;
        let credit = side(to, payee, Some(minor_units)).ok_or(Rejection::Overflow)?;
        for posting in [&debit, &credit] {
            if let Some(account) = self.accounts.get_mut(&posting.account) {
                account.minor_units = posting.balance.units();
            }
        }
        Ok(smallvec![debit, credit])
    }

    fn customer(&self, name: &AccountName) -> Result<&Account, Rejection> {
        if name.is_counter_account() {
            return Err(Rejection::AccountNotAllowed(name.clone()));
        }
        self.existing(name)
    }

    fn existing(&self, name: &AccountName) -> Result<&Account, Rejection> {
        self.accounts.get(name).ok_or_else(|| Rejection::NoSuchAccount(name.clone()))
    }
}
