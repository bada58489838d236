//! A listening port: accepting, TLS, the limit on connections, and when a connection is closed.

use std::convert::Infallible;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use http::header::{AUTHORIZATION, CONTENT_TYPE};
use http::{HeaderMap, HeaderValue, Method, Request, Response, StatusCode, Version};
use hyper::body::Incoming;
use hyper::service::service_fn;
use hyper_util::rt::{TokioExecutor, TokioIo, TokioTimer};
use hyper_util::server::conn::auto::Builder;
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tonic::body::Body;

use crate::memory::Budget;
use crate::metrics::Metrics;
use crate::security::{BrowserGuard, Caller, Trust};
use crate::service::{Connection, Usage, UsageCounts};
use crate::{Address, Config, Error};

/// This many connections over the limit are told why they are refused. Any more are dropped.
const SURPLUS: usize = 32;
const ACCEPT_PAUSE: Duration = Duration::from_millis(100);
/// How long a connection may take for its handshake. It then gets the same time again to make a
/// call that is admitted.
const SETUP_TIMEOUT: Duration = Duration::from_secs(10);
/// How long the calls on a connection that is being closed get to finish.
const CLOSE_TIMEOUT: Duration = Duration::from_millis(500);
const KEEPALIVE: Duration = Duration::from_secs(10);
const MAX_HEADER_BYTES: u32 = 16 << 10;
const SEND_BUFFER_BYTES: usize = 64 << 10;
const BACKLOG: u32 = 1024;
const TLS_HANDSHAKE: u8 = 0x16;

/// What differs between the three ports.
#[derive(Clone, Copy)]
pub(crate) struct PortSettings {
    pub(crate) name: &'static str,
    pub(crate) max_connections: usize,
    /// How many requests one connection may have open.
    pub(crate) max_streams: u32,
    /// How much of one request may arrive before it is read. A connection gets four times that.
    pub(crate) window: u32,
}

/// Answers the requests at a port.
pub(crate) trait Handler: Send + Sync + 'static {
    /// The refusal of a request that a page of another web site may have made. By default, only
    /// gRPC gets past this.
    fn turn_away(
        &self,
        guard: &BrowserGuard,
        request: &Request<Incoming>,
    ) -> Option<Response<Body>> {
        guard.check_call(request).err().map(plain_refusal)
    }

    fn answer(
        &self,
        connection: Arc<Connection>,
        request: Request<Incoming>,
    ) -> impl Future<Output = Response<Body>> + Send;
}

/// The value of a request's `authorization` header, if it has one.
pub(crate) fn authorization(headers: &HeaderMap) -> Option<&[u8]> {
    headers.get(AUTHORIZATION).map(HeaderValue::as_bytes)
}

pub(crate) fn plain_refusal((code, reason): (StatusCode, &str)) -> Response<Body> {
    let mut refusal = Response::new(Body::new(format!("{reason}\n")));
    *refusal.status_mut() = code;
    refusal.headers_mut().insert(CONTENT_TYPE, HeaderValue::from_static("text/plain"));
    refusal
}

/// A port that is open, and is not being served yet.
pub(crate) struct Port {
    listener: TcpListener,
    settings: PortSettings,
    guard: BrowserGuard,
    memory: Budget,
}

/// What the connections of a port share.
struct Shared<H> {
    handler: H,
    guard: BrowserGuard,
    trust: Option<Trust>,
    counts: Arc<UsageCounts>,
    http: Builder<TokioExecutor>,
    is_closing: watch::Sender<bool>,
}

impl Port {
    pub(crate) async fn open(
        settings: PortSettings,
        address: &Address,
        config: &Config,
    ) -> Result<Self, Error> {
        let failed =
            |source| Error::Listen { purpose: settings.name, address: address.clone(), source };
        let listener = listen(address).await.map_err(failed)?;
        Ok(Self { listener, settings, guard: BrowserGuard::new(config), memory: config.memory })
    }

    /// Serves until `stop` completes, and then gives the last answers a moment to leave.
    pub(crate) async fn serve(
        self,
        handler: impl Handler,
        (trust, metrics): (Option<Trust>, Arc<Metrics>),
        stop: impl Future<Output = ()>,
    ) {
        let Self { listener, settings, guard, memory } = self;
        let PortSettings { name, max_connections, .. } = settings;
        let (counts, http, is_closing) =
            (UsageCounts::new(memory).into(), http_builder(settings), watch::Sender::new(false));
        let shared = Arc::new(Shared { handler, guard, trust, counts, http, is_closing });
        let (mut stop, mut regular, mut surplus) = (pin!(stop), JoinSet::new(), JoinSet::new());
        loop {
            metrics.show_connections(name, regular.len());
            let accepted = tokio::select! {
                biased;
                () = &mut stop => break,
                Some(_) = regular.join_next() => continue,
                Some(_) = surplus.join_next() => continue,
                accepted = listener.accept() => accepted,
            };
            match accepted {
                Ok(socket) if regular.len() < max_connections => {
                    regular.spawn(shared.clone().serve_socket(socket, false));
                }
                Ok(socket) if surplus.len() < SURPLUS => {
                    surplus.spawn(shared.clone().serve_socket(socket, true));
                }
                Ok(_) => {}
                // Without free file descriptors, each accept fails at once. The pause avoids a busy
                // loop.
                Err(_) => sleep(ACCEPT_PAUSE).await,
            }
        }
        drop(listener);
        shared.is_closing.send_replace(true);
        let _ =
            timeout(CLOSE_TIMEOUT, async { while regular.join_next().await.is_some() {} }).await;
    }
}

