//! The checks and changes that several operations share.

use crate::accounts::Settings;
use crate::accounts::postings::{check_payment, movement};
use crate::interest::PlanNumber;
use crate::operations::{Applied, Context, Stop};
use crate::tags::Tagged;
use crate::{Account, AccountName, Amount, Date, Effect, Ledger, Rejection, StoredPosting, Tags};

impl Ledger {
    /// An open account that is not one of the ledger's own.
    pub(crate) fn customer(&self, name: &AccountName) -> Result<&Account, Stop> {
        if name.is_counter_account() {
            return Err(Rejection::AccountNotAllowed(name.clone()).into());
        }
        self.usable(name)
    }

    /// Any open account.
    pub(crate) fn usable(&self, name: &AccountName) -> Result<&Account, Stop> {
        match self.accounts.get(name)? {
            Some(account) if !account.is_closed => Ok(account),
            Some(_) => Err(Rejection::AccountClosed(name.clone()).into()),
            None => Err(Rejection::NoSuchAccount(name.clone()).into()),
        }
    }

    /// The other side of a payment to or from `account`: the customer `other`, or else `@cash`.
    pub(crate) fn counterparty(
        &self,
        (name, account): (&AccountName, &Account),
        other: Option<&AccountName>,
    ) -> Result<&Account, Stop> {
        let code = account.currency().code();
        let Some(other) = other else { return self.usable(&AccountName::cash(code)) };
        match self.customer(other)? {
            found if found.currency() != account.currency() => {
                Err(Rejection::CurrencyMismatch(code.clone(), found.currency().code().clone())
                    .into())
            }
            _ if other == name => Err(Rejection::AccountNotAllowed(other.clone()).into()),
            found => Ok(found),
        }
    }

    /// Pays the customer `to`, or else `@cash`.
    pub(crate) fn pay(
        &mut self,
        from: &AccountName,
        to: Option<&AccountName>,
        amount: &Amount,
        context: Context,
    ) -> Applied {
        let payer = self.customer(from)?;
        let payee = self.counterparty((from, payer), to)?;
        let units = amount.minor_units(payer.currency())?;
        if !context.is_forced {
            check_payment((from, payer), to.map(|to| (to, payee)), units)?;
        }
        self.post(movement(payer, payee, units)?, context.date)
    }

    /// Gives each account the balance of its last posting, under this value date. This cannot
    /// fail, so it is an operation's last step.
    pub(crate) fn post(&mut self, effect: Effect<StoredPosting>, date: Date) -> Applied {
        effect.postings.iter().for_each(|posting| self.post_one(posting, date));
        Ok(effect)
    }

    /// The same as [`post`](Self::post), for one posting of a task.
    #[inline]
    pub(crate) fn post_one(&mut self, posting: &StoredPosting, date: Date) {
        self.accounts.post(posting, (date, PlanNumber::NONE));
    }

    /// Changes an account that the operation has already found.
    pub(crate) fn change(&mut self, name: &AccountName, change: impl FnOnce(&mut Account)) {
        if let Some(account) = self.accounts.get_mut(name) {
            change(account);
        }
    }

    /// Changes the settings of an account that the operation has already found.
    pub(crate) fn change_settings(
        &mut self,
        name: &AccountName,
        change: impl FnOnce(&mut Settings),
    ) {
        self.accounts.resize(name, |account| account.change_settings(change));
    }

    /// Gives an account that the operation has already found these tags, in place of all that it has.
    pub(crate) fn set_tags(&mut self, name: &AccountName, tags: Tags) {
        let old = self.account(name.as_str()).map(Account::tags).cloned().unwrap_or_default();
        for key in old.iter().filter(|tag| !tags.contains(tag)).map(|it| (it.clone(), name.clone()))
        {
            self.tagged.load(key.clone(), Some(Tagged));
            self.tagged.remove(&key);
        }
        for new in tags.iter().filter(|tag| !old.contains(tag)) {
            self.tagged.set((new.clone(), name.clone()), Tagged);
        }
        self.change_settings(name, |settings| settings.tags = tags);
    }
}
