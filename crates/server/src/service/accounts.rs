//! Accounts and holds, as they are now.

use lockstep_ledger::{Hold, Prefix};
use lockstep_proto::{optional, pb};
use lockstep_replica::Replica;

use super::error::{account_name, invalid, no_account};
use super::pages::{fitting, page_size};
use super::{Context, Error, Service};

const MAX_ACCOUNTS: usize = 10_000;
const ACCOUNTS_AT_ONCE: usize = 1000;
/// A page of accounts ends once it has this many tags, each of which has to be copied.
const MAX_TAGS_IN_PAGE: usize = 16_000;
const MAX_HOLDS: usize = 1000;
const MAX_HOLDS_EXAMINED: usize = 50_000;

impl Service {
    pub(crate) async fn get_account(
        &self,
        context: &Context,
        request: pb::GetAccountRequest,
    ) -> Result<pb::GetAccountResponse, Error> {
        let name = account_name(&request.account)?;
        let own = name.clone();
        let read_fn = move |replica: &Replica| {
            let Some(account) = replica.account(own.as_str())? else { return Ok(None) };
            let (has_plan, has_leases) = (
                replica.ledger().has_plan(&own, &account),
                replica.charter().read_lease().is_some(),
            );
            Ok(Some((has_plan, has_leases, account, replica.applied())))
        };
        let found =
            self.read_of(context, (request.consistency, Some(name.clone())), read_fn).await?;
        let (has_plan, has_leases, account, applied) =
            found.ok_or_else(|| no_account(&request.account))?;
        if !has_plan {
            let account = Some((&name, &account).into());
            return Ok(pb::GetAccountResponse { account, applied, accrued: None });
        }
        // Interest depends on the ledger's day, which any batch can change.
        if has_leases {
            self.read(context, request.consistency, |_| Ok(())).await?;
        }
        // Working out interest can take as long as making a page, so it waits for a turn as pages do.
        let read_fn = move |replica: &Replica| {
            let account = replica.account(name.as_str())?.unwrap_or(account);
            let accrued = replica.accrued((&name, &account))?.as_ref().map(Into::into);
            let account = Some((&name, &account).into());
            Ok(pb::GetAccountResponse { account, applied: replica.applied(), accrued })
        };
        self.page(&context.usage, read_fn).await
    }

    pub(crate) async fn list_accounts(
        &self,
        context: &Context,
        request: pb::ListAccountsRequest,
    ) -> Result<pb::ListAccountsResponse, Error> {
        let size = page_size(request.page_size, MAX_ACCOUNTS);
        let prefix: Prefix = request.prefix.parse().map_err(|error| invalid(&error, None))?;
        let tag = optional(&request.tag).map_err(|error| invalid(&error, None))?;
        let read_fn = move |replica: &Replica| {
            let (mut rows, mut tags, mut next) = (Vec::new(), 0, Some(request.page_token));
            let mut left = size;
            while let Some(after) = next.take_if(|_| left > 0 && tags < MAX_TAGS_IN_PAGE) {
                let limit = left.min(ACCOUNTS_AT_ONCE);
                let part = replica.find_accounts((&prefix, tag.as_ref()), &after, limit)?;
                tags += part.rows.iter().map(|(_, account)| account.tags().len()).sum::<usize>();
                (left, next) = (left - limit, part.next.map(|name| name.to_string()));
                rows.extend(part.rows);
            }
            Ok((rows, next, replica.applied()))
        };
        let (rows, next, applied) = self.read_page(context, request.consistency, read_fn).await?;
        let accounts =
            fitting(rows.iter().map(|(name, account)| pb::Account::from((name, account))));
        let last = accounts.last().filter(|_| accounts.len() < rows.len());
        let next_page_token = last.map(|last| last.account.clone()).or(next).unwrap_or_default();
        let (prefix, tag) = (request.prefix, request.tag);
        Ok(pb::ListAccountsResponse { accounts, next_page_token, applied, prefix, tag })
    }

    pub(crate) async fn list_holds(
        &self,
        context: &Context,
        request: pb::ListHoldsRequest,
    ) -> Result<pb::ListHoldsResponse, Error> {
        let owner =
            Some(&request.account).filter(|name| !name.is_empty()).map(|it| account_name(it));
        let (owner, size) = (owner.transpose()?, page_size(request.page_size, MAX_HOLDS));
        let read_fn = move |replica: &Replica| {
            if let Some(owner) = &owner
                && replica.account(owner.as_str())?.is_none()
            {
                return Ok(None);
            }
            let mut page =
                pb::ListHoldsResponse { applied: replica.applied(), ..Default::default() };
            let mut next = Some(request.page_token);
            for _ in 0..MAX_HOLDS_EXAMINED / MAX_HOLDS {
                let Some(after) = next.take_if(|_| page.holds.len() < size) else { break };
                let examined = replica.holds_after(&after, MAX_HOLDS)?;
                next = examined.next.map(|id| id.to_string());
                let is_wanted = |hold: &Hold| owner.as_ref().is_none_or(|it| *it == hold.account);
                let mut wanted = examined.rows.iter().filter(|(_, hold)| is_wanted(hold));
                let room = size - page.holds.len();
                page.holds.extend(wanted.by_ref().take(room).map(|(id, hold)| (id, hold).into()));
                if wanted.next().is_some() {
                    next = page.holds.last().map(|last| last.id.clone());
                }
            }
            Ok(Some(pb::ListHoldsResponse { next_page_token: next.unwrap_or_default(), ..page }))
        };
        let page = self.read_page(context, request.consistency, read_fn).await?;
        page.ok_or_else(|| no_account(&request.account))
    }
}
