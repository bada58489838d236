//! tonic's traits for the two services. Each method calls the service's function of the same name.

use futures::stream::{BoxStream, StreamExt, TryStreamExt};
use lockstep_proto::pb;
use lockstep_proto::pb::cluster_service_server::ClusterService;
use lockstep_proto::pb::ledger_service_server::LedgerService;
use tonic::{Request, Response, Status, Streaming};

use super::context::unpack;
use crate::service::Service;

type Answer<T> = Result<Response<T>, Status>;

/// The service, in the form in which tonic calls it.
pub(super) struct Methods(pub(super) Service);

/// Implements one of tonic's traits. A `unary` method gives one message, and a `streaming` method
/// gives a stream of them. Any other items of the trait follow, written out.
macro_rules! forward {
    (
        $trait:ident
        unary { $($unary:ident($request:ident) -> $response:ident;)* }
        streaming { $($streaming:ident($opening:ident) -> $stream:ident of $item:ident;)* }
        $($other:tt)*
    ) => {
        #[tonic::async_trait]
        impl $trait for Methods {
            $(async fn $unary(&self, request: Request<pb::$request>) -> Answer<pb::$response> {
                let (context, request) = unpack(request)?;
                Ok(Response::new(self.0.$unary(&context, request).await?))
            })*

            $(type $stream = BoxStream<'static, Result<pb::$item, Status>>;

            async fn $streaming(&self, request: Request<pb::$opening>) -> Answer<Self::$stream> {
                let (context, request) = unpack(request)?;
                Ok(Response::new(self.0.$streaming(&context, request).await?.err_into().boxed()))
            })*

            $($other)*
        }
    };
}

forward! {
    LedgerService
    unary {
        submit(SubmitRequest) -> SubmitResponse;
        submit_batch(SubmitBatchRequest) -> SubmitBatchResponse;
        submit_packed(SubmitPackedRequest) -> SubmitPackedResponse;
        get_account(GetAccountRequest) -> GetAccountResponse;
        list_accounts(ListAccountsRequest) -> ListAccountsResponse;
        get_totals(GetTotalsRequest) -> GetTotalsResponse;
        list_holds(ListHoldsRequest) -> ListHoldsResponse;
        get_statement(GetStatementRequest) -> GetStatementResponse;
        get_past_balance(GetPastBalanceRequest) -> GetPastBalanceResponse;
        list_postings(ListPostingsRequest) -> ListPostingsResponse;
        get_entry(GetEntryRequest) -> GetEntryResponse;
        list_entries(ListEntriesRequest) -> ListEntriesResponse;
        compare_entries(CompareEntriesRequest) -> CompareEntriesResponse;
        await_lock(AwaitLockRequest) -> AwaitLockResponse;
        list_locks(ListLocksRequest) -> ListLocksResponse;
        get_calendar(GetCalendarRequest) -> GetCalendarResponse;
        list_plans(ListPlansRequest) -> ListPlansResponse;
        preview_accrual(PreviewAccrualRequest) -> PreviewAccrualResponse;
        explain_interest(ExplainInterestRequest) -> ExplainInterestResponse;
    }
    streaming {
        watch_entries(WatchEntriesRequest) -> WatchEntriesStream of WatchEntriesResponse;
        watch_pending(WatchPendingRequest) -> WatchPendingStream of WatchPendingResponse;
    }

    type SubmitStreamStream = BoxStream<'static, Result<pb::SubmitStreamResponse, Status>>;

    async fn submit_stream(
        &self,
        request: Request<Streaming<pb::SubmitStreamRequest>>,
    ) -> Answer<Self::SubmitStreamStream> {
        let (context, requests) = unpack(request)?;
        Ok(Response::new(self.0.submit_stream(context, requests).boxed()))
    }
}

forward! {
    ClusterService
    unary {
        get_status(GetStatusRequest) -> GetStatusResponse;
        get_trace(GetTraceRequest) -> GetTraceResponse;
        list_members(ListMembersRequest) -> ListMembersResponse;
        add_member(AddMemberRequest) -> AddMemberResponse;
        remove_members(RemoveMembersRequest) -> RemoveMembersResponse;
        found(FoundRequest) -> FoundResponse;
        upgrade(UpgradeRequest) -> UpgradeResponse;
    }
    streaming {
        backup(BackupRequest) -> BackupStream of BackupResponse;
        backup_part(BackupPartRequest) -> BackupPartStream of BackupPartResponse;
    }
}
