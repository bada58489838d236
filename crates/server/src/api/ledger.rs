//! The ledger's service. Each call is handed to the module for its subject.

use futures::stream::{BoxStream, StreamExt};
use lockstep_proto::pb;
use lockstep_proto::pb::ledger_service_server::LedgerService;
use tonic::{Request, Response, Status, Streaming};

use super::Api;
use super::deadline::Deadline;
use super::pages::usage;
use super::submit::Submission;

type Answer<T> = Result<Response<T>, Status>;

#[tonic::async_trait]
impl LedgerService for Api {
    type SubmitStreamStream = BoxStream<'static, Result<pb::SubmitStreamResponse, Status>>;
    type WatchEntriesStream = BoxStream<'static, Result<pb::WatchEntriesResponse, Status>>;
    type WatchPendingStream = BoxStream<'static, Result<pb::WatchPendingResponse, Status>>;

    async fn submit(&self, request: Request<pb::SubmitRequest>) -> Answer<pb::SubmitResponse> {
        let (usage, (deadline, request)) = (usage(&request)?, unpack(request));
        let submission =
            Submission::of_one(request.update.unwrap_or_default(), request.omit_postings)?;
        Ok(Response::new(pb::SubmitResponse {
            receipt: self.commit(&usage, submission, deadline).await?.pop(),
        }))
    }

    async fn submit_batch(
        &self,
        request: Request<pb::SubmitBatchRequest>,
    ) -> Answer<pb::SubmitBatchResponse> {
        let (usage, (deadline, request)) = (usage(&request)?, unpack(request));
        let submission = Submission::of_many(request.updates, request.omit_postings)?;
        let receipts = self.commit(&usage, submission, deadline).await?;
        Ok(Response::new(pb::SubmitBatchResponse { receipts }))
    }

    async fn submit_stream(
        &self,
        request: Request<Streaming<pb::SubmitStreamRequest>>,
    ) -> Answer<Self::SubmitStreamStream> {
        Ok(Response::new(self.commit_stream(usage(&request)?, request.into_inner()).boxed()))
    }

    async fn get_account(
        &self,
        request: Request<pb::GetAccountRequest>,
    ) -> Answer<pb::GetAccountResponse> {
        let (deadline, request) = unpack(request);
        self.account(deadline, request).await.map(Response::new)
    }

    async fn list_accounts(
        &self,
        request: Request<pb::ListAccountsRequest>,
    ) -> Answer<pb::ListAccountsResponse> {
        let (usage, (deadline, request)) = (usage(&request)?, unpack(request));
        self.accounts(&usage, deadline, request).await.map(Response::new)
    }

    async fn list_holds(
        &self,
        request: Request<pb::ListHoldsRequest>,
    ) -> Answer<pb::ListHoldsResponse> {
        let (usage, (deadline, request)) = (usage(&request)?, unpack(request));
        self.holds(&usage, deadline, request).await.map(Response::new)
    }

    async fn get_statement(
        &self,
        request: Request<pb::GetStatementRequest>,
    ) -> Answer<pb::GetStatementResponse> {
        let (usage, (deadline, request)) = (usage(&request)?, unpack(request));
        self.statement(&usage, deadline, request).await.map(Response::new)
    }

    async fn get_past_balance(
        &self,
        request: Request<pb::GetPastBalanceRequest>,
    ) -> Answer<pb::GetPastBalanceResponse> {
        let (usage, (deadline, request)) = (usage(&request)?, unpack(request));
        self.past_balance(&usage, deadline, request).await.map(Response::new)
    }

    async fn list_postings(
        &self,
        request: Request<pb::ListPostingsRequest>,
    ) -> Answer<pb::ListPostingsResponse> {
        let (usage, (deadline, request)) = (usage(&request)?, unpack(request));
        self.postings(&usage, deadline, request).await.map(Response::new)
    }

    async fn get_entry(
        &self,
        request: Request<pb::GetEntryRequest>,
    ) -> Answer<pb::GetEntryResponse> {
        let (deadline, request) = unpack(request);
        self.entry(deadline, request).await.map(Response::new)
    }

    async fn list_entries(
        &self,
        request: Request<pb::ListEntriesRequest>,
    ) -> Answer<pb::ListEntriesResponse> {
        let (usage, (deadline, request)) = (usage(&request)?, unpack(request));
        self.entries(&usage, deadline, request).await.map(Response::new)
    }

    async fn watch_entries(
        &self,
        request: Request<pb::WatchEntriesRequest>,
    ) -> Answer<Self::WatchEntriesStream> {
        Ok(Response::new(self.feed(usage(&request)?, request.into_inner().from_index).boxed()))
    }

    async fn compare_entries(
        &self,
        request: Request<pb::CompareEntriesRequest>,
    ) -> Answer<pb::CompareEntriesResponse> {
        let (deadline, request) = unpack(request);
        self.compare(deadline, request).await.map(Response::new)
    }

    async fn watch_pending(
        &self,
        request: Request<pb::WatchPendingRequest>,
    ) -> Answer<Self::WatchPendingStream> {
        let feed = self.pending(usage(&request)?, !request.into_inner().queue_only).await?;
        Ok(Response::new(feed.boxed()))
    }

    async fn await_lock(
        &self,
        request: Request<pb::AwaitLockRequest>,
    ) -> Answer<pb::AwaitLockResponse> {
        let (deadline, request) = unpack(request);
        let request = Some(self.await_grant(deadline, request).await?);
        Ok(Response::new(pb::AwaitLockResponse { request }))
    }

    async fn list_locks(
        &self,
        request: Request<pb::ListLocksRequest>,
    ) -> Answer<pb::ListLocksResponse> {
        let (usage, (deadline, request)) = (usage(&request)?, unpack(request));
        self.locks(&usage, deadline, request).await.map(Response::new)
    }
}

fn unpack<T>(request: Request<T>) -> (Deadline, T) {
    (Deadline::of(request.metadata()), request.into_inner())
}
