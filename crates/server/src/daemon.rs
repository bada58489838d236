//! Starting the parts, and stopping them.

use std::pin::{Pin, pin};
use std::sync::Arc;
use std::time::Duration;

use futures::future::FusedFuture;
use futures::{FutureExt, StreamExt};
use lockstep_replica::{Fault, NodeId, Replica, RunId};
use lockstep_store::{Directory, Disk};
use tokio::net::TcpListener;
use tokio::sync::oneshot;
use tokio::task::JoinSet;
use tokio::time::{MissedTickBehavior, interval, sleep, timeout};
use tonic::service::Routes;
use tonic::transport::Server;
use tonic::transport::server::TcpIncoming;

use crate::api::Api;
use crate::engine::{self, Engine};
use crate::health::Health;
use crate::peers::{Links, Peers};
use crate::register::{Register, Store};
use crate::{Address, Config, Error};

const ACCEPT_PAUSE: Duration = Duration::from_millis(100);
/// How long the last answers get to leave, once the engine has ended.
const FAREWELL: Duration = Duration::from_millis(500);
const STREAM_WINDOW: u32 = 4 << 20;
const CONNECTION_WINDOW: u32 = 16 << 20;

/// Runs a replica until `stop` completes, or until it cannot go on.
pub async fn serve(config: Config, stop: impl Future<Output = ()>) -> Result<(), Error> {
    let disk: Arc<dyn Disk> = Arc::new(Directory::open(&config.data_dir)?);
    let health = Health::not_ready(config.settings.me.is_witness).await;
    let mut http = JoinSet::new();
    http.spawn(
        axum::serve(listen("HTTP", &config.listen.http).await?, health.http_routes()).into_future(),
    );
    let mut stop = pin!(stop.fuse());
    loop {
        match run(&config, &disk, &health, stop.as_mut()).await {
            Err(Error::Replica(fault)) if fault.is_repairable() => {
                let (disk, settings) = (disk.clone(), config.settings.clone());
                on_thread("repair", move || Replica::repair(&disk, &settings, fault)).await?;
                if stop.is_terminated() {
                    return Ok(());
                }
            }
            ended => return ended,
        }
    }
}

async fn run(
    config: &Config,
    disk: &Arc<dyn Disk>,
    health: &Health,
    mut stop: Pin<&mut impl Future>,
) -> Result<(), Error> {
    let (disk, settings, run) = (disk.clone(), config.settings.clone(), RunId::new(random()));
    let open = on_thread("open", move || {
        let replica = Replica::open(disk.clone(), settings, run, NodeId::new(random()))?;
        Ok((Store::open(disk, &replica)?, replica))
    });
    let (store, replica) = tokio::select! {
        opened = open => opened?,
        _ = &mut stop => return Ok(()),
    };
    let clients = listen("clients", &config.listen.client).await?;
    let callers = listen("peers", &config.listen.peer).await?;
    tracing::info!(
        "{} has applied {} updates from {}; serving clients on {}",
        replica.name(),
        replica.applied(),
        config.data_dir.display(),
        config.listen.client
    );

    let (node, links) = (replica.node(), Links::default());
    let (engine, drive) = engine::new(replica);
    let register =
        Register::start(store.clone(), &config.settings, node, engine.clone(), links.clone())
            .await?;
    let peers = Peers::new(config.clone(), (node, run), engine.clone(), links, register.clone());
    let api = Api::new(engine.clone(), peers.clone()).routes()?.add_service(health.grpc_service());

    let mut servers = JoinSet::new();
    servers.spawn(serve_grpc(clients, api, engine.clone()));
    servers.spawn(serve_grpc(callers, peers.clone().routes(), engine.clone()));
    let mut chores = JoinSet::new();
    chores.spawn(peers.dial());
    chores.spawn(keep_time(engine.clone(), health.clone(), config.settings.tick()));

    let mut ended = pin!(on_thread("engine", drive));
    let stopping = async {
        stop.await;
        tracing::info!("stopping");
        engine.stop().await;
        std::future::pending().await
    };
    let result = tokio::select! {
        result = &mut ended => result,
        never = stopping => never,
        error = register.run() => {
            engine.stop().await;
            ended.await.and(Err(error))
        }
    };
    register.stop().await;
    chores.shutdown().await;
    health.set_ready(false).await;
    let _ = timeout(FAREWELL, async { while servers.join_next().await.is_some() {} }).await;
    servers.shutdown().await;
    store.close().await;
    result
}

async fn listen(purpose: &'static str, address: &Address) -> Result<TcpListener, Error> {
    let failed = |source| Error::Listen { purpose, address: address.clone(), source };
    TcpListener::bind(address.to_string()).await.map_err(failed)
}

async fn serve_grpc(listener: TcpListener, routes: Routes, engine: Engine) {
    // Out of file descriptors, an accept fails at once, and tonic would try again without a pause.
    let connections = TcpIncoming::from(listener).with_nodelay(Some(true)).then(async |accepted| {
        if accepted.is_err() {
            sleep(ACCEPT_PAUSE).await;
        }
        accepted
    });
    let served = Server::builder()
        .initial_stream_window_size(STREAM_WINDOW)
        .initial_connection_window_size(CONNECTION_WINDOW)
        .http2_keepalive_interval(Some(Duration::from_secs(10)))
        .add_routes(routes)
        .serve_with_incoming_shutdown(connections, engine.stopped())
        .await;
    if let Err(error) = served {
        tracing::error!("a gRPC port has failed: {error}");
    }
}

async fn keep_time(engine: Engine, health: Health, tick: Duration) {
    let mut ticks = interval(tick);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        engine.tick().await;
        health.set_ready(engine.is_ready()).await;
        ticks.tick().await;
    }
}

/// Unlike `spawn_blocking`, this does not keep the process alive once its result is unwanted.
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

pub(crate) fn random() -> u64 {
    let (high, low) = uuid::Uuid::new_v4().as_u64_pair();
    high ^ low
}
