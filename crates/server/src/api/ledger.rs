//! The ledger's service. Each call is handed to the module for its subject.

use futures::stream::{BoxStream, StreamExt};
use lockstep_proto::v1;
use lockstep_proto::v1::ledger_service_server::LedgerService;
use tonic::{Request, Response, Status, Streaming};

use super::Api;
use super::deadline::Deadline;
use super::pages::usage;
use super::submit::Submission;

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
        self.account(deadline, request).await.map(Response::new)
    }

    async fn list_accounts(
        &self,
        request: Request<v1::ListAccountsRequest>,
    ) -> Answer<v1::ListAccountsResponse> {
        let (usage, (deadline, request)) = (usage(&request)?, unpack(request));
        self.accounts(&usage, deadline, request).await.map(Response::new)
    }

    async fn list_holds(
        &self,
        request: Request<v1::ListHoldsRequest>,
    ) -> Answer<v1::ListHoldsResponse> {
        let (usage, (deadline, request)) = (usage(&request)?, unpack(request));
        self.holds(&usage, deadline, request).await.map(Response::new)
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
        self.entry(deadline, request).await.map(Response::new)
    }

    async fn list_entries(
        &self,
        request: Request<v1::ListEntriesRequest>,
    ) -> Answer<v1::ListEntriesResponse> {
        let (usage, (deadline, request)) = (usage(&request)?, unpack(request));
        self.entries(&usage, deadline, request).await.map(Response::new)
    }

    async fn watch_entries(
        &self,
        request: Request<v1::WatchEntriesRequest>,
    ) -> Answer<Self::WatchEntriesStream> {
        Ok(Response::new(self.feed(usage(&request)?, request.into_inner().from_index).boxed()))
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

fn unpack<T>(request: Request<T>) -> (Deadline, T) {
    (Deadline::of(request.metadata()), request.into_inner())
}
