use futures::stream::{BoxStream, StreamExt};
use lockstep_ledger::AccountName;
use lockstep_proto::v1::consistency::Level;
use lockstep_proto::v1::ledger_service_server::LedgerService;
use lockstep_proto::{reason, v1};
use lockstep_replica::{Entry, Fault, Replica};
use tonic::{Code, Request, Response, Status, Streaming};

use super::deadline::Deadline;
use super::history::EntryKey;
use super::pages::usage;
use super::submit::Submission;
use super::{Api, invalid, render};
use crate::engine::Freshness;
use crate::usage::Usage;

const DEFAULT_PAGE: usize = 1000;
const MAX_ACCOUNTS_PAGE: usize = 10_000;
const MAX_ENTRIES_PAGE: usize = 1000;
const MAX_HOLDS_EXAMINED: usize = 50_000;

type Answer<T> = Result<Response<T>, Status>;

#[tonic::async_trait]
impl LedgerService for Api {
    type SubmitStreamStream = BoxStream<'static, Result<v1::SubmitStreamResponse, Status>>;
    type WatchEntriesStream = BoxStream<'static, Result<v1::WatchEntriesResponse, Status>>;
    type WatchPendingStream = BoxStream<'static, Result<v1::WatchPendingResponse, Status>>;

    async fn submit(&self, request: Request<v1::SubmitRequest>) -> Answer<v1::SubmitResponse> {
        let (usage, (deadline, request)) = (usage(&request)?, unpack(request));
        let submission =
            Submission::of_one(request.update.unwrap_or_default(), request.omit_postings)?;
        Ok(Response::new(v1::SubmitResponse {
            receipt: self.commit(&usage, submission, deadline).await?.pop(),
        }))
    }

    async fn submit_batch(
        &self,
        request: Request<v1::SubmitBatchRequest>,
    ) -> Answer<v1::SubmitBatchResponse> {
        let (usage, (deadline, request)) = (usage(&request)?, unpack(request));
        let submission = Submission::of_many(request.updates, request.omit_postings)?;
        let receipts = self.commit(&usage, submission, deadline).await?;
        Ok(Response::new(v1::SubmitBatchResponse { receipts }))
    }

    async fn submit_stream(
        &self,
        request: Request<Streaming<v1::SubmitStreamRequest>>,
    ) -> Answer<Self::SubmitStreamStream> {
        Ok(Response::new(self.commit_stream(usage(&request)?, request.into_inner()).boxed()))
    }

    async fn get_account(
        &self,
        request: Request<v1::GetAccountRequest>,
    ) -> Answer<v1::GetAccountResponse> {
        let (deadline, request) = unpack(request);
        let name = account_name(&request.account)?;
        let look = move |replica: &Replica| {
            let account =
                replica.ledger().account(name.as_str()).map(|account| (&name, account).into());
            Ok(v1::GetAccountResponse { account, applied: replica.applied() })
        };
        let response = self.read(deadline, request.consistency, look).await?;
        if response.account.is_none() {
            return Err(no_account(&request.account));
        }
        Ok(Response::new(response))
    }

    async fn list_accounts(
        &self,
        request: Request<v1::ListAccountsRequest>,
    ) -> Answer<v1::ListAccountsResponse> {
        let (usage, (deadline, request)) = (usage(&request)?, unpack(request));
        let size = page_size(request.page_size, MAX_ACCOUNTS_PAGE);
        let look = move |replica: &Replica| {
            let mut rest = replica.ledger().accounts_after(&request.page_token);
            let page: Vec<_> =
                rest.by_ref().take(size).map(|(n, a)| (n.clone(), a.clone())).collect();
            Ok((page, rest.next().is_some(), replica.applied()))
        };
        let (page, has_more, applied) =
            self.read_page(&usage, deadline, request.consistency, look).await?;
        let last = page.last().filter(|_| has_more);
        Ok(Response::new(v1::ListAccountsResponse {
            next_page_token: last.map(|(name, _)| name.to_string()).unwrap_or_default(),
            accounts: page.iter().map(|(name, account)| (name, account).into()).collect(),
            applied,
        }))
    }

