//! The path and the parameters of each call.
//!
//! The paths are here and not in the protobuf files, because annotations there would oblige every
//! user who generates stubs to have Google's files for them.

use std::sync::LazyLock;

use http::Method as Verb;
use prost_reflect::{DynamicMessage, FieldDescriptor, MethodDescriptor};

use super::descriptors::POOL;
use super::parameters::{self, Parameter};
use crate::service::{Error, LEDGER_METHODS, Method};

/// A name in braces is a [parameter](parameters) of the call.
const PATHS: &[(&str, &str)] = &[
    ("Submit", "/v1/updates"),
    ("SubmitBatch", "/v1/batches"),
    ("SubmitPacked", "/v1/packed"),
    ("SubmitStream", "/v1/stream"),
    ("ListAccounts", "/v1/accounts"),
    ("GetAccount", "/v1/accounts/{account}"),
    ("GetStatement", "/v1/accounts/{account}/statement"),
    ("GetPastBalance", "/v1/accounts/{account}/balance"),
    ("ExplainInterest", "/v1/accounts/{account}/interest"),
    ("GetTotals", "/v1/totals"),
    ("ListHolds", "/v1/holds"),
    ("ListEntries", "/v1/entries"),
    ("GetEntry", "/v1/entries/{index}"),
    ("GetEntry", "/v1/updates/{id}"),
    ("ListPostings", "/v1/entries/{index}/postings"),
    ("CompareEntries", "/v1/comparison"),
    ("WatchEntries", "/v1/feed"),
    ("WatchPending", "/v1/pending"),
    ("ListLocks", "/v1/locks"),
    ("AwaitLock", "/v1/lock-requests/{request}"),
    ("GetCalendar", "/v1/calendar"),
    ("ListPlans", "/v1/plans"),
    ("PreviewAccrual", "/v1/plans/{plan}/preview"),
];

pub(super) static ROUTES: LazyLock<Vec<Route>> =
    LazyLock::new(|| PATHS.iter().copied().map(Route::new).collect());

/// One way to make one call.
pub(super) struct Route {
    pub(super) path: &'static str,
    pub(super) method: &'static Method,
    pub(super) method_descriptor: MethodDescriptor,
    pub(super) body: Option<BodyContent>,
    pub(super) parameters: Vec<Parameter>,
}

/// What the body of a request holds.
pub(super) enum BodyContent {
    Request,
    Field(FieldDescriptor),
}

impl Route {
    fn new((name, path): (&str, &'static str)) -> Self {
        let service =
            POOL.get_service_by_name("lockstep.v1.LedgerService").expect("it is in the API");
        let method_descriptor =
            service.methods().find(|it| it.name() == name).expect("it is in the API");
        let method =
            LEDGER_METHODS.iter().find(|it| it.name == name).expect("each call has its rules");
        let request = method_descriptor.input();
        let content =
            || request.get_field_by_name("update").map_or(BodyContent::Request, BodyContent::Field);
        let body = method.resource.carries_updates().then(content);
        let parameters = parameters::of(&request, path, |field| match &body {
            None => false,
            Some(BodyContent::Request) => true,
            Some(BodyContent::Field(own)) => own == field,
        });
        Self { path, method, method_descriptor, body, parameters }
    }

    /// The request, with the fields that its URL has.
    pub(super) fn request(
        &self,
        in_path: &[(&str, &str)],
        query: Option<&str>,
    ) -> Result<DynamicMessage, Error> {
        let mut request = DynamicMessage::new(self.method_descriptor.input());
        parameters::read(&mut request, &self.parameters, in_path, query).map(|()| request)
    }

    pub(super) fn verb(&self) -> Verb {
        if self.body.is_some() { Verb::POST } else { Verb::GET }
    }
}
