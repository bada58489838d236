//! The client's settings, and the loop that retries a call.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use http::HeaderValue;
use lockstep_ledger::{PackedTransfers, Update, UpdateList};
use tonic::{Request, Response};

use crate::endpoints::{Attempts, Endpoint, Endpoints};
use crate::headers::PinnedCluster;
use crate::{Credentials, Error, Invalid, Profile};

const DEFAULT_TIMEOUT: Duration = Duration::from_secs(5);
const MAX_TIMEOUT: Duration = Duration::from_hours(365 * 24);

/// A handle on a cluster. Clones are cheap, and share their connections.
#[derive(Clone, Debug)]
pub struct Client {
    endpoints: Arc<Endpoints>,
    pub(crate) timeout: Duration,
    pub(crate) omit_postings: bool,
    may_pack: bool,
}

impl Client {
    /// A client for the replicas at these `HOST:PORT` addresses, the preferred one first. It
    /// connects when it is first used, which must be within a tokio runtime.
    pub fn new(endpoints: impl IntoIterator<Item: AsRef<str>>) -> Result<Self, Error> {
        Endpoints::new(endpoints, None).map(Self::from_endpoints)
    }

    /// Like [`new`](Self::new), but over TLS.
    pub fn new_tls(
        endpoints: impl IntoIterator<Item: AsRef<str>>,
        credentials: &Credentials,
    ) -> Result<Self, Error> {
        Endpoints::new(endpoints, Some(credentials)).map(Self::from_endpoints)
    }

    /// A client with the endpoints, credentials and cluster of the [`Profile`] at `path`.
    pub fn from_profile(path: impl AsRef<Path>) -> Result<Self, Error> {
        let Profile { endpoints, credentials, cluster } = Profile::load(path)?;
        let client = Self::from_endpoints(Endpoints::new(endpoints, credentials.as_ref())?);
        cluster.iter().try_fold(client, |client, cluster| client.with_cluster(cluster))
    }

    /// Accepts answers only from this cluster, from the first call on. Give the cluster's id, or a
    /// value from [`cluster`](Self::cluster), which also names the cluster's history.
    pub fn with_cluster(self, cluster: &str) -> Result<Self, Error> {
        let header = HeaderValue::from_str(cluster).ok().filter(|_| !cluster.is_empty());
        let header =
            header.ok_or_else(|| Invalid::new("cluster", cluster, "is no cluster's id"))?;
        Ok(Self {
            endpoints: self.endpoints.with_pinned(&PinnedCluster::new(header)).into(),
            ..self
        })
    }

    /// The cluster and history that the client is pinned to, once it knows them. Store this with
    /// any index or fencing token that outlives the client, because an index or a token means
    /// something else in another history.
    pub fn cluster(&self) -> Option<String> {
        Some(self.endpoints.pinned().get()?.to_str().ok()?.into())
    }

    /// Sets how long a call may take, retries included, or a stream may go without progress. The
    /// default is five seconds.
    #[must_use]
    pub fn with_timeout(self, timeout: Duration) -> Self {
        Self { timeout: timeout.min(MAX_TIMEOUT), ..self }
    }

    /// Asks for receipts that give only the number of their postings. Such receipts are much
    /// cheaper. The client then also [packs](crate::PackedTransfers) each batch of plain transfers.
    #[must_use]
    pub fn without_postings(self) -> Self {
        Self { omit_postings: true, ..self }
    }

    /// Keeps the client from packing batches by itself, such as for a proxy that reads the requests.
    #[must_use]
    pub fn without_packing(self) -> Self {
        Self { may_pack: false, ..self }
    }

    /// `updates` in their packed form, if this client is to send them that way.
    pub(crate) fn pack(&self, updates: &[Update]) -> Option<PackedTransfers> {
        (self.may_pack && self.omit_postings).then(|| UpdateList::pack(updates))?
    }

    fn from_endpoints(endpoints: Endpoints) -> Self {
        Self {
            endpoints: endpoints.into(),
            timeout: DEFAULT_TIMEOUT,
            omit_postings: false,
            may_pack: true,
        }
    }

    pub(crate) fn attempts(&self) -> Attempts<'_> {
        Attempts::new(&self.endpoints, self.timeout)
    }

    /// Makes one call, and retries it at each endpoint in turn until the timeout. `message` builds
    /// the request for each attempt.
    pub(crate) async fn call<'a, Q, A, F>(
        &'a self,
        message: impl Fn() -> Q,
        send: impl Fn(&'a Endpoint, Request<Q>) -> F,
    ) -> Result<A, Error>
    where
        F: Future<Output = Result<Response<A>, tonic::Status>>,
    {
        let mut attempts = self.attempts();
        loop {
            let mut request = Request::new(message());
            let (endpoint, time_limit) = (attempts.endpoint(), attempts.time_limit());
            request.set_timeout(time_limit);
            match endpoint.within(time_limit, send(endpoint, request)).await {
                Ok(response) => return Ok(response.into_inner()),
                Err(error) => attempts.fail(error).await?,
            }
        }
    }
}
