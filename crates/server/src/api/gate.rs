//! What every call passes on its way to a service: who may make it, and whether there is room.

use std::sync::Arc;

use http::{Request, Response};
use hyper::body::Incoming;
use lockstep_proto::pb::ledger_service_server::LedgerServiceServer;
use tonic::Status;
use tonic::body::Body;
use tonic::service::Routes;
use tower::{Service, ServiceExt};

use super::compression::{self, Compression};
use super::history::{self, History};
use super::outflow::{Call, Outflow};
use super::{Api, intake};
use crate::ClientRole::{Admin, Read, Write};
use crate::metrics::Metrics;
use crate::port::{Connection, Desk};
use crate::security::Need;
use crate::usage::Resource::{self, Feeds, Probes, Reads, UpdateStreams, Updates};

/// A service, a method, who may call it, and what the call counts as.
type Rule = (&'static str, &'static str, Need, Resource);

const LEDGER: &str = "lockstep.v1.LedgerService";
const CLUSTER: &str = "lockstep.v1.ClusterService";
const HEALTH: &str = "grpc.health.v1.Health";

const RULES: &[Rule] = &[
    (LEDGER, "Submit", Need::Role(Write), Updates),
    (LEDGER, "SubmitBatch", Need::Role(Write), Updates),
    (LEDGER, "SubmitStream", Need::Role(Write), UpdateStreams),
    (LEDGER, "GetAccount", Need::Role(Read), Reads),
    (LEDGER, "ListAccounts", Need::Role(Read), Reads),
    (LEDGER, "ListHolds", Need::Role(Read), Reads),
    (LEDGER, "GetStatement", Need::Role(Read), Reads),
    (LEDGER, "GetPastBalance", Need::Role(Read), Reads),
    (LEDGER, "ListPostings", Need::Role(Read), Reads),
    (LEDGER, "GetEntry", Need::Role(Read), Reads),
    (LEDGER, "ListEntries", Need::Role(Read), Reads),
    (LEDGER, "WatchEntries", Need::Role(Read), Feeds),
    (LEDGER, "CompareEntries", Need::Role(Read), Reads),
    (LEDGER, "WatchPending", Need::Role(Read), Feeds),
    (LEDGER, "AwaitLock", Need::Role(Read), Feeds),
    (LEDGER, "ListLocks", Need::Role(Read), Reads),
    (CLUSTER, "GetStatus", Need::Role(Read), Reads),
    (CLUSTER, "GetTrace", Need::Role(Read), Reads),
    (CLUSTER, "ListMembers", Need::Role(Read), Reads),
    (CLUSTER, "Backup", Need::Role(Admin), Feeds),
    (CLUSTER, "AddMember", Need::Role(Admin), Reads),
    (CLUSTER, "RemoveMembers", Need::Role(Admin), Reads),
    (HEALTH, "Check", Need::Nothing, Probes),
    (HEALTH, "Watch", Need::Nothing, Probes),
    ("grpc.reflection.v1.ServerReflection", "ServerReflectionInfo", Need::Nothing, Probes),
    ("grpc.reflection.v1alpha.ServerReflection", "ServerReflectionInfo", Need::Nothing, Probes),
];

pub(crate) struct Gate {
    /// Most calls are to the ledger service, so they bypass the router.
    pub(super) ledger: LedgerServiceServer<Api>,
    pub(super) routes: Routes,
    pub(super) history: Arc<History>,
    pub(super) metrics: Arc<Metrics>,
}

impl Desk for Gate {
    async fn answer(
        &self,
        connection: Arc<Connection>,
        request: Request<Incoming>,
    ) -> Response<Body> {
        let rule = rule(request.uri().path());
        let method = rule.map_or("unknown", |rule| rule.1);
        let mut call = Call::new(method, connection.usage.clone(), self.metrics.clone());
        let answer = self.pass(rule, &connection, request, &mut call).await;
        let mut answer = answer.unwrap_or_else(Status::into_http);
        answer.headers_mut().extend([compression::ACCEPTED]);
        Outflow::respond(answer, call)
    }
}

impl Gate {
    async fn pass(
        &self,
        rule: Option<Rule>,
        connection: &Connection,
        mut request: Request<Incoming>,
        call: &mut Call,
    ) -> Result<Response<Body>, Status> {
        let (service, _, need, resource) =
            rule.ok_or_else(|| Status::unimplemented("no such call"))?;
        connection.admit(need, request.headers())?;
        let history = self.history.check(request.headers())?;
        let compression = Compression::take(request.headers_mut())?;
        let memory = call.occupy(resource)?;
        request.extensions_mut().insert(connection.usage.clone());
        let request = request.map(|body| intake::guard(body, (resource, compression), memory));
        let Ok(mut response) = match service {
            LEDGER => self.ledger.clone().call(request).await,
            _ => Box::pin(self.routes.clone().oneshot(request)).await,
        };
        if need != Need::Nothing {
            response.headers_mut().insert(history::HEADER, history);
        }
        Ok(response)
    }
}

/// A call with no rule reaches no service.
fn rule(path: &str) -> Option<Rule> {
    let called = path.strip_prefix('/')?.split_once('/')?;
    RULES.iter().copied().find(|&(service, method, ..)| (service, method) == called)
}

#[cfg(test)]
mod tests {
    use prost::Message;

    use super::*;

    #[test]
    fn every_call_of_the_api_needs_a_role() {
        let api = prost_types::FileDescriptorSet::decode(lockstep_proto::pb::DESCRIPTORS).unwrap();
        let services: Vec<_> = api.file.iter().flat_map(|file| &file.service).collect();
        assert_eq!(services.len(), 2);
        for service in services {
            for method in &service.method {
                let path = format!("/lockstep.v1.{}/{}", service.name(), method.name());
                assert!(matches!(rule(&path), Some((.., Need::Role(_), _))), "{path}");
            }
        }
    }
}
