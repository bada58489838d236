//! Setting money aside, and what becomes of it.
//!
//! A hold cannot be captured once the ledger's time has reached its end. Its money is freed by an
//! update of its own, which any replica may submit: they all use one id for it.

use std::collections::BTreeMap;
use std::ops::Bound;
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::Outcome;
use super::posting::{check_funds, movement};
use crate::{
    AccountName, Amount, Effect, Freed, Hold, Ledger, Operation, Rejection, Time, Update, UpdateId,
};

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(super) struct Holds {
    open: BTreeMap<UpdateId, Hold>,
    /// Those that expire, by their end and their serial number.
    ends: BTreeMap<(Time, u64), UpdateId>,
    granted: u64,
}

impl Holds {
    pub(super) fn len(&self) -> usize {
        self.open.len()
    }

    pub(super) fn expiries(&self, time: Time) -> impl Iterator<Item = Update> {
        self.ends.range(..=(time, u64::MAX)).map(|(&(_, serial), hold)| {
            Update::new(UpdateId::of_expiry(serial), Operation::Expire { hold: hold.clone() })
        })
    }
}

impl Ledger {
    /// The open holds whose ids sort after `id`, in byte order. `""` gives them all.
    pub fn holds_after(&self, id: &str) -> impl Iterator<Item = (&UpdateId, &Hold)> {
        self.holds.open.range::<str, _>((Bound::Excluded(id), Bound::Unbounded))
    }

    /// What ending the hold that `operation` made has freed.
    pub fn freed_from(&self, operation: &Operation) -> Option<Freed> {
        let Operation::Hold { account, amount, .. } = operation else { return None };
        let currency = self.account(account.as_str())?.currency();
        let amount = currency.decimal(amount.minor_units(currency).ok()?);
        Some(Freed::new(account.clone(), amount, currency.code().clone()))
    }

    pub(super) fn hold(
        &mut self,
        id: &UpdateId,
        (name, to): (&AccountName, Option<&AccountName>),
        amount: &Amount,
        expires_in: Option<Duration>,
    ) -> Outcome {
        let payer = self.customer(name)?;
        self.counterparty((name, payer), to)?;
        let currency = payer.currency();
        let to = to.cloned().unwrap_or_else(|| AccountName::cash(currency.code()));
        let units = amount.minor_units(currency)?;
        let held = payer.held_units.checked_add(units).ok_or(Rejection::Overflow)?;
        check_funds(name, payer, payer.minor_units, held)?;
        let hold = Hold {
            account: name.clone(),
            to,
            amount: currency.decimal(units),
            currency: currency.code().clone(),
            expires: expires_in.map(|span| self.now.after(span)),
            serial: self.holds.granted + 1,
        };

        self.change(name, |payer| {
            (payer.held_units, payer.open_holds) = (held, payer.open_holds + 1)
        });
        self.change(&hold.to, |payee| payee.open_holds += 1);
        self.holds.granted = hold.serial;
        self.holds.ends.extend(hold.expires.map(|end| ((end, hold.serial), id.clone())));
        self.holds.open.insert(id.clone(), hold);
        Ok(Effect::default())
    }

    /// The funds were checked when they were set aside.
    pub(super) fn capture(&mut self, id: &UpdateId, amount: Option<&Amount>) -> Outcome {
        let Hold { account, to, amount: all, currency, .. } = self.live_hold(id)?;
        let (payer, payee) = (self.usable(account)?, self.usable(to)?);
        let units = amount.map_or(Ok(all.units()), |part| part.minor_units(payer.currency()))?;
        if units > all.units() {
            return Err(Rejection::ExceedsHold(*all, currency.clone()));
        }
        let effect = movement(payer, payee, units)?;
        self.end_hold(id)?;
        self.post(effect)
    }

    pub(super) fn release(&mut self, id: &UpdateId) -> Outcome {
        self.live_hold(id)?;
        self.end_hold(id)
    }

    pub(super) fn end_hold(&mut self, id: &UpdateId) -> Outcome {
        let hold = self.holds.open.remove(id).ok_or_else(|| Rejection::NoOpenHold(id.clone()))?;
        if let Some(end) = hold.expires {
            self.holds.ends.remove(&(end, hold.serial));
        }
        self.change(&hold.account, |payer| {
            payer.held_units -= hold.amount.units();
            payer.open_holds -= 1;
        });
        self.change(&hold.to, |payee| payee.open_holds -= 1);
        Ok(Effect::default())
    }

    fn live_hold(&self, id: &UpdateId) -> Result<&Hold, Rejection> {
        let hold =
            self.holds.open.get(id).filter(|hold| hold.expires.is_none_or(|end| self.now < end));
        hold.ok_or_else(|| Rejection::NoOpenHold(id.clone()))
    }
}
