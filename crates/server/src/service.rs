//! What each call of the ledger service and the cluster service does, free of any transport.
//!
//! A call takes and gives the messages of `lockstep_proto::pb`, and fails with an [`Error`]. To
//! serve a call, a transport takes these steps:
//!
//! 1. It finds the call's [`Method`], and begins a [`Call`], which counts it in the metrics.
//! 2. It has [`Service::admit`] check the caller's role and the cluster that the caller expects.
//! 3. It has [`Call::occupy`] check the limit on calls, and reads the request within the
//!    [`request_limits`].
//! 4. It calls the function of [`Service`] that is named for the method, with a [`Context`].
//! 5. It passes the answer's bytes through [`Call::charge`], and notes how the call has ended.

mod accounts;
mod backup;
mod call;
mod causality;
mod checked;
mod connection;
mod context;
mod deadline;
mod entries;
mod error;
mod identity;
mod interest;
mod locks;
mod membership;
mod methods;
mod new_names;
mod overview;
mod pages;
mod peer_view;
mod races;
mod render;
pub(crate) mod request_limits;
mod statements;
mod status;
mod submit;
mod totals;
mod usage;
mod versions;

use std::sync::Arc;

use tokio::sync::Semaphore;

pub(crate) use self::call::Call;
pub(crate) use self::connection::Connection;
pub(crate) use self::context::{Admission, Context};
pub(crate) use self::deadline::Deadline;
pub(crate) use self::error::{Error, ErrorKind};
use self::identity::ClusterIdentity;
pub(crate) use self::methods::{CLUSTER_METHODS, LEDGER_METHODS, Method};
pub(crate) use self::overview::{Overview, summary};
pub(crate) use self::peer_view::{LinkStatus, PeerView, Release};
pub(crate) use self::races::{RACE_REACH, Rival};
pub(crate) use self::usage::{Reservation, Resource, Usage, UsageCounts};
use crate::Config;
use crate::engine::Engine;
use crate::metrics::Metrics;

/// How many pages the engine may be asked for at once.
const PAGES_AT_ONCE: usize = 4;

/// The calls that clients can make to this node. Each subject has its functions in its own file.
#[derive(Clone)]
pub(crate) struct Service {
    config: Arc<Config>,
    engine: Engine,
    peers: Arc<dyn PeerView>,
    page_turns: Arc<Semaphore>,
    /// Totals are added up for one call at a time.
    totals_turn: Arc<Semaphore>,
    identity: Arc<ClusterIdentity>,
    metrics: Arc<Metrics>,
}

impl Service {
    pub(crate) fn new(
        config: Config,
        engine: Engine,
        peers: Arc<dyn PeerView>,
        metrics: Arc<Metrics>,
    ) -> Self {
        let identity = ClusterIdentity::new(config.settings.founding.cluster(), engine.clone());
        let [page_turns, totals_turn] =
            [PAGES_AT_ONCE, 1].map(|turns| Semaphore::new(turns).into());
        Self {
            config: config.into(),
            engine,
            peers,
            page_turns,
            totals_turn,
            identity: identity.into(),
            metrics,
        }
    }
}