    async fn list_holds(
        &self,
        request: Request<v1::ListHoldsRequest>,
    ) -> Answer<v1::ListHoldsResponse> {
        let (usage, (deadline, request)) = (usage(&request)?, unpack(request));
        let owner =
            Some(&request.account).filter(|name| !name.is_empty()).map(|it| account_name(it));
        let (owner, size) = (owner.transpose()?, page_size(request.page_size, MAX_ENTRIES_PAGE));
        let look = move |replica: &Replica| {
            let mut page =
                v1::ListHoldsResponse { applied: replica.applied(), ..Default::default() };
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
        let page = self.read_page(&usage, deadline, request.consistency, look).await?;
        page.map(Response::new).ok_or_else(|| no_account(&request.account))
    }

    async fn get_statement(
        &self,
        request: Request<v1::GetStatementRequest>,
    ) -> Answer<v1::GetStatementResponse> {
        let (usage, (deadline, request)) = (usage(&request)?, unpack(request));
        self.statement(&usage, deadline, request).await.map(Response::new)
    }

    async fn get_past_balance(
        &self,
        request: Request<v1::GetPastBalanceRequest>,
    ) -> Answer<v1::GetPastBalanceResponse> {
        let (usage, (deadline, request)) = (usage(&request)?, unpack(request));
        self.past_balance(&usage, deadline, request).await.map(Response::new)
    }

    async fn list_postings(
        &self,
        request: Request<v1::ListPostingsRequest>,
    ) -> Answer<v1::ListPostingsResponse> {
        let (usage, (deadline, request)) = (usage(&request)?, unpack(request));
        self.postings(&usage, deadline, request).await.map(Response::new)
    }

    async fn get_entry(
        &self,
        request: Request<v1::GetEntryRequest>,
    ) -> Answer<v1::GetEntryResponse> {
        let (deadline, request) = unpack(request);
        let key = EntryKey::read("key", request.key)?;
        let entry =
            self.read(deadline, request.consistency, move |replica| key.find(replica)).await??;
        Ok(Response::new(v1::GetEntryResponse {
            entry: Some(render::entry(&entry, &self.engine.charter())),
        }))
    }

    async fn list_entries(
        &self,
        request: Request<v1::ListEntriesRequest>,
    ) -> Answer<v1::ListEntriesResponse> {
        let (usage, (deadline, request)) = (usage(&request)?, unpack(request));
        let size = page_size(request.page_size, MAX_ENTRIES_PAGE);
        let look = move |replica: &Replica| {
            Ok((replica.entries(request.from_index, size)?, replica.applied()))
        };
        let (entries, applied) =
            self.read_page(&usage, deadline, request.consistency, look).await?;
        Ok(Response::new(v1::ListEntriesResponse {
            entries: self.render_entries(&entries),
            applied,
        }))
    }

    async fn watch_entries(
        &self,
        request: Request<v1::WatchEntriesRequest>,
    ) -> Answer<Self::WatchEntriesStream> {
        let (api, usage) = (self.clone(), usage(&request)?);
        let mut next = request.into_inner().from_index.max(1);
        // A page is read only when the client has room for it, so a slow one costs nothing.
        let feed = async_stream::try_stream! {
            loop {
                api.engine.applied(next).await?;
                let look = move |replica: &Replica, limit| replica.entries(next, limit);
                let entries = api.render_entries(&api.feed_page(&usage, look).await?);
                next += entries.len() as u64;
                yield v1::WatchEntriesResponse { entries };
            }
        };
        Ok(Response::new(feed.boxed()))
    }

    async fn compare_entries(
        &self,
        request: Request<v1::CompareEntriesRequest>,
    ) -> Answer<v1::CompareEntriesResponse> {
        let (deadline, request) = unpack(request);
        self.compare(deadline, request).await.map(Response::new)
    }

    async fn watch_pending(
        &self,
        request: Request<v1::WatchPendingRequest>,
    ) -> Answer<Self::WatchPendingStream> {
        let feed = self.pending(usage(&request)?, !request.into_inner().queue_only).await?;
        Ok(Response::new(feed.boxed()))
    }

    async fn await_lock(
        &self,
        request: Request<v1::AwaitLockRequest>,
    ) -> Answer<v1::AwaitLockResponse> {
        let (deadline, request) = unpack(request);
        let request = Some(self.await_grant(deadline, request).await?);
        Ok(Response::new(v1::AwaitLockResponse { request }))
    }

    async fn list_locks(
        &self,
        request: Request<v1::ListLocksRequest>,
    ) -> Answer<v1::ListLocksResponse> {
        let (usage, (deadline, request)) = (usage(&request)?, unpack(request));
        self.locks(&usage, deadline, request).await.map(Response::new)
    }
}

impl Api {
    pub(super) async fn read<T: Send + 'static>(
        &self,
        deadline: Deadline,
        consistency: Option<v1::Consistency>,
        look: impl FnOnce(&Replica) -> Result<T, Fault> + Send + 'static,
    ) -> Result<T, Status> {
        let freshness = match consistency.and_then(|consistency| consistency.level) {
            None | Some(Level::Stale(false)) => Freshness::Linearizable,
            Some(Level::Stale(true)) => Freshness::STALE,
            Some(Level::AfterIndex(index)) => Freshness::AfterIndex(index),
        };
        self.within(deadline, self.engine.read(freshness, look)).await
    }

    /// A replica that has been fresh enough stays so, however long the page waits for its turn.
    pub(super) async fn read_page<T: Send + 'static>(
        &self,
        usage: &Usage,
        deadline: Deadline,
        consistency: Option<v1::Consistency>,
        look: impl FnOnce(&Replica) -> Result<T, Fault> + Send + 'static,
    ) -> Result<T, Status> {
        self.read(deadline, consistency, |_| Ok(())).await?;
        self.page(usage, look).await
    }

    fn render_entries(&self, entries: &[Entry]) -> Vec<v1::Entry> {
        let charter = self.engine.charter();
        entries.iter().map(|entry| render::entry(entry, &charter)).collect()
    }
}

fn unpack<T>(request: Request<T>) -> (Deadline, T) {
    (Deadline::of(request.metadata()), request.into_inner())
}

pub(super) fn page_size(asked: u32, max: usize) -> usize {
    if asked == 0 { DEFAULT_PAGE } else { max.min(asked as usize) }
}

pub(super) fn account_name(text: &str) -> Result<AccountName, Status> {
    text.parse().map_err(|error| invalid(&error, None))
}

pub(super) fn no_account(name: &str) -> Status {
    not_found(reason::NO_SUCH_ACCOUNT, &format!("account {name}"))
}

pub(super) fn not_found(reason: &str, what: &str) -> Status {
    reason::status(Code::NotFound, reason, format!("there is no {what}"), &[])
}
