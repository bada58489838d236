//! Starting the daemon's parts, reopening the replica after a repair, and stopping.

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures::{FutureExt, Stream, StreamExt, stream};
use lockstep_replica::{Fault, NodeId, Replica, RunId};
use lockstep_store::{Directory, Disk};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
use sd_notify::NotifyState;
use tokio::sync::{oneshot, watch};
use tokio::task::JoinSet;
use tokio::time::{Instant, MissedTickBehavior, interval, sleep};

use crate::client_port::ClientPort;
use crate::engine::{self, Engine};
use crate::health::{Health, tell_supervisor};
use crate::http::Web;
use crate::metrics::Metrics;
use crate::peers::{LinkThread, Links, Peers};
use crate::port::{Port, PortSettings};
use crate::random::random;
use crate::register::{Register, Store};
use crate::security::Trust;
use crate::service::Service;
use crate::service::request_limits::WINDOW_BYTES;
use crate::{Config, Error, memory};

/// How long a stop may take. After that it is cut short, which is as safe as any crash.
const STOP_WITHIN: Duration = Duration::from_secs(4);
/// A node gives up after this many repairs in a row, if the replica failed again within
/// [`REPAIR_LASTS`] of each.
const MAX_REPAIRS: u32 = 5;
const REPAIR_LASTS: Duration = Duration::from_mins(10);
/// The file descriptors that clients must leave to the disk and to the other two ports.
const RESERVED_FILES: usize = 768;

const PEERS: PortSettings =
    PortSettings { name: "peer", max_connections: 128, max_streams: 256, window: 4 << 20 };
const HTTP: PortSettings =
    PortSettings { name: "http", max_connections: 128, max_streams: 16, window: 64 << 10 };

/// The parts that outlast a replica that is reopened for a repair.
struct Daemon {
    config: Config,
    disk: Arc<dyn Disk>,
    health: Health,
    trust: Option<Trust>,
    metrics: Arc<Metrics>,
    link_thread: LinkThread,
    /// The service, while a replica is open. The console calls it.
    service: watch::Sender<Option<Service>>,
}

/// Runs a replica until `stop` completes, or until it cannot go on. The process should then exit.
pub async fn serve(config: Config, stop: impl Future<Output = ()>) -> Result<(), Error> {
    serve_and_reload(config, stop, stream::pending()).await
}

/// Like [`serve`]. At each item of `reloads`, the node also reads its keys and its access list
/// again.
pub async fn serve_and_reload(
    config: Config,
    stop: impl Future<Output = ()>,
    reloads: impl Stream<Item = ()> + Send + 'static,
) -> Result<(), Error> {
    config.check_plaintext()?;
    let config = config.fit_into(memory::limit());
    let (metrics, mut tasks) = (Arc::new(Metrics::new()), JoinSet::new());
    let requests = watch::Sender::new(());
    let trust = Trust::load(&config, metrics.clone(), &requests)?.map(|(trust, follow_changes)| {
        tasks.spawn(follow_changes);
        trust
    });
    tasks.spawn(reloads.for_each(move |()| {
        if requests.send(()).is_err() {
            tracing::info!("there are no keys to reload; any other change needs a restart");
        }
        std::future::ready(())
    }));
    let for_disk = metrics.clone();
    let disk =
        Directory::open(&config.data_dir)?.timing_syncs(move |took| for_disk.count_sync(took));
    let health = Health::not_ready(config.settings.me.is_witness, metrics.clone()).await;
    let service = watch::Sender::new(None);
    let web =
        Web { health: health.clone(), metrics: metrics.clone(), service: service.subscribe() };
    let http = Port::open(HTTP, &config.listen.http, &config).await?;
    tasks.spawn(http.serve(web, (trust.clone(), metrics.clone()), std::future::pending()));

    let link_thread = LinkThread::start()?;
    let daemon =
        Daemon { config, disk: Arc::new(disk), health, trust, metrics, link_thread, service };
    let stop = stop.shared();
    let serve_and_repair = async {
        let mut repairs = 0;
        loop {
            let (store, replica, run) = tokio::select! {
                opened = daemon.open() => opened?,
                () = stop.clone() => return Ok(()),
            };
            let opened_at = Instant::now();
            let fault = match daemon.serve_replica((store, replica, run), stop.clone()).await {
                Err(Error::Replica(fault)) if fault.is_repairable() => fault,
                ended => return ended,
            };
            repairs = if opened_at.elapsed() < REPAIR_LASTS { repairs + 1 } else { 1 };
            if repairs > MAX_REPAIRS {
                return Err(Fault::Recurring(fault.into()).into());
            }
            daemon.repair(fault).await?;
            if stop.peek().is_some() {
                return Ok(());
            }
        }
    };
    let overdue = async {
        stop.clone().await;
        tracing::info!("stopping");
        tell_supervisor(NotifyState::Stopping);
        sleep(STOP_WITHIN).await;
        tracing::warn!("not waiting for the disk any longer; the next start recovers from the log");
    };
    tokio::select! {
        biased;
        () = overdue => Ok(()),
        ended = serve_and_repair => ended,
    }
}

