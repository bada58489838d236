//! Accounts and holds, as they are now.

use lockstep_proto::pb;
use lockstep_replica::Replica;

use super::error::{account_name, no_account};
use super::pages::page_size;
use super::{Context, Error, Service};

const MAX_ACCOUNTS: usize = 10_000;
const MAX_HOLDS: usize = 1000;
const MAX_HOLDS_EXAMINED: usize = 50_000;

impl Service {
    pub(crate) async fn get_account(
        &self,
        context: &Context,
        request: pb::GetAccountRequest,
    ) -> Result<pb::GetAccountResponse, Error> {
        let name = account_name(&request.account)?;
        let read_fn = move |replica: &Replica| {
            let account =
                replica.ledger().account(name.as_str()).map(|account| (&name, account).into());
            Ok(pb::GetAccountResponse { account, applied: replica.applied() })
        };
        let response = self.read(context, request.consistency, read_fn).await?;
        if response.account.is_none() {
            return Err(no_account(&request.account));
        }
        Ok(response)
    }

    pub(crate) async fn list_accounts(
        &self,
        context: &Context,
        request: pb::ListAccountsRequest,
    ) -> Result<pb::ListAccountsResponse, Error> {
        let size = page_size(request.page_size, MAX_ACCOUNTS);
        let read_fn = move |replica: &Replica| {
            let mut rest = replica.ledger().accounts_after(&request.page_token);
            let page: Vec<_> =
                rest.by_ref().take(size).map(|(n, a)| (n.clone(), a.clone())).collect();
            Ok((page, rest.next().is_some(), replica.applied()))
        };
        let (page, has_more, applied) =
            self.read_page(context, request.consistency, read_fn).await?;
        let last = page.last().filter(|_| has_more);
        Ok(pb::ListAccountsResponse {
            next_page_token: last.map(|(name, _)| name.to_string()).unwrap_or_default(),
            accounts: page.iter().map(|(name, account)| (name, account).into()).collect(),
            applied,
        })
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
            let mut page =
                pb::ListHoldsResponse { applied: replica.applied(), ..Default::default() };
            let mut rest = replica.ledger().holds_after(&request.page_token).zip(1..).peekable();
            while let Some(((id, hold), examined)) = rest.next() {
                if owner.as_ref().is_none_or(|owner| *owner == hold.account) {
                    page.holds.push((id, hold).into());
                }
                if (page.holds.len() == size || examined == MAX_HOLDS_EXAMINED)
                    && rest.peek().is_some()
                {
                    page.next_page_token = id.to_string();
                    break;
                }
            }
            Ok(owner
                .is_none_or(|name| replica.ledger().account(name.as_str()).is_some())
                .then_some(page))
        };
        let page = self.read_page(context, request.consistency, read_fn).await?;
        page.ok_or_else(|| no_account(&request.account))
    }
}
