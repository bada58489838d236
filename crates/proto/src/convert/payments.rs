//! Totals and fates as messages, and back.

use lockstep_ledger::{Fate, HoldFate, Invalid, Total};

use super::{optional, text};
use crate::{pb, time};

impl From<&Total> for pb::Total {
    fn from(total: &Total) -> Self {
        Self {
            prefix: total.prefix.clone(),
            currency: total.currency.to_string(),
            balance: total.balance.to_string(),
            credit: total.credit.to_string(),
            debit: total.debit.to_string(),
            accounts: total.accounts,
        }
    }
}

impl TryFrom<pb::Total> for Total {
    type Error = Invalid;

    fn try_from(total: pb::Total) -> Result<Self, Invalid> {
        let sums = [total.balance.parse()?, total.credit.parse()?, total.debit.parse()?];
        Ok(Self::new((total.prefix, total.currency.parse()?), sums, total.accounts))
    }
}

impl From<&Fate> for pb::Fate {
    fn from(fate: &Fate) -> Self {
        let hold = |hold: &HoldFate| pb::HoldFate {
            id: hold.id.to_string(),
            state: hold.state.to_string(),
            held: hold.held.to_string(),
            captured: hold.captured.to_string(),
            currency: hold.currency.to_string(),
            expires: hold.expires.map(time::write),
        };
        let (reversed_by, refunded) = (fate.reversed_by.unwrap_or(0), text(fate.refunded));
        Self { holds: fate.holds.iter().map(hold).collect(), reversed_by, refunded }
    }
}

impl TryFrom<&pb::Fate> for Fate {
    type Error = Invalid;

    fn try_from(wire: &pb::Fate) -> Result<Self, Invalid> {
        let mut fate = Self::default();
        for pb::HoldFate { id, state, held, captured, currency, expires } in &wire.holds {
            let expires =
                expires.map(|end| time::read("expires", end)).transpose()?.map(Into::into);
            let sums = [held.parse()?, captured.parse()?];
            fate.holds.push(HoldFate::new(
                id.parse()?,
                state.parse()?,
                sums,
                (currency.parse()?, expires),
            ));
        }
        fate.reversed_by = Some(wire.reversed_by).filter(|&index| index > 0);
        fate.refunded = optional(&wire.refunded)?;
        Ok(fate)
    }
}