trait Socket: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Socket for T {}

impl<H: Handler> Shared<H> {
    async fn serve_socket(
        self: Arc<Self>,
        (socket, remote): (TcpStream, SocketAddr),
        is_surplus: bool,
    ) {
        match timeout(SETUP_TIMEOUT, self.handshake(socket)).await {
            Ok(Ok((socket, caller))) => {
                let usage = Usage::new(self.counts.clone());
                let connection = Connection::new(caller, usage, remote, is_surplus);
                self.serve_connection(socket, connection.into()).await;
            }
            Ok(Err(error)) => tracing::debug!("the handshake with {remote} failed: {error}"),
            Err(_) => tracing::debug!("{remote} did not finish its handshake"),
        }
    }

    async fn handshake(&self, socket: TcpStream) -> std::io::Result<(Box<dyn Socket>, Caller)> {
        socket.set_nodelay(true)?;
        // HTTP/1 has no pings, so only this finds a client that has vanished.
        SockRef::from(&socket).set_tcp_keepalive(
            &TcpKeepalive::new().with_time(KEEPALIVE).with_interval(KEEPALIVE),
        )?;
        let Some(trust) = &self.trust else { return Ok((Box::new(socket), Caller::Anyone)) };
        // A caller that does not use TLS is served in plaintext, but only so that each of its
        // requests can be refused with an error that it can read.
        let mut first = [0];
        socket.peek(&mut first).await?;
        if first != [TLS_HANDSHAKE] {
            return Ok((Box::new(socket), Caller::Plaintext));
        }
        let acceptor = trust.keys.borrow().acceptor().map_err(std::io::Error::other)?;
        let socket = acceptor.accept(socket).await?;
        let chain = socket.get_ref().1.peer_certificates().unwrap_or_default();
        let caller = Caller::secured(trust.clone(), chain);
        Ok((Box::new(socket), caller))
    }

    async fn answer(
        &self,
        connection: Arc<Connection>,
        request: Request<Incoming>,
    ) -> Response<Body> {
        // hyper leaves out the body of an answer to HEAD only in HTTP/1.
        let wants_no_body =
            request.method() == Method::HEAD && request.version() == Version::HTTP_2;
        let response = match self.handler.turn_away(&self.guard, &request) {
            Some(refusal) => refusal,
            None => self.handler.answer(connection, request).await,
        };
        if wants_no_body { response.map(|_| Body::empty()) } else { response }
    }

    async fn serve_connection(
        self: Arc<Self>,
        socket: Box<dyn Socket>,
        connection: Arc<Connection>,
    ) {
        let service = service_fn(|request| {
            let (shared, connection) = (self.clone(), connection.clone());
            async move { Ok::<_, Infallible>(shared.answer(connection, request).await) }
        });
        let mut serving = pin!(self.http.serve_connection(TokioIo::new(socket), service));
        let mut is_closing = self.is_closing.subscribe();
        tokio::select! {
            _ = &mut serving => return,
            () = connection.unwanted(SETUP_TIMEOUT) => {}
            _ = is_closing.wait_for(|&is_closing| is_closing) => {}
        }
        serving.as_mut().graceful_shutdown();
        let _ = timeout(CLOSE_TIMEOUT, serving).await;
    }
}

/// Opens a listening socket. The host `[::]` accepts IPv4 too, whatever the system's default is. On
/// a system without IPv6, it accepts IPv4 alone.
async fn listen(address: &Address) -> std::io::Result<TcpListener> {
    let Some(port) = address.dual_stack_port() else {
        return TcpListener::bind(address.to_string()).await;
    };
    let Ok(socket) = TcpSocket::new_v6() else {
        return TcpListener::bind((Ipv4Addr::UNSPECIFIED, port)).await;
    };
    SockRef::from(&socket).set_only_v6(false)?;
    socket.set_reuseaddr(true)?;
    socket.bind((Ipv6Addr::UNSPECIFIED, port).into())?;
    socket.listen(BACKLOG)
}

fn http_builder(PortSettings { max_streams, window, .. }: PortSettings) -> Builder<TokioExecutor> {
    let mut builder = Builder::new(TokioExecutor::new());
    builder.http1().timer(TokioTimer::new()).max_buf_size(SEND_BUFFER_BYTES);
    builder
        .http2()
        .timer(TokioTimer::new())
        .initial_stream_window_size(window)
        .initial_connection_window_size(4 * window)
        .max_concurrent_streams(max_streams)
        .max_header_list_size(MAX_HEADER_BYTES)
        .max_send_buf_size(SEND_BUFFER_BYTES)
        // Deadlines and refusals reset many streams at once, through no fault of the connection.
        .max_pending_accept_reset_streams(max_streams.min(1024) as usize)
        .max_local_error_reset_streams(None)
        .keep_alive_interval(KEEPALIVE);
    builder
}
