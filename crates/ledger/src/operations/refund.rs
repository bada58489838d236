//! Paying back a part of a payment.

use std::fmt;

use ethnum::I256;
use serde::{Deserialize, Serialize};

use super::rules::{Applied, Context, Rules, Shown, ShownValue, Stop, text};
use crate::accounts::postings::funded;
use crate::money::apportion;
use crate::rows::{Letter, Row};
use crate::{
    AccountNumber, Amount, Decimal, Invalid, Ledger, Operation, Original, Rejection, StoredPosting,
    UpdateId,
};

operation! {
    /// Pays back a part of a payment. Its refunds together never exceed it.
    Refund = "refund" {
        /// The id of the update that made the payment.
        of: UpdateId,
        /// How much the payer gets back.
        amount: Amount,
    }
}

impl Operation {
    /// Gives the payer of the update `of` this `amount` back. If several were paid, each gives in
    /// proportion to what it has not given back yet.
    pub fn refund(of: &str, amount: Amount) -> Result<Self, Invalid> {
        Ok(Self::Refund { of: UpdateId::in_field("of", of)?, amount })
    }
}

impl<'a> Rules<'a> for Fields<'a> {
    const MAY_BE_COSTLY: bool = true;
    const POSTS: bool = true;
    const PAYS: bool = true;

    fn apply(self, ledger: &mut Ledger, context: Context) -> Applied {
        let (original, key) = context.original(self.of);
        let not_refundable = || Rejection::NotRefundable(self.of.clone());
        let Payment { payer, payees } = match original {
            Original::Posted(postings) => Payment::of(postings).ok_or_else(not_refundable)?,
            Original::Reversed => return Err(Rejection::AlreadyReversed(self.of.clone()).into()),
            _ => return Err(not_refundable().into()),
        };
        let numbers = || payees.iter().map(|&(number, _)| number).chain([payer]);
        ledger.accounts.need_numbered(numbers())?;
        let accounts = numbers().map(|it| ledger.accounts.numbered(it)).collect::<Option<Vec<_>>>();
        let accounts = accounts.filter(|all| !all.iter().any(|(name, _)| name.is_of_interest()));
        let accounts = accounts.ok_or_else(not_refundable)?;

        let currency = accounts[0].1.currency();
        let units = self.amount.minor_units(currency)?;
        let (before, mut left) = match ledger.refunded.get(key)? {
            Some(earlier) => (earlier.sum.units(), earlier.left.clone()),
            None => (0, payees.iter().map(|&(_, paid)| paid).collect()),
        };
        let all_left = left.iter().sum::<i128>();
        if units > all_left {
            return Err(Rejection::ExceedsPayment(
                currency.decimal(all_left),
                currency.code().clone(),
            )
            .into());
        }
        let exact = Vec::from_iter(left.iter().map(|&it| I256::from(it) * I256::from(units)));
        let shares = apportion(units, &exact, all_left.into());
        left.iter_mut().zip(&shares).for_each(|(left, share)| *left -= share);

        let changes = accounts.iter().zip(shares.iter().map(|share| -share).chain([units]));
        let changes = changes.filter(|&(_, units)| units != 0);
        let changes =
            changes.map(|(&(name, _), units)| Ok::<_, Stop>((name, ledger.usable(name)?, units)));
        let (effect, sum) = (funded(changes, context.is_forced)?, currency.decimal(before + units));
        ledger.refunded.set(key.clone(), Refunded { sum, left });
        ledger.post(effect, context.date)
    }

    fn shown(self) -> Shown<'a> {
        vec![("of", text(self.of)), ("amount", ShownValue::Amount(Some(self.amount)))]
    }
}

impl fmt::Display for Fields<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "refund {} of {}", self.amount, self.of)
    }
}

/// An entry that has left one account with less, and so has only one currency.
struct Payment {
    payer: AccountNumber,
    /// What each account has gained, in the order of their first postings.
    payees: Vec<(AccountNumber, i128)>,
}

impl Payment {
    fn of(postings: &[StoredPosting]) -> Option<Self> {
        let mut nets = Vec::<(AccountNumber, i128)>::new();
        for &StoredPosting { account, amount, .. } in postings {
            match nets.iter_mut().find(|(its, _)| *its == account) {
                // The whole sum fits, since it is on a statement line.
                Some((_, net)) => *net = net.wrapping_add(amount),
                None => nets.push((account, amount)),
            }
        }
        let [(payer, net)] = Vec::from_iter(nets.extract_if(.., |(_, net)| *net < 0))[..] else {
            return None;
        };
        nets.retain(|&(_, net)| net > 0);
        let is_balanced =
            nets.iter().try_fold(net, |sum, (_, net)| sum.checked_add(*net)) == Some(0);
        is_balanced.then_some(Self { payer, payees: nets })
    }
}

/// What has been refunded of one payment.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Refunded {
    pub(crate) sum: Decimal,
    /// The minor units that each payee has not given back.
    left: Vec<i128>,
}

impl Row for Refunded {
    const LETTER: Letter = Letter::Refunded;
    type Key = UpdateId;

    fn extra_bytes(&self) -> usize {
        size_of_val(&self.left[..])
    }
}
