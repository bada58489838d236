//! Which path leads to which call.
//!
//! The paths are here and not in the protobuf files, because annotations there would oblige every
//! user who generates stubs to have Google's files for them.

use std::sync::LazyLock;

use http::Method as Verb;
use lockstep_proto::{pb, reason};
use matchit::Router;
use prost_reflect::{DescriptorPool, FieldDescriptor, MethodDescriptor};

use super::openapi;
use super::parameters::{self, Parameter};
use crate::service::{Error, ErrorKind, LEDGER_METHODS, Method};

/// A name in braces is a [parameter](parameters) of the call.
const PATHS: &[(&str, &str)] = &[
    ("Submit", "/v1/updates"),
    ("SubmitBatch", "/v1/batches"),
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

const SERVICE_CONFIG: &str = include_str!("../../../../../proto/service-config.json");
static DESCRIPTION: Method = Method::probe("GetDescription");
/// The documents that describe the API.
const DOCUMENTS: [(&str, Text); 2] =
    [("/openapi.json", openapi::text), ("/service-config.json", || SERVICE_CONFIG)];

type Text = fn() -> &'static str;

pub(super) static POOL: LazyLock<DescriptorPool> =
    LazyLock::new(|| DescriptorPool::decode(pb::DESCRIPTORS).expect("the build has made them"));

pub(super) static ROUTES: LazyLock<Vec<Route>> =
    LazyLock::new(|| PATHS.iter().copied().map(Route::new).collect());

static ROUTER: LazyLock<Router<Target>> = LazyLock::new(|| {
    let calls = ROUTES.iter().map(|route| (route.path, Target::Call(route)));
    let documents = DOCUMENTS.map(|(path, text)| (path, Target::Document(text)));
    let mut router = Router::new();
    for (path, target) in calls.chain(documents) {
        router.insert(path, target).expect("the paths are fixed");
    }
    router
});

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
        let parameters = parameters::of(&request, path, body.as_ref());
        Self { path, method, method_descriptor, body, parameters }
    }

    pub(super) fn verb(&self) -> Verb {
        if self.body.is_some() { Verb::POST } else { Verb::GET }
    }
}

#[derive(Clone, Copy)]
pub(super) enum Target {
    Call(&'static Route),
    Document(Text),
}

impl Target {
    pub(super) fn method(self) -> &'static Method {
        match self {
            Self::Call(route) => route.method,
            Self::Document(_) => &DESCRIPTION,
        }
    }
}

pub(super) struct Found<'a> {
    pub(super) target: Target,
    /// The name and the value, still encoded, of each parameter in the path.
    pub(super) in_path: Vec<(&'static str, &'a str)>,
}

pub(super) fn find<'a>(verb: &Verb, path: &'a str) -> Result<Found<'a>, Error> {
    let found = ROUTER.at(path).map_err(|_| {
        let message = "there is no such route; /openapi.json describes them all".into();
        Error::new(ErrorKind::Unimplemented, reason::NO_SUCH_ROUTE, message)
    })?;
    let (is_allowed, allow) = match found.value {
        Target::Call(route) if route.verb() == Verb::POST => (verb == Verb::POST, "POST"),
        _ => (verb == Verb::GET || verb == Verb::HEAD, "GET, HEAD"),
    };
    if !is_allowed {
        let message = format!("this route takes {allow}");
        return Err(Error::new(ErrorKind::Unimplemented, reason::WRONG_METHOD, message)
            .with("allow", allow));
    }
    Ok(Found { target: *found.value, in_path: found.params.iter().collect() })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_call_has_a_route_that_leads_to_it() {
        for method in ROUTES[0].method_descriptor.parent_service().methods() {
            let route = ROUTES.iter().find(|route| route.method.name == method.name());
            let route = route.unwrap_or_else(|| panic!("{} has no route", method.name()));
            let path = route.path.replace(['{', '}'], "");
            assert_eq!(find(&route.verb(), &path).unwrap().target.method().name, method.name());
        }
    }

    #[test]
    fn the_service_config_names_only_calls_that_exist() {
        let config: serde_json::Value = serde_json::from_str(SERVICE_CONFIG).unwrap();
        let groups = config["methodConfig"].as_array().unwrap();
        for name in groups.iter().flat_map(|group| group["name"].as_array().unwrap()) {
            let service = POOL.get_service_by_name(name["service"].as_str().unwrap()).unwrap();
            let exists = |method| service.methods().any(|it| it.name() == method);
            assert!(name["method"].as_str().is_none_or(exists), "{name}");
        }
    }
}
