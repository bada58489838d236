//! Opening an account, changing its terms, and closing it.

use super::Outcome;
use crate::{Account, AccountName, Currency, Effect, Ledger, Overdraft, Rejection};

impl Ledger {
    pub(super) fn open(
        &mut self,
        name: &AccountName,
        currency: &Currency,
        overdraft: Overdraft,
    ) -> Outcome {
        if name.is_counter_account() {
            return Err(Rejection::AccountNotAllowed(name.clone()));
        }
        match self.accounts.get(name.as_str()).map(Account::is_closed) {
            Some(true) => return Err(Rejection::AccountClosed(name.clone())),
            Some(false) => return Err(Rejection::AccountExists(name.clone())),
            None => {}
        }
        let (cash, overdraft) =
            (AccountName::cash(currency.code()), overdraft.in_currency(currency)?);
        match self.accounts.get(cash.as_str()).map(Account::currency) {
            Some(known) if known != currency => {
                return Err(Rejection::ScaleMismatch(known.clone()));
            }
            Some(_) => {}
            None => {
                for counter in [cash, AccountName::interest(currency.code())] {
                    self.accounts.open(counter, currency.clone(), Overdraft::UNLIMITED);
                }
            }
        }
        self.accounts.open(name.clone(), currency.clone(), overdraft);
        Ok(Effect::default())
    }

    pub(super) fn set_overdraft(&mut self, name: &AccountName, overdraft: Overdraft) -> Outcome {
        let account = self.customer(name)?;
        let overdraft = overdraft.in_currency(account.currency())?;
        if !account.is_within(overdraft, account.minor_units, account.held_units) {
            return Err(Rejection::OverdraftInUse(name.clone()));
        }
        self.change(name, |account| account.overdraft = overdraft);
        Ok(Effect::default())
    }

    pub(super) fn close(&mut self, name: &AccountName) -> Outcome {
        let account = self.customer(name)?;
        if account.minor_units != 0 || account.open_holds > 0 {
            return Err(Rejection::AccountNotEmpty(name.clone()));
        }
        self.change(name, |account| account.is_closed = true);
        Ok(Effect::default())
    }
}
