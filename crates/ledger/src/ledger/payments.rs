//! Moving money at once: deposits, withdrawals, transfers, transactions and reversals.

use super::Outcome;
use super::posting::{check_funds, funded, movement};
use super::unbalanced;
use crate::{Account, AccountName, Amount, Ledger, Leg, Original, Rejection, UpdateId};

impl Ledger {
    pub(super) fn deposit(&mut self, name: &AccountName, amount: &Amount) -> Outcome {
        let payee = self.customer(name)?;
        let payer = self.counterparty((name, payee), None)?;
        self.post(movement(payer, payee, amount.minor_units(payee.currency())?)?)
    }

    /// Pays `to`, or else the outside world.
    pub(super) fn pay(
        &mut self,
        from: &AccountName,
        to: Option<&AccountName>,
        amount: &Amount,
    ) -> Outcome {
        let payer = self.customer(from)?;
        let payee = self.counterparty((from, payer), to)?;
        let units = amount.minor_units(payer.currency())?;
        check_funds(from, payer, payer.minor_units.saturating_sub(units), payer.held_units)?;
        self.post(movement(payer, payee, units)?)
    }

    pub(super) fn transact(&mut self, legs: &[Leg]) -> Outcome {
        let change = |leg| {
            let account = self.customer(Leg::account(leg))?;
            Ok((leg.account(), account, leg.minor_units(account.currency())?))
        };
        let changes = legs.iter().map(change).collect::<Result<Vec<_>, _>>()?;
        if let Some(code) =
            unbalanced(changes.iter().map(|(_, it, units)| (it.currency().code(), *units)))
        {
            return Err(Rejection::Unbalanced(code.clone()));
        }
        self.post(funded(changes.into_iter().map(Ok))?)
    }

    pub(super) fn reverse(&mut self, of: &UpdateId, original: Original) -> Outcome {
        let postings = match original {
            Original::Posted(postings) if !postings.is_empty() => postings,
            Original::Reversed => return Err(Rejection::AlreadyReversed(of.clone())),
            _ => return Err(Rejection::NothingToReverse(of.clone())),
        };
        let opposites = postings.iter().map(|posting| {
            let units = posting.amount.checked_neg().ok_or(Rejection::Overflow)?;
            let found = self.accounts.numbered(posting.account);
            let (name, _) = found.ok_or_else(|| Rejection::NothingToReverse(of.clone()))?;
            Ok((name, self.usable(name)?, units))
        });
        self.post(funded(opposites)?)
    }

    /// The customer `other`, or else the outside world, as the other side of `account`.
    pub(super) fn counterparty(
        &self,
        (name, account): (&AccountName, &Account),
        other: Option<&AccountName>,
    ) -> Result<&Account, Rejection> {
        let code = account.currency().code();
        let Some(other) = other else { return self.usable(&AccountName::cash(code)) };
        match self.customer(other)? {
            found if found.currency() != account.currency() => {
                Err(Rejection::CurrencyMismatch(code.clone(), found.currency().code().clone()))
            }
            _ if other == name => Err(Rejection::AccountNotAllowed(other.clone())),
            found => Ok(found),
        }
    }
}
