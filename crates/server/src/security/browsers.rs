//! Keeping out the pages of other web sites.
//!
//! A web page can use a visitor's browser to reach ports that the page's author cannot reach, such
//! as those on loopback, and the browser shows the visitor's client certificate. There are two ways
//! in. The page can send a request across origins. Or its author can point the page's own host name
//! at this node and read the answers (DNS rebinding), which works only if the port has no TLS.

use std::net::IpAddr;

use http::header::{CONTENT_TYPE, HOST, ORIGIN};
use http::uri::Authority;
use http::{Request, StatusCode, Uri, Version};

use crate::Config;

/// No public name server answers for these domains, so no web site can have a name in them.
const PRIVATE_DOMAINS: [&str; 9] = [
    ".localhost",
    ".localdomain",
    ".local",
    ".internal",
    ".lan",
    ".home.arpa",
    ".consul",
    ".svc",
    ".default",
];

/// Refuses the requests that a page of another web site may have made.
#[derive(Clone)]
pub(crate) struct BrowserGuard {
    has_tls: bool,
    /// The names that the configuration has for this node and its peers.
    own_hosts: Vec<String>,
    allowed_hosts: Vec<String>,
}

type HttpRefusal = (StatusCode, &'static str);

impl BrowserGuard {
    pub(crate) fn new(config: &Config) -> Self {
        let listen = [&config.listen.client, &config.listen.peer, &config.listen.http];
        let addresses = config.nodes.iter().map(|node| &node.peer).chain(listen);
        let machine = rustix::system::uname().nodename().to_string_lossy().to_lowercase();
        Self {
            has_tls: config.tls.is_some(),
            own_hosts: addresses.map(|it| it.host().to_owned()).chain([machine]).collect(),
            allowed_hosts: config.allowed_hosts.clone(),
        }
    }

    /// Checks a gRPC call. A page cannot send gRPC's content type across origins without a preflight
    /// request, which is never granted.
    pub(crate) fn check_call<B>(&self, request: &Request<B>) -> Result<(), HttpRefusal> {
        self.check_sender(request)?;
        match request.headers().get(CONTENT_TYPE) {
            Some(kind) if kind.as_bytes().starts_with(b"application/grpc") => Ok(()),
            _ => Err((StatusCode::UNSUPPORTED_MEDIA_TYPE, "this path takes only gRPC")),
        }
    }

    /// Checks where a call comes from. The host of an HTTP/2 request needs no check, because no
    /// browser speaks HTTP/2 without TLS.
    pub(crate) fn check_sender<B>(&self, request: &Request<B>) -> Result<(), HttpRefusal> {
        self.check_origin(request)?;
        if request.version() == Version::HTTP_2 { Ok(()) } else { self.check_host(request) }
    }

    /// Checks a request to the HTTP port. The two probes are exempt, because they reveal nothing,
    /// and load balancers call them under any host name.
    pub(crate) fn check_page<B>(&self, request: &Request<B>) -> Result<(), HttpRefusal> {
        if matches!(request.uri().path(), "/healthz" | "/readyz") {
            return Ok(());
        }
        self.check_origin(request).and(self.check_host(request))
    }

    fn check_origin<B>(&self, request: &Request<B>) -> Result<(), HttpRefusal> {
        let Some(origin) = request.headers().get(ORIGIN) else { return Ok(()) };
        let origin = Uri::try_from(origin.as_bytes()).ok().filter(|uri| uri.scheme().is_some());
        match origin.as_ref().and_then(Uri::authority) {
            Some(origin) if self.allowed_hosts.contains(&host(origin)) => Ok(()),
            Some(origin) if Some(origin) == authority(request).as_ref() => self.check_host(request),
            _ => Err((StatusCode::FORBIDDEN, "a page of another origin may not use this node")),
        }
    }

    fn check_host<B>(&self, request: &Request<B>) -> Result<(), HttpRefusal> {
        let is_known = |host: String| {
            host.parse::<IpAddr>().is_ok()
                || !host.contains('.')
                // Compose names its networks like `bank_default`, which is no top-level domain.
                || host.rsplit('.').next().is_some_and(|last| last.contains('_'))
                || PRIVATE_DOMAINS.iter().any(|domain| host.ends_with(domain))
                || self
                    .own_hosts
                    .iter()
                    .chain(&self.allowed_hosts)
                    .any(|it| it.trim_end_matches('.') == host)
        };
        // A browser always names a host, so a request without one is not from a browser.
        let is_nameless = || !request.headers().contains_key(HOST);
        match self.has_tls || authority(request).map_or_else(is_nameless, |it| is_known(host(&it)))
        {
            true => Ok(()),
            false => Err((
                StatusCode::FORBIDDEN,
                "without TLS, this node answers only under its own names; add others to `allowed_hosts`",
            )),
        }
    }
}

fn authority<B>(request: &Request<B>) -> Option<Authority> {
    let header = || Authority::try_from(request.headers().get(HOST)?.as_bytes()).ok();
    request.uri().authority().cloned().or_else(header)
}

fn host(authority: &Authority) -> String {
    authority.host().trim_matches(['[', ']']).trim_end_matches('.').to_lowercase()
}
