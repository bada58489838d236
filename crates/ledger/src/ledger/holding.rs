//! The checks and changes that the operations on holds share.

use crate::accounts::postings::check_funds;
use crate::holds::EndedHold;
use crate::operations::Stop;
use crate::{Hold, HoldState, Ledger, Rejection, UpdateId};

impl Ledger {
    /// The open hold with this id, unless its time is up.
    pub(crate) fn live_hold(&self, id: &UpdateId) -> Result<&Hold, Stop> {
        let hold = self.open_hold(id)?;
        let is_live = hold.expires.is_none_or(|end| self.now < end);
        if is_live { Ok(hold) } else { Err(Rejection::NoOpenHold(id.clone()).into()) }
    }

    pub(crate) fn open_hold(&self, id: &UpdateId) -> Result<&Hold, Stop> {
        Ok(self.holds.open.get(id)?.ok_or_else(|| Rejection::NoOpenHold(id.clone()))?)
    }

    /// Checks that `hold` may set this many more `units` aside. Its accounts are then in memory.
    pub(crate) fn check_holding(&self, hold: &Hold, units: i128) -> Result<(), Stop> {
        let (payer, payee) = (self.usable(&hold.account)?, self.usable(&hold.to)?);
        let held = payer.held_units.checked_add(units).ok_or(Rejection::Overflow)?;
        if units > 0 {
            payer.check_freeze(&hold.account, -units)?;
            check_funds(&hold.account, payer, payer.minor_units, held)?;
            payee.check_freeze(&hold.to, units)?;
        }
        Ok(())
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

    /// Takes an open hold off the books, which makes its money available again.
    pub(crate) fn take_hold(&mut self, id: &UpdateId) -> Result<Hold, Stop> {
        let hold = self.open_hold(id)?.clone();
        self.accounts.need(hold.accounts())?;
        self.holds.remove(id, &hold);
        self.change(&hold.account, |payer| {
            payer.held_units -= hold.amount.units();
            payer.open_holds -= 1;
        });
        self.change(&hold.to, |payee| payee.open_holds -= 1);
        Ok(hold)
    }

    /// Ends an open hold with nothing more captured.
    pub(crate) fn end_hold(&mut self, id: &UpdateId, state: HoldState) -> Result<(), Stop> {
        let hold = self.take_hold(id)?;
        self.note_end(id, hold, state);
        Ok(())
    }

    pub(crate) fn note_end(&mut self, id: &UpdateId, mut hold: Hold, state: HoldState) {
        if !self.has_first_rules {
            let captured = std::mem::take(&mut hold.captured);
            self.holds.ended.set(id.clone(), EndedHold { hold, captured, state });
        }
    }
}
