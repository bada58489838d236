//! Which replica to ask, and when to give up on it.

use std::fmt;
use std::sync::OnceLock;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::Duration;

use http::HeaderValue;
use lockstep_proto::pb::cluster_service_client::ClusterServiceClient;
use lockstep_proto::pb::ledger_service_client::LedgerServiceClient;
use lockstep_proto::reason;
use lockstep_tls::Dialler;
use tokio::time::{Instant, sleep, timeout};
use tonic::Status;
use tonic::transport::{self, Channel};

use crate::headers::{ChannelWithHeaders, PinnedCluster};
use crate::{Credentials, Error, ErrorKind};

const FIRST_PAUSE: Duration = Duration::from_millis(10);
const MAX_PAUSE: Duration = Duration::from_millis(250);
/// The time limit for a connection without TLS, which tonic dials. With TLS, [`Dialler`] has its
/// own limit.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);
const KEEPALIVE: Duration = Duration::from_secs(5);
/// The HTTP/2 flow-control window of a connection. It is far above what one stream may buffer, so
/// that an unread feed cannot block other calls.
const CONNECTION_WINDOW: u32 = 1 << 30;
const MAX_RESPONSE_BYTES: usize = 64 << 20;

#[derive(Clone)]
pub(crate) struct Endpoint {
    pub(crate) address: String,
    settings: transport::Endpoint,
    tls: Option<Dialler>,
    bearer: Option<HeaderValue>,
    pinned: PinnedCluster,
    channel: OnceLock<Channel>,
}

impl fmt::Debug for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.address.fmt(f)
    }
}

impl Endpoint {
    fn new(
        address: &str,
        tls: Option<Dialler>,
        bearer: Option<HeaderValue>,
        pinned: PinnedCluster,
    ) -> Result<Self, Error> {
        let address = address.trim();
        let (scheme, other) =
            if tls.is_some() { ("https://", "http://") } else { ("http://", "https://") };
        if address.starts_with(other) {
            let problem = if tls.is_some() { "cannot take credentials" } else { "needs a CA" };
            return Err(Error::new(ErrorKind::Invalid, format!("endpoint {address:?} {problem}")));
        }
        let address = address.strip_prefix(scheme).unwrap_or(address);
        let is_host_and_port = |settings: &transport::Endpoint| {
            let uri = settings.uri();
            uri.authority()
                .is_some_and(|all| all == address && all.port().is_some() && !all.host().is_empty())
        };
        let settings = transport::Endpoint::from_shared(format!("http://{address}"))
            .ok()
            .filter(is_host_and_port)
            .ok_or_else(|| {
                Error::new(ErrorKind::Invalid, format!("endpoint {address:?} is not HOST:PORT"))
            })?
            .initial_connection_window_size(CONNECTION_WINDOW)
            .http2_keep_alive_interval(KEEPALIVE)
            .keep_alive_timeout(KEEPALIVE);
        Ok(Self {
            address: address.into(),
            settings,
            tls,
            bearer,
            pinned,
            channel: OnceLock::new(),
        })
    }

    pub(crate) fn ledger(&self) -> LedgerServiceClient<ChannelWithHeaders> {
        LedgerServiceClient::new(self.channel()).max_decoding_message_size(MAX_RESPONSE_BYTES)
    }

    pub(crate) fn cluster(&self) -> ClusterServiceClient<ChannelWithHeaders> {
        ClusterServiceClient::new(self.channel()).max_decoding_message_size(MAX_RESPONSE_BYTES)
    }

    /// Waits for `call`, but no longer than `limit`.
    pub(crate) async fn within<T>(
        &self,
        limit: Duration,
        call: impl Future<Output = Result<T, Status>>,
    ) -> Result<T, Error> {
        let answer = timeout(limit, call).await.map_err(|_| Error::silence(&self.address))?;
        answer.map_err(|status| self.error(&status))
    }

    pub(crate) fn error(&self, status: &Status) -> Error {
        Error::from_status(&self.address, status)
    }

    fn channel(&self) -> ChannelWithHeaders {
        let channel = self.channel.get_or_init(|| match &self.tls {
            Some(dialler) => dialler.connect_lazily(&self.settings),
            None => self.settings.clone().connect_timeout(CONNECT_TIMEOUT).connect_lazy(),
        });
        ChannelWithHeaders {
            channel: channel.clone(),
            bearer: self.bearer.clone(),
            pinned: self.pinned.clone(),
        }
    }
}

/// The endpoints, in order of preference. All calls go to the current endpoint until it fails.
#[derive(Debug)]
pub(crate) struct Endpoints {
    all: Vec<Endpoint>,
    current: AtomicUsize,
}

