//! Resolving a host's name, and connecting to one of its addresses.

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

use futures::future::{FutureExt, select_ok};
use hyper_util::rt::TokioIo;
use tokio::net::{TcpStream, lookup_host};
use tokio::time::{sleep, timeout};
use tonic::transport::{self, Channel, Endpoint, Uri};

/// The time limit for opening a connection. The handshake gets the same time again. Resolving a
/// name is not limited by it.
pub(crate) const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);
/// How long one of a host's addresses is tried before the next address is tried as well.
const HEAD_START: Duration = Duration::from_millis(200);
const MAX_ADDRESSES: usize = 8;

/// Where a host is dialled. By default, its name is resolved for each connection.
#[derive(Clone, Debug, Default)]
pub struct Route {
    addresses: Option<Arc<[SocketAddr]>>,
    /// For a route that serves only one connection: whether it has been dialled.
    is_used: Option<Arc<AtomicBool>>,
}

impl Route {
    /// Resolves `HOST:PORT` now.
    pub async fn resolve(address: &str) -> io::Result<Self> {
        let addresses = lookup_host(address).await?.take(MAX_ADDRESSES).collect();
        Ok(Self { addresses: Some(addresses), is_used: None })
    }

    /// Makes the route serve one connection. A channel then fails where it would reconnect unnoticed.
    #[doc(hidden)]
    #[must_use]
    pub fn once(self) -> Self {
        Self { is_used: Some(Arc::default()), ..self }
    }

    /// Connects to an `http://` endpoint by this route, without TLS.
    pub async fn connect(self, endpoint: &Endpoint) -> Result<Channel, transport::Error> {
        let dial = move |uri| self.clone().dial(uri).map(|socket| socket.map(TokioIo::new));
        endpoint.connect_with_connector(tower::service_fn(dial)).await
    }

    pub(crate) async fn dial(self, uri: Uri) -> io::Result<TcpStream> {
        if self.is_used.is_some_and(|is_used| is_used.swap(true, Ordering::Relaxed)) {
            return Err(io::Error::other("the connection has ended"));
        }
        let addresses = match self.addresses {
            None => Self::resolve(uri.authority().map_or("", |it| it.as_str())).await?.addresses,
            known => known,
        };
        let addresses = addresses.filter(|all| !all.is_empty());
        let addresses = addresses.ok_or_else(|| io::Error::other("the name has no address"))?;
        let attempt = |(&address, place): (&SocketAddr, u32)| {
            Box::pin(async move {
                if place > 0 {
                    sleep(HEAD_START * place).await;
                }
                TcpStream::connect(address).await
            })
        };
        let attempts: Vec<_> = addresses.iter().zip(0..).map(attempt).collect();
        let (socket, _) = timeout(CONNECT_TIMEOUT, select_ok(attempts)).await??;
        socket.set_nodelay(true).map(|()| socket)
    }
}
