//! The checks and changes that several operations share.

use crate::accounts::postings::{check_funds, movement};
use crate::interest::PlanNumber;
use crate::operations::{Applied, Stop};
use crate::{
    Account, AccountName, Amount, Date, Effect, Hold, Ledger, Rejection, StoredPosting, UpdateId,
};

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

    /// Pays the customer `to`, or else `@cash`, if `from` has the funds.
    pub(crate) fn pay(
        &mut self,
        from: &AccountName,
        to: Option<&AccountName>,
        amount: &Amount,
        date: Date,
    ) -> Applied {
        let payer = self.customer(from)?;
        let payee = self.counterparty((from, payer), to)?;
        let units = amount.minor_units(payer.currency())?;
        check_funds(from, payer, payer.minor_units.saturating_sub(units), payer.held_units)?;
        self.post(movement(payer, payee, units)?, date)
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

    /// The open hold with this id, unless its time is up.
    pub(crate) fn live_hold(&self, id: &UpdateId) -> Result<&Hold, Stop> {
        let hold = self.open_hold(id)?;
        let is_live = hold.expires.is_none_or(|end| self.now < end);
        if is_live { Ok(hold) } else { Err(Rejection::NoOpenHold(id.clone()).into()) }
    }

    fn open_hold(&self, id: &UpdateId) -> Result<&Hold, Stop> {
        Ok(self.holds.open.get(id)?.ok_or_else(|| Rejection::NoOpenHold(id.clone()))?)
    }

    /// Sets the money aside. The caller has checked the funds.
    pub(crate) fn begin_hold(&mut self, id: &UpdateId, hold: Hold) {
        self.change(&hold.account, |payer| {
            payer.held_units += hold.amount.units();
            payer.open_holds += 1;
        });
        self.change(&hold.to, |payee| payee.open_holds += 1);
        self.holds.add(id, hold);
    }

    /// Makes the money of a hold available again.
    pub(crate) fn end_hold(&mut self, id: &UpdateId) -> Result<(), Stop> {
        let hold = self.open_hold(id)?.clone();
        self.accounts.need(hold.accounts())?;
        self.holds.remove(id, &hold);
        self.change(&hold.account, |payer| {
            payer.held_units -= hold.amount.units();
            payer.open_holds -= 1;
        });
        self.change(&hold.to, |payee| payee.open_holds -= 1);
        Ok(())
    }
}
