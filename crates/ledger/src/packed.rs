//! Many plain transfers, as columns of fixed width.
//!
//! They mean exactly what the same transfers mean as [`Update`]s. They only cost less to send, store and apply.

mod apply;
mod column;
mod list;
#[cfg(test)]
mod tests;

use std::ops::Range;

use bytes::Bytes;
use serde::{Deserialize, Serialize};

pub use self::column::{TextColumn, Texts};
pub use self::list::UpdateList;
use crate::name::{is_ledgers_own, normalised};
use crate::{AccountName, Amount, CurrencyCode, Decimal, Invalid, Operation, Update, UpdateId};

const AMOUNT_BYTES: usize = size_of::<u64>();
/// About how many bytes a transfer takes as an update, apart from its texts.
const LISTED_BYTES: usize = 24;

/// Transfers with no memo, date, tags, force or fencing token, whose amounts all have the same number of
/// decimal places.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(try_from = "Columns")]
pub struct PackedTransfers(Columns);

#[derive(Clone, Debug, Serialize, Deserialize)]
struct Columns {
    ids: TextColumn,
    accounts: TextColumn,
    to: TextColumn,
    /// Each is 8 bytes, little-endian.
    amounts: Bytes,
    scale: u8,
    currency: Option<CurrencyCode>,
}

/// Why some [`PackedTransfers`] could never be applied.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{}{cause}", position.map(|at| format!("transfer {at}: ")).unwrap_or_default())]
#[non_exhaustive]
pub struct InvalidTransfer {
    /// The place of the transfer that is wrong, from 0, unless they all are.
    pub position: Option<usize>,
    /// What is wrong.
    pub cause: Invalid,
}

impl InvalidTransfer {
    fn at(position: usize, cause: Invalid) -> Self {
        Self { position: Some(position), cause }
    }
}

impl From<Invalid> for InvalidTransfer {
    fn from(cause: Invalid) -> Self {
        Self { position: None, cause }
    }
}

/// The checks of what is stored. A client's transfers must pass more.
impl TryFrom<Columns> for PackedTransfers {
    type Error = InvalidTransfer;

    fn try_from(columns: Columns) -> Result<Self, InvalidTransfer> {
        let packed = Self(columns);
        let Columns { ids, accounts, to, amounts, scale, .. } = &packed.0;
        if !amounts.len().is_multiple_of(AMOUNT_BYTES) {
            return Err(Invalid::new("amount", "", "is cut short").into());
        }
        Decimal::try_from((0, *scale))
            .map_err(|_| Invalid::new("scale", &scale.to_string(), "must be from 0 to 18"))?;
        for (field, column) in [("id", ids), ("account", accounts), ("to", to)] {
            column.check(field, packed.len())?;
        }
        let zero = packed.amounts().position(|units| units == 0);
        match zero {
            Some(row) => {
                Err(InvalidTransfer::at(row, Invalid::new("amount", "0", "must be above zero")))
            }
            None => Ok(packed),
        }
    }
}

impl PackedTransfers {
    /// One transfer for each of `amounts`, from the account in its row of `accounts` to that in `to`. The
    /// amounts have `scale` decimal places, so with their currency's scale they are minor units. If there is
    /// a `currency`, a transfer is rejected unless its accounts are kept in that.
    pub fn new(
        ids: TextColumn,
        (accounts, to): (TextColumn, TextColumn),
        (amounts, scale): (&[u64], u8),
        currency: Option<CurrencyCode>,
    ) -> Result<Self, InvalidTransfer> {
        let amounts =
            Vec::from_iter(amounts.iter().map(|it| it.to_le_bytes())).into_flattened().into();
        let mut packed = Self::try_from(Columns { ids, accounts, to, amounts, scale, currency })?;
        let count = packed.len();
        let payers = normalise(&mut packed.0.accounts, "account", count)?;
        let payees = normalise(&mut packed.0.to, "to", count)?;
        let (prefix, width, _) = packed.0.ids.parts();
        let may_be_reserved = is_ledgers_own(prefix) || (prefix.is_empty() && width.is_some());
        let ids = may_be_reserved.then(|| packed.spell_ids());
        let is_suspect = |&row: &usize| {
            let (payer, payee) = (payers.get(row), payees.get(row));
            let is_reserved = ids.as_ref().is_some_and(|ids| is_ledgers_own(ids.get(row)));
            is_reserved || is_ledgers_own(payer) || is_ledgers_own(payee) || payer == payee
        };
        // The checks of an ordinary transfer put the problem into words.
        for row in (0..count).filter(is_suspect) {
            let update = packed.update(row);
            let checked = Operation::transfer(payers.get(row), payees.get(row), packed.amount(row));
            checked
                .and(update.check_from_client())
                .map_err(|cause| InvalidTransfer::at(row, cause))?;
        }
        Ok(packed)
    }

