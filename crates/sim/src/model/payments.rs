//! The model's refunds, sweeps, splits and limits.

use super::interest::Name;
use super::{Account, Changes, INTEREST, Model, net};
use crate::{PaymentAction, Share};

impl Model {
    pub(super) fn attempt_of_payments(
        &mut self,
        action: &PaymentAction,
        time: u64,
    ) -> Option<Changes> {
        match *action {
            PaymentAction::Adjust(ref id, cents, lifetime) => {
                self.adjust(id, cents, lifetime, time)?
            }
            PaymentAction::CapturePart(ref id, cents) => {
                return self.capture(id, Some(cents), true, time);
            }
            PaymentAction::Refund(ref of, cents) => return self.refund(of, cents),
            PaymentAction::Sweep(from, to, leave) => {
                self.account_if_open(to)?;
                let cents = self.account_if_open(from)?.balance - self.held(from) - leave;
                if cents > 0 {
                    return self.spend(vec![(from, -cents), (to, cents)]);
                }
            }
            PaymentAction::Split(from, cents, ref parts) => {
                parts.iter().try_for_each(|part| self.account_if_open(part.0).map(drop))?;
                let paid = parts.iter().map(|part| part.0).zip(split(cents, parts));
                return self.spend(
                    [(from, -cents)].into_iter().chain(paid).filter(|it| it.1 != 0).collect(),
                );
            }
            PaymentAction::Freeze(name, sides) => {
                let account = self.open_mut(name)?;
                account.is_frozen = [0, 1].map(|side| account.is_frozen[side] || sides[side]);
            }
            PaymentAction::Unfreeze(name) => self.open_mut(name)?.is_frozen = [false; 2],
            PaymentAction::Ceiling(name, ceiling) => self.open_mut(name)?.ceiling = ceiling,
            PaymentAction::Reopen(name) => {
                self.accounts.get_mut(name).filter(|it| it.is_closed)?.is_closed = false
            }
            PaymentAction::Tag(name, _) => _ = self.open_mut(name)?,
        }
        Some(Changes::new())
    }

    fn refund(&mut self, of: &str, cents: i128) -> Option<Changes> {
        let (paid, returned) =
            (self.reversible.get(of)?, self.refunds.get(of).cloned().unwrap_or_default());
        let mut names = Vec::new();
        for &(name, _) in paid {
            names.extend((!names.contains(&name) && net(paid, name) != 0).then_some(name));
        }
        let (payers, payees): (Vec<Name>, Vec<Name>) =
            names.iter().partition(|name| net(paid, name) < 0);
        let left = Vec::from_iter(payees.iter().map(|name| net(paid, name) + net(&returned, name)));
        let all_left = left.iter().sum::<i128>();
        (payers.len() == 1 && !names.contains(&INTEREST) && cents <= all_left).then_some(())?;

        let shares = hand_out(cents, left.iter().map(|it| it * cents).collect(), all_left);
        let taken = payees.into_iter().zip(shares).map(|(name, share)| (name, -share));
        let changes =
            self.spend(taken.filter(|it| it.1 != 0).chain([(payers[0], cents)]).collect())?;
        self.refunds.entry(of.into()).or_default().extend(&changes);
        Some(changes)
    }

    fn open_mut(&mut self, name: Name) -> Option<&mut Account> {
        self.accounts.get_mut(name).filter(|account| !account.is_closed)
    }
}

fn split(cents: i128, parts: &[(Name, Share)]) -> Vec<i128> {
    let exact = |&(_, share): &(Name, Share)| match share {
        Share::Percent(hundredths) => cents * hundredths,
        Share::Fixed(cents) => cents * 10_000,
        Share::Rest => 0,
    };
    if parts.iter().all(|part| part.1 != Share::Rest) {
        return hand_out(cents, parts.iter().map(exact).collect(), 10_000);
    }
    let rest = cents - parts.iter().map(|part| exact(part) / 10_000).sum::<i128>();
    parts
        .iter()
        .map(|part| if part.1 == Share::Rest { rest } else { exact(part) / 10_000 })
        .collect()
}

/// Gives each its whole cents, and then one cent at a time to whoever is owed most. `owed` is in cents
/// times `divisor`.
fn hand_out(cents: i128, mut owed: Vec<i128>, divisor: i128) -> Vec<i128> {
    let mut given = Vec::from_iter(owed.iter().map(|it| it / divisor));
    owed.iter_mut().for_each(|it| *it %= divisor);
    while given.iter().sum::<i128>() < cents {
        let most = (0..owed.len()).rev().max_by_key(|&at| owed[at]).expect("somebody is owed");
        (given[most], owed[most]) = (given[most] + 1, -1);
    }
    given
}