impl Daemon {
    /// Serves one run of the replica: until `stop` completes, or the engine or the register fails.
    async fn serve_replica(
        &self,
        (store, replica, run): (Store, Replica, RunId),
        stop: impl Future<Output = ()>,
    ) -> Result<(), Error> {
        let Self { config, health, trust, metrics, .. } = self;
        let max_connections = fit_to_file_limit(config.max_connections);
        let client_port = PortSettings {
            name: "client",
            max_connections,
            max_streams: 8192,
            window: WINDOW_BYTES,
        };
        let clients = Port::open(client_port, &config.listen.client, config).await?;
        let callers = Port::open(PEERS, &config.listen.peer, config).await?;
        tracing::info!(
            "{} has applied {} updates from {}; serving clients on {}",
            replica.name(),
            replica.applied(),
            config.data_dir.display(),
            config.listen.client
        );

        let (node, links) = (replica.node(), Links::default());
        let (engine, drive) = engine::new(replica, config, metrics.clone());
        let clients_of_peers = links.clients();
        let register = Register::start(
            store.clone(),
            &config.settings,
            node,
            engine.clone(),
            clients_of_peers,
        )
        .await?;
        let peers = Peers::new(
            (config.clone(), trust.clone()),
            (node, run),
            engine.clone(),
            links,
            register.clone(),
        );
        let service = Service::new(config.clone(), engine.clone(), peers.clone(), metrics.clone());
        let handler = ClientPort::new(service.clone(), health, metrics.clone())?;
        self.service.send_replace(Some(service.clone()));

        let (mut ports, mut tasks) = (JoinSet::new(), JoinSet::new());
        let shared = || (trust.clone(), metrics.clone());
        ports.spawn(clients.serve(handler, shared(), engine.stopped()));
        let link_runtime = &self.link_thread.handle;
        ports.spawn_on(
            callers.serve(peers.clone().handler(), shared(), engine.stopped()),
            link_runtime,
        );
        tasks.spawn_on(peers.dial(), link_runtime);
        let for_versions = metrics.clone();
        let show_versions = move || for_versions.show_versions(&service.versions());
        tasks.spawn_on(
            send_ticks(engine.clone(), health.clone(), config.settings.tick(), show_versions),
            link_runtime,
        );
        // The supervisor is told before any peer is reached. Otherwise the first node's start would
        // not finish until the last node had started.
        tell_supervisor(NotifyState::Ready);

        let mut ended = pin!(on_thread("engine", drive));
        let stopping = async {
            stop.await;
            engine.stop().await;
            std::future::pending().await
        };
        let result = tokio::select! {
            result = &mut ended => result,
            never = stopping => never,
            error = register.serve_engine() => {
                engine.stop().await;
                ended.await.and(Err(error))
            }
        };
        self.service.send_replace(None);
        register.stop().await;
        tasks.shutdown().await;
        health.set_ready(false).await;
        while ports.join_next().await.is_some() {}
        store.close().await;
        result
    }

    async fn open(&self) -> Result<(Store, Replica, RunId), Error> {
        let (disk, settings) = (self.disk.clone(), self.config.settings.clone());
        on_thread("open", move || {
            let run = RunId::new(random());
            let replica = Replica::open(disk.clone(), settings, run, NodeId::new(random()))?;
            Ok((Store::open(disk, &replica)?, replica, run))
        })
        .await
    }

    async fn repair(&self, fault: Fault) -> Result<(), Error> {
        let (disk, settings) = (self.disk.clone(), self.config.settings.clone());
        on_thread("repair", move || Replica::repair(&disk, &settings, fault)).await
    }
}

/// Raises the limit on open files as far as the system allows, and tells how many of `connections`
/// fit within that limit.
fn fit_to_file_limit(connections: usize) -> usize {
    let maximum = getrlimit(Resource::Nofile).maximum;
    let _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
    let files = getrlimit(Resource::Nofile).current.map_or(usize::MAX, |files| files as usize);
    let fitting = files.saturating_sub(RESERVED_FILES).max(files / 8);
    if fitting < connections {
        tracing::warn!("with a limit of {files} open files, taking {fitting} connections at most");
    }
    connections.min(fitting)
}

async fn send_ticks(engine: Engine, health: Health, tick: Duration, on_tick: impl Fn()) {
    let mut ticks = interval(tick);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        engine.tick().await;
        on_tick();
        health.set_ready(engine.is_ready()).await;
        ticks.tick().await;
    }
}

/// Does `work` on a new thread. Unlike `spawn_blocking`, the thread does not keep the process alive
/// once its result is unwanted.
async fn on_thread<T: Send + 'static>(
    name: &str,
    work: impl FnOnce() -> Result<T, Fault> + Send + 'static,
) -> Result<T, Error> {
    let (sender, result) = oneshot::channel();
    let spawned =
        std::thread::Builder::new().name(name.into()).spawn(move || _ = sender.send(work()));
    spawned.map_err(|error| Error::Internal(format!("cannot start the {name} thread: {error}")))?;
    Ok(result.await.map_err(|_| Error::Internal(format!("the {name} thread panicked")))??)
}