    /// The same as `updates`, if they can all be packed together, and that makes them no larger.
    pub fn of(updates: &[Update]) -> Option<Self> {
        let Operation::Transfer { amount: first, .. } = &updates.first()?.operation else {
            return None;
        };
        let [mut ids, mut payers, mut payees] = [(); 3].map(|()| Vec::with_capacity(updates.len()));
        let (mut amounts, mut text) = (Vec::with_capacity(AMOUNT_BYTES * updates.len()), 0);
        for update in updates {
            let Operation::Transfer { account, to, amount } = &update.operation else {
                return None;
            };
            let is_plain =
                update.memo.as_str().is_empty() && update.fence.is_none() && !update.is_extended();
            let is_alike = amount.value().places() == first.value().places()
                && amount.currency() == first.currency();
            let units =
                u64::try_from(amount.value().units()).ok().filter(|_| is_plain && is_alike)?;
            amounts.extend_from_slice(&units.to_le_bytes());
            ids.push(update.id.as_str());
            payers.push(account.as_str());
            payees.push(to.as_str());
            text += LISTED_BYTES
                + update.id.as_str().len()
                + account.as_str().len()
                + to.as_str().len();
        }
        let [ids, accounts, to] = [ids, payers, payees].map(|texts| TextColumn::of(&texts));
        let (scale, currency) = (first.value().places(), first.currency().cloned());
        Some(Self(Columns { ids, accounts, to, amounts: amounts.into(), scale, currency }))
            .filter(|it| it.bytes() <= text)
    }

    /// How many transfers there are.
    pub fn len(&self) -> usize {
        self.0.amounts.len() / AMOUNT_BYTES
    }

    /// Whether there is none.
    pub fn is_empty(&self) -> bool {
        self.0.amounts.is_empty()
    }

    /// The same transfers, as updates.
    pub fn updates(&self) -> impl Iterator<Item = Update> {
        let (ids, [payers, payees]) = (self.spell_ids(), self.spell_accounts());
        (0..self.len()).map(move |row| {
            let name = |texts: &Texts| {
                AccountName::without_normalising(texts.get(row)).expect("it is checked")
            };
            let operation = Operation::Transfer {
                account: name(&payers),
                to: name(&payees),
                amount: self.amount(row),
            };
            Update::new(
                UpdateId::without_normalising(ids.get(row)).expect("it is checked"),
                operation,
            )
        })
    }

    /// The transfer at a place, which must have one.
    #[doc(hidden)]
    pub fn update(&self, row: usize) -> Update {
        self.slice(row..row + 1).updates().next().expect("it has one row")
    }

    /// The transfers at these places.
    #[doc(hidden)]
    #[must_use]
    pub fn slice(&self, rows: Range<usize>) -> Self {
        let [ids, accounts, to] = self.columns().map(|column| column.slice(&rows));
        let amounts = self.0.amounts.slice(rows.start * AMOUNT_BYTES..rows.end * AMOUNT_BYTES);
        Self(Columns {
            ids,
            accounts,
            to,
            amounts,
            scale: self.0.scale,
            currency: self.0.currency.clone(),
        })
    }

    /// The ids, the payers and the payees.
    #[doc(hidden)]
    pub fn columns(&self) -> [&TextColumn; 3] {
        [&self.0.ids, &self.0.accounts, &self.0.to]
    }

    #[doc(hidden)]
    #[inline]
    pub fn amounts(&self) -> impl ExactSizeIterator<Item = u64> {
        self.0.amounts.as_chunks().0.iter().map(|&bytes| u64::from_le_bytes(bytes))
    }

    /// The amounts' decimal places, and the currency that the client insisted on.
    #[doc(hidden)]
    pub fn unit(&self) -> (u8, Option<&CurrencyCode>) {
        (self.0.scale, self.0.currency.as_ref())
    }

    /// The size of its columns.
    #[doc(hidden)]
    pub fn bytes(&self) -> usize {
        self.len()
            * (AMOUNT_BYTES + self.columns().map(TextColumn::cell_bytes).iter().sum::<usize>())
    }

    #[doc(hidden)]
    pub fn spell_ids(&self) -> Texts {
        self.0.ids.spell(self.len())
    }

    /// The payers and the payees.
    #[doc(hidden)]
    pub fn spell_accounts(&self) -> [Texts; 2] {
        [&self.0.accounts, &self.0.to].map(|column| column.spell(self.len()))
    }

    fn amount(&self, row: usize) -> Amount {
        let value = Decimal::new(
            u64::from_le_bytes(self.0.amounts.as_chunks().0[row]).into(),
            self.0.scale,
        );
        Amount::new(value, self.0.currency.clone()).expect("it is above zero")
    }
}

/// Brings the names in `column` into the form in which accounts have them, and gives them.
fn normalise(
    column: &mut TextColumn,
    field: &'static str,
    count: usize,
) -> Result<Texts, InvalidTransfer> {
    let texts = column.spell(count);
    if texts.is_ascii() || texts.iter().all(|text| normalised(text) == text) {
        return Ok(texts);
    }
    let names = Vec::from_iter(texts.iter().map(normalised));
    *column = TextColumn::of(&Vec::from_iter(names.iter().map(AsRef::as_ref)));
    column.check(field, count).map(|()| column.spell(count))
}
