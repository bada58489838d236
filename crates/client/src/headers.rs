//! The headers that are added to each call: the bearer token, and the cluster that the call is
//! meant for.

use std::sync::{Arc, PoisonError, RwLock};
use std::task::{Context, Poll};

use futures::future::{BoxFuture, FutureExt, TryFutureExt};
use http::header::AUTHORIZATION;
use http::{HeaderName, HeaderValue, Request, Response};
use lockstep_proto::CLUSTER_HEADER;
use tonic::Status;
use tonic::body::Body;
use tonic::transport::{self, Channel};
use tower::Service;

const CLUSTER: HeaderName = HeaderName::from_static(CLUSTER_HEADER);

/// The only cluster from which a client accepts answers: the one that it was given, or else the
/// first that answered. The value is `ID` or `ID/HISTORY`.
#[derive(Clone, Debug, Default)]
pub(crate) struct PinnedCluster(Arc<RwLock<Option<HeaderValue>>>);

impl PinnedCluster {
    pub(crate) fn new(cluster: HeaderValue) -> Self {
        Self(RwLock::new(Some(cluster)).into())
    }

    pub(crate) fn get(&self) -> Option<HeaderValue> {
        self.0.read().unwrap_or_else(PoisonError::into_inner).clone()
    }

    /// Tells whether the cluster header of an answer matches the pinned cluster. If nothing or only
    /// an id was pinned, a matching header becomes the pinned value.
    fn accept(&self, answered: &HeaderValue) -> bool {
        if self.0.read().unwrap_or_else(PoisonError::into_inner).as_ref() == Some(answered) {
            return true;
        }
        let is_id_of = |id: &HeaderValue, whole: &HeaderValue| {
            let rest = whole.as_bytes().strip_prefix(id.as_bytes());
            rest.is_some_and(|rest| rest.is_empty() || rest.starts_with(b"/"))
        };
        let mut pinned = self.0.write().unwrap_or_else(PoisonError::into_inner);
        match &*pinned {
            Some(known) if !is_id_of(known, answered) => is_id_of(answered, known),
            _ => {
                // The bytes are copied, because a clone would keep the connection's buffer alive.
                *pinned = HeaderValue::from_bytes(answered.as_bytes()).ok();
                true
            }
        }
    }
}

/// A channel that adds the headers to each request, and checks the cluster header of each response.
#[derive(Clone)]
pub(crate) struct ChannelWithHeaders {
    pub(crate) channel: Channel,
    pub(crate) bearer: Option<HeaderValue>,
    pub(crate) pinned: PinnedCluster,
}

impl Service<Request<Body>> for ChannelWithHeaders {
    type Response = Response<Body>;
    type Error = transport::Error;
    type Future = BoxFuture<'static, Result<Self::Response, Self::Error>>;

    fn poll_ready(&mut self, context: &mut Context) -> Poll<Result<(), Self::Error>> {
        self.channel.poll_ready(context)
    }

    fn call(&mut self, mut request: Request<Body>) -> Self::Future {
        let headers = [(AUTHORIZATION, self.bearer.clone()), (CLUSTER, self.pinned.get())];
        request
            .headers_mut()
            .extend(headers.into_iter().filter_map(|(name, it)| Some((name, it?))));
        let pinned = self.pinned.clone();
        // Calls that are sent before any answer name no cluster, so two different clusters could
        // answer them. Nodes check all later calls themselves.
        let check = move |response: Response<Body>| match response.headers().get(CLUSTER) {
            Some(answered) if !pinned.accept(answered) => {
                Status::unavailable("it is of another cluster than the last that answered")
                    .into_http()
            }
            _ => response,
        };
        self.channel.call(request).map_ok(check).boxed()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_history_that_is_heard_of_is_kept() {
        let pinned = PinnedCluster::default();
        for (answered, fits) in [
            ("a", true),
            ("ab/1", false),
            ("a/1", true),
            ("a", true),
            ("a/12", false),
            ("b", false),
        ] {
            assert_eq!(pinned.accept(&HeaderValue::from_static(answered)), fits, "{answered}");
        }
        assert_eq!(pinned.get().unwrap(), "a/1");
    }
}
