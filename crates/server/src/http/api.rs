//! The ledger service as HTTP and JSON.
//!
//! [`routes`] gives each call a path. All else follows from the protobuf descriptors: the JSON, the
//! parameters, and the OpenAPI description.

mod answers;
mod body;
mod calls;
mod descriptors;
mod headers;
mod json;
mod media;
mod openapi;
mod parameters;
mod problem;
mod router;
mod routes;
mod schemas;
mod strict;

use std::sync::Arc;

use bytes::Bytes;
use http::request::Parts;
use http::{HeaderName, HeaderValue, Request, Response};
use hyper::body::Incoming;
use lockstep_proto::{CLUSTER_HEADER, reason};
use tonic::body::Body;

use self::answers::Answer;
use self::router::{Found, Target};
use crate::metrics::Metrics;
use crate::port::{Handler, authorization};
use crate::security::{BrowserGuard, Need};
use crate::service::{Call, Connection, Context, Error, ErrorKind, Service};

const IDENTITY: HeaderName = HeaderName::from_static(CLUSTER_HEADER);

/// What every JSON call of a client passes through.
pub(crate) struct JsonApi {
    pub(crate) service: Service,
    pub(crate) metrics: Arc<Metrics>,
}

impl Handler for JsonApi {
    fn turn_away(
        &self,
        guard: &BrowserGuard,
        request: &Request<Incoming>,
    ) -> Option<Response<Body>> {
        let (_, message) = guard.check_sender(request).err()?;
        let error = Error::new(ErrorKind::PermissionDenied, reason::FOREIGN_ORIGIN, message.into());
        Some(problem::response(&error, false))
    }

    async fn answer(
        &self,
        connection: Arc<Connection>,
        request: Request<Incoming>,
    ) -> Response<Body> {
        let (head, body) = request.into_parts();
        let found = router::find(&head.method, head.uri.path());
        let method = found.as_ref().ok().map(|found| found.target.method());
        let name = method.map_or("unknown", |method| method.name);
        let mut call = Call::new(name, connection.usage.clone(), self.metrics.clone());
        let (mut body, mut identity) = (Some(body), None);
        let answer = match found {
            Ok(found) => {
                self.pass(found, connection, (&head, &mut body), (&mut call, &mut identity)).await
            }
            // A connection over the limit has to be told so, whatever it asks for.
            Err(error) => connection.admit(Need::Nothing, None).and(Err(error)),
        };
        let writes = method.is_some_and(|method| method.resource.carries_updates());
        let mut response = match answer.and_then(|answer| answer.charged_to(&call)) {
            Ok(answer) => answer.into_response(call),
            Err(error) => {
                call.note_end(Err(error.kind));
                body::discard(&head, body).await;
                problem::response(&error, writes)
            }
        };
        // The configuration allows only cluster ids that are valid in a header.
        if let Some(Ok(identity)) = identity.map(HeaderValue::from_maybe_shared) {
            response.headers_mut().insert(IDENTITY, identity);
        }
        response
    }
}

impl JsonApi {
    async fn pass(
        &self,
        Found { target, in_path }: Found<'_>,
        connection: Arc<Connection>,
        (head, body): (&Parts, &mut Option<Incoming>),
        (call, identity): (&mut Call, &mut Option<Bytes>),
    ) -> Result<Answer, Error> {
        let method = target.method();
        let expected = head.headers.get(IDENTITY).map(HeaderValue::as_bytes);
        let (admission, own) =
            self.service.admit(connection, method, authorization(&head.headers), expected)?;
        *identity = own;
        let memory = call.occupy(method.resource)?;
        let route = match target {
            Target::Call(route) => route,
            Target::Document(text) => return Ok(Answer::Document(text())),
        };
        let timeout = headers::timeout(&head.headers)?;
        let context = Context::new(admission, headers::deadline(timeout, method.resource));
        let mut request = route.request(&in_path, head.uri.query())?;
        if route.method_descriptor.is_client_streaming() {
            let requests = body::messages(route, head, body, memory)?;
            let answers = calls::submit_stream(&self.service, context, requests, timeout);
            return Answer::of_stream(answers, body::has_lines(head)?).await;
        }
        if let Some(body) = body.as_mut().filter(|_| route.body.is_some()) {
            body::read_into(&mut request, route, (head, body), (&memory, timeout)).await?;
        }
        calls::make(&self.service, &context, (route, request), (&head.headers, timeout)).await
    }
}
