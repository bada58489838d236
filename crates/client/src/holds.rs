//! Reading the open holds.

use std::time::SystemTime;

use lockstep_ledger::{AccountName, CurrencyCode, Decimal, Invalid, UpdateId};
use lockstep_proto::{pb, time};

use crate::{Client, Consistency, Error};

/// Money that is set aside.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct OpenHold {
    /// The id of the update that made it.
    pub id: UpdateId,
    /// Whose money it is.
    pub account: AccountName,
    /// The account that gets what is captured, which may be the ledger's `@cash` account.
    pub to: AccountName,
    /// The amount that is held.
    pub amount: Decimal,
    /// The currency of the amount.
    pub currency: CurrencyCode,
    /// The time from which it can no longer be captured, if it has an end.
    pub expires: Option<SystemTime>,
}

/// Some holds, all as of the same entry. A page may be empty and still have a next page.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct HoldPage {
    /// The holds, sorted by id.
    pub holds: Vec<OpenHold>,
    /// The token for the next page, if there is one.
    pub next: Option<String>,
    /// The index of the last entry that the page reflects.
    pub applied: u64,
}

impl Client {
    /// Reads a page of all open holds, or only of those on `account`. `page` is `None` for the
    /// first page, or else the `next` of the previous page.
    pub async fn holds(
        &self,
        account: Option<&str>,
        page: Option<&str>,
        consistency: Consistency,
    ) -> Result<HoldPage, Error> {
        let request = || pb::ListHoldsRequest {
            account: account.unwrap_or_default().into(),
            page_size: 0,
            page_token: page.unwrap_or_default().into(),
            consistency: consistency.to_wire(),
        };
        let page = self
            .call(request, |at, request| async { at.ledger().list_holds(request).await })
            .await?;
        let holds = page
            .holds
            .iter()
            .map(from_wire)
            .collect::<Result<_, _>>()
            .map_err(Error::unexpected)?;
        let next = Some(page.next_page_token).filter(|token| !token.is_empty());
        Ok(HoldPage { holds, next, applied: page.applied })
    }
}

fn from_wire(hold: &pb::OpenHold) -> Result<OpenHold, Invalid> {
    Ok(OpenHold {
        id: hold.id.parse()?,
        account: hold.account.parse()?,
        to: hold.to.parse()?,
        amount: hold.amount.parse()?,
        currency: hold.currency.parse()?,
        expires: hold.expires.map(|end| time::read("expires", end)).transpose()?,
    })
}
