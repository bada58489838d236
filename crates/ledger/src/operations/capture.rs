//! Paying a hold.

use std::fmt;

use super::rules::{Applied, Context, Rules, Shown, ShownValue, Stop, text};
use crate::accounts::postings::movement;
use crate::{Amount, Hold, HoldState, Invalid, Ledger, Operation, Rejection, UpdateId};

operation! {
    /// Ends a hold by paying it.
    Capture = "capture" {
        /// The id of the hold.
        hold: UpdateId,
        /// How much of the hold to pay, if not all.
        amount: Option<Amount>,
    }
}

impl Operation {
    /// Pays `amount` of `hold`, or all of it, and frees the rest.
    pub fn capture(hold: &str, amount: Option<Amount>) -> Result<Self, Invalid> {
        Ok(Self::Capture { hold: UpdateId::in_field("hold", hold)?, amount })
    }
}

impl<'a> Rules<'a> for Fields<'a> {
    const MAY_BE_COSTLY: bool = false;
    const POSTS: bool = true;
    const PAYS: bool = true;

    fn apply(self, ledger: &mut Ledger, context: Context) -> Applied {
        capture(ledger, (self.hold, self.amount.as_ref()), Rest::Freed, context)
    }

    fn shown(self) -> Shown<'a> {
        vec![("hold", text(self.hold)), ("amount", ShownValue::Amount(self.amount.as_ref()))]
    }
}

/// What becomes of the money that a capture leaves.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Rest {
    Freed,
    Kept,
}

/// Pays `amount` of the hold `id`, or all of it. The funds were checked when they were set aside.
pub(super) fn capture(
    ledger: &mut Ledger,
    (id, amount): (&UpdateId, Option<&Amount>),
    rest: Rest,
    context: Context,
) -> Applied {
    let (hold, is_open) = match context.is_forced && rest == Rest::Freed {
        true => open_or_expired(ledger, id)?,
        false => (ledger.live_hold(id)?.clone(), true),
    };
    let (payer, payee) = (ledger.usable(&hold.account)?, ledger.usable(&hold.to)?);
    let held = hold.amount.units();
    let units = amount.map_or(Ok(held), |part| part.minor_units(payer.currency()))?;
    if !context.is_forced {
        if units > held {
            return Err(Rejection::ExceedsHold(hold.amount, hold.currency).into());
        }
        payer.check_freeze(&hold.account, -units)?;
        payee.check_credit(&hold.to, units)?;
    }
    let (effect, left) = (movement(payer, payee, units)?, payer.currency().decimal(held - units));
    let captured = hold.captured.checked_add(units).ok_or(Rejection::Overflow)?;
    if is_open {
        ledger.take_hold(id)?;
    }
    match rest == Rest::Kept && left.units() > 0 {
        true => ledger.begin_hold(id, Hold { amount: left, captured, ..hold }),
        false => ledger.note_end(id, Hold { captured, ..hold }, HoldState::Captured),
    }
    ledger.post(effect, context.date)
}

/// A hold that has been neither captured nor released, and whether its money is still set aside.
fn open_or_expired(ledger: &Ledger, id: &UpdateId) -> Result<(Hold, bool), Stop> {
    if let Some(hold) = ledger.holds.open.get(id)? {
        return Ok((hold.clone(), true));
    }
    let ended = ledger.holds.ended.get(id)?.filter(|ended| ended.state == HoldState::Expired);
    let ended = ended.ok_or_else(|| Rejection::NoOpenHold(id.clone()))?;
    Ok((Hold { captured: ended.captured, ..ended.hold.clone() }, false))
}

impl fmt::Display for Fields<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.amount {
            None => write!(f, "capture hold {}", self.hold),
            Some(part) => write!(f, "capture {part} of hold {}", self.hold),
        }
    }
}