impl Endpoints {
    pub(crate) fn new(
        addresses: impl IntoIterator<Item: AsRef<str>>,
        credentials: Option<&Credentials>,
    ) -> Result<Self, Error> {
        let tls = credentials.map(Credentials::dialler).transpose()?;
        let (bearer, pinned) =
            (credentials.and_then(|it| it.bearer.clone()), PinnedCluster::default());
        let all = addresses.into_iter().map(|address| {
            Endpoint::new(address.as_ref(), tls.clone(), bearer.clone(), pinned.clone())
        });
        let all = all.collect::<Result<Vec<_>, _>>()?;
        if all.is_empty() {
            return Err(Error::new(ErrorKind::Invalid, "no endpoint was given".into()));
        }
        Ok(Self { all, current: AtomicUsize::new(0) })
    }

    pub(crate) fn pinned(&self) -> &PinnedCluster {
        &self.all[0].pinned
    }

    pub(crate) fn with_pinned(&self, pinned: &PinnedCluster) -> Self {
        let all = self.all.iter().map(|it| Endpoint { pinned: pinned.clone(), ..it.clone() });
        Self { all: all.collect(), current: AtomicUsize::new(0) }
    }
}

/// The retry state of one call: which endpoint is next, and how much time is left.
pub(crate) struct Attempts<'a> {
    endpoints: &'a Endpoints,
    timeout: Duration,
    began: Instant,
    current: usize,
    failures: usize,
    /// How many of the failures were answers from another cluster: in all, and in a row up to now.
    wrong_cluster_failures: (usize, usize),
    pause: Duration,
    /// The most informative error so far, which is returned if the call runs out of time.
    best_error: Option<Error>,
}

impl<'a> Attempts<'a> {
    pub(crate) fn new(endpoints: &'a Endpoints, timeout: Duration) -> Self {
        let current = endpoints.current.load(Ordering::Relaxed);
        let (began, pause) = (Instant::now(), FIRST_PAUSE);
        Self {
            endpoints,
            timeout,
            began,
            current,
            failures: 0,
            wrong_cluster_failures: (0, 0),
            pause,
            best_error: None,
        }
    }

    /// Restarts the timeout and forgets the failures, because a stream has made progress.
    pub(crate) fn restart(&mut self) {
        *self = Self { current: self.current, ..Self::new(self.endpoints, self.timeout) };
    }

    /// Where the next attempt goes.
    pub(crate) fn endpoint(&self) -> &'a Endpoint {
        &self.endpoints.all[self.current]
    }

    /// How long the next attempt may take. One silent endpoint must not use up the time of the
    /// others.
    pub(crate) fn time_limit(&self) -> Duration {
        self.remaining().min(self.timeout / self.endpoints.all.len().min(3) as u32)
    }

    /// Records a failed attempt and moves to the next endpoint. Returns an error if the call should
    /// end.
    pub(crate) async fn fail(&mut self, error: Error) -> Result<(), Error> {
        let (count, (all, in_a_row)) = (self.endpoints.all.len(), self.wrong_cluster_failures);
        let is_wrong_cluster = error.reason() == Some(reason::WRONG_CLUSTER);
        self.wrong_cluster_failures =
            if is_wrong_cluster { (all + 1, in_a_row + 1) } else { (all, 0) };
        match error.kind() {
            ErrorKind::Unavailable => {}
            _ if is_wrong_cluster && in_a_row + 1 < count => {}
            _ if is_wrong_cluster && self.failures > all => {
                return Err(error.with_unknown_outcome());
            }
            // This attempt was denied, but an earlier attempt may have submitted the update.
            ErrorKind::Denied if self.failures > 0 => return Err(error.with_unknown_outcome()),
            _ => return Err(error),
        }
        let next = (self.current + 1) % count;
        let _ = self.endpoints.current.compare_exchange(
            self.current,
            next,
            Ordering::Relaxed,
            Ordering::Relaxed,
        );
        (self.current, self.failures) = (next, self.failures + 1);

        // A replica gives up a little before the deadline. The time that is left then is too short
        // for another attempt.
        let timed_out =
            matches!(error.reason(), Some(reason::WAITING_FOR_MEMBERS | reason::NOT_APPLIED_YET));
        let is_over = timed_out && self.remaining() <= self.timeout / 8;
        let error = match self.best_error.take() {
            Some(earlier)
                if earlier.reason().is_some() && (error.reason().is_none() || is_wrong_cluster) =>
            {
                earlier
            }
            _ => error.with_unknown_outcome(),
        };
        let pause = if self.failures.is_multiple_of(count) { self.pause } else { Duration::ZERO };
        if is_over || self.remaining() <= pause + FIRST_PAUSE {
            return Err(error.after(self.timeout));
        }
        self.best_error = Some(error).filter(|error| error.reason() != Some(reason::STOPPING));
        if !pause.is_zero() {
            sleep(pause).await;
            self.pause = MAX_PAUSE.min(pause * 2);
        }
        Ok(())
    }

    fn remaining(&self) -> Duration {
        self.timeout.saturating_sub(self.began.elapsed())
    }
}
