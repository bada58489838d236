//! Opening gRPC channels over TLS.

use std::io;
use std::sync::Arc;

use hyper_util::rt::TokioIo;
use rustls::ClientConfig;
use rustls::pki_types::ServerName;
use rustls::sign::SingleCertAndKey;
use tokio::net::TcpStream;
use tokio::time::timeout;
use tokio_rustls::TlsConnector;
use tokio_rustls::client::TlsStream;
use tonic::transport::{self, Channel, Endpoint, Uri};
use tower::util::BoxService;

use crate::provider::PROVIDER;
use crate::route::{CONNECT_TIMEOUT, Route};
use crate::verifiers::NodeVerifier;
use crate::{Error, Keys, NodeName};

/// What the other side's certificate must be for.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Expected {
    /// The host that is dialled.
    Host,
    /// The node with this name, at whatever host.
    Node(NodeName),
}

/// Opens gRPC channels over TLS.
#[derive(Clone)]
pub struct Dialler {
    keys: Arc<dyn Fn() -> Result<Keys, Error> + Send + Sync>,
    expected: Expected,
    route: Route,
}

impl Dialler {
    /// Makes a dialler. It calls `keys` for each connection, so that a channel goes on working
    /// after a certificate is replaced.
    pub fn new(
        expected: Expected,
        keys: impl Fn() -> Result<Keys, Error> + Send + Sync + 'static,
    ) -> Self {
        Self { keys: Arc::new(keys), expected, route: Route::default() }
    }

    /// Makes the dialler connect to the addresses of `route`.
    #[must_use]
    pub fn via(self, route: Route) -> Self {
        Self { route, ..self }
    }

    /// Connects to an `http://` endpoint now.
    pub async fn connect(&self, endpoint: &Endpoint) -> Result<Channel, transport::Error> {
        as_https(endpoint).connect_with_connector(self.connector()).await
    }

    /// Connects to an `http://` endpoint when the channel is used.
    pub fn connect_lazily(&self, endpoint: &Endpoint) -> Channel {
        as_https(endpoint).connect_with_connector_lazy(self.connector())
    }

    fn connector(&self) -> BoxService<Uri, TokioIo<TlsStream<TcpStream>>, io::Error> {
        let dialler = self.clone();
        BoxService::new(tower::service_fn(move |uri| dialler.clone().dial(uri)))
    }

    async fn dial(self, uri: Uri) -> io::Result<TokioIo<TlsStream<TcpStream>>> {
        let host = uri.host().unwrap_or_default().trim_matches(['[', ']']);
        let name = ServerName::try_from(host.to_owned()).map_err(io::Error::other)?;
        let connector = TlsConnector::from(Arc::new(self.config().map_err(io::Error::other)?));
        let handshake = connector.connect(name, self.route.dial(uri).await?);
        timeout(CONNECT_TIMEOUT, handshake).await?.map(TokioIo::new).map_err(|error| {
            let cause = error.downcast::<rustls::Error>();
            let cause = cause.map_or_else(|other| Error(other.to_string()), Error::from);
            io::Error::other(format!("TLS failed: {cause}"))
        })
    }

    fn config(&self) -> Result<ClientConfig, Error> {
        let Keys { authorities, own, naming, .. } = (self.keys)()?;
        let builder = ClientConfig::builder_with_provider(PROVIDER.clone())
            .with_safe_default_protocol_versions()?;
        let builder = match &self.expected {
            Expected::Host => builder.with_root_certificates(authorities),
            Expected::Node(node) => builder.dangerous().with_custom_certificate_verifier(Arc::new(
                NodeVerifier(authorities, node.clone(), naming),
            )),
        };
        let mut config = match own {
            Some(own) => builder.with_client_cert_resolver(Arc::new(SingleCertAndKey::from(own))),
            None => builder.with_no_client_auth(),
        };
        config.alpn_protocols = vec![b"h2".into()];
        Ok(config)
    }
}

/// Makes the requests carry the scheme `https`. The endpoint's own URI keeps `http`, because tonic
/// would otherwise want to do the TLS itself.
fn as_https(endpoint: &Endpoint) -> Endpoint {
    let origin = endpoint.uri().to_string().replacen("http:", "https:", 1).parse();
    origin.map_or_else(|_| endpoint.clone(), |origin| endpoint.clone().origin(origin))
}
