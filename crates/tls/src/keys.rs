//! One side's keys: reading them from files, accepting connections, and checking certificates.

use std::fs;
use std::path::Path;
use std::sync::Arc;
use std::time::SystemTime;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{PrivateKeyDer, UnixTime};
use rustls::server::{NoServerSessionStorage, WebPkiClientVerifier};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{RootCertStore, ServerConfig};
use tokio_rustls::TlsAcceptor;

use crate::provider::PROVIDER;
use crate::subject::Naming;
use crate::verifiers::{AnyClientVerifier, check_server};
use crate::{Certificate, Error, NodeName, Subject, subject};

/// The authorities that one side trusts, and its own certificate if it has one.
#[derive(Clone)]
pub struct Keys {
    pub(crate) authorities: Arc<RootCertStore>,
    pub(crate) own: Option<Arc<CertifiedKey>>,
    pub(crate) naming: Naming,
    expiry: SystemTime,
}

impl Keys {
    /// Reads PEM files: one or more authorities, and perhaps a certificate chain with its key.
    pub fn load(ca: &Path, own: Option<(&Path, &Path)>) -> Result<Self, Error> {
        let (trusted, mut authorities) = (certificates(ca)?, RootCertStore::empty());
        let mut expiry = SystemTime::UNIX_EPOCH;
        for certificate in trusted {
            expiry = expiry.max(subject::expiry(&certificate).map_err(in_file(ca))?);
            authorities.add(certificate).map_err(|error| in_file(ca)(error.into()))?;
        }
        let mut keys =
            Self { authorities: authorities.into(), own: None, naming: Naming::Uri, expiry };
        if let Some((cert, key)) = own {
            let chain = certificates(cert)?;
            for certificate in &chain {
                keys.expiry = keys.expiry.min(subject::expiry(certificate).map_err(in_file(cert))?);
            }
            keys.naming = Naming::of(&chain[0]);
            let secret = PrivateKeyDer::from_pem_slice(&read(key)?)
                .map_err(|_| Error(format!("{} has no unencrypted PEM key", key.display())))?;
            let own = CertifiedKey::from_der(chain, secret, &PROVIDER).map_err(|error| {
                Error(format!("{} is no key for {}: {error}", key.display(), cert.display()))
            })?;
            keys.own = Some(own.into());
        }
        Ok(keys)
    }

    /// When these keys stop working: when a certificate of this side's own chain expires, or when
    /// all the authorities have expired, whichever comes first.
    pub fn expiry(&self) -> SystemTime {
        self.expiry
    }

    /// Checks that a peer with the same authorities would accept these keys as those of `node`,
    /// whichever side dials.
    pub fn check_own(&self, node: &NodeName) -> Result<(), Error> {
        let chain = &self.certified()?.cert;
        self.identify(chain)?.check_is(node)?;
        Ok(check_server(&self.authorities, &chain[0], &chain[1..], UnixTime::now())?)
    }

    /// Checks that a caller's certificate chain is to be trusted now, and tells whose it is.
    pub fn identify(&self, chain: &[Certificate]) -> Result<Subject, Error> {
        let (first, rest) = chain.split_first().ok_or(Error("there is no certificate".into()))?;
        WebPkiClientVerifier::builder_with_provider(self.authorities.clone(), PROVIDER.clone())
            .build()
            .map_err(|error| Error(error.to_string()))?
            .verify_client_cert(first, rest, UnixTime::now())?;
        Subject::of(first, self.naming)
    }

    /// Gives an acceptor that lets in callers with any certificate or none. Only
    /// [`identify`](Self::identify) tells who they are.
    pub fn acceptor(&self) -> Result<TlsAcceptor, Error> {
        let mut config = ServerConfig::builder_with_provider(PROVIDER.clone())
            .with_safe_default_protocol_versions()?
            .with_client_cert_verifier(Arc::new(AnyClientVerifier))
            .with_cert_resolver(Arc::new(SingleCertAndKey::from(self.certified()?.clone())));
        config.alpn_protocols = vec![b"h2".into(), b"http/1.1".into()];
        // Sessions are not resumed. Connections are few and last long, so each one can afford a
        // full handshake, in which the caller proves its key again.
        config.session_storage = Arc::new(NoServerSessionStorage {});
        config.send_tls13_tickets = 0;
        Ok(Arc::new(config).into())
    }

    fn certified(&self) -> Result<&Arc<CertifiedKey>, Error> {
        self.own.as_ref().ok_or(Error("a node needs a certificate".into()))
    }
}

/// Reads the certificates in a PEM file. It is an error if there is none.
fn certificates(path: &Path) -> Result<Vec<Certificate<'static>>, Error> {
    match Certificate::pem_slice_iter(&read(path)?).collect::<Result<Vec<_>, _>>() {
        Ok(found) if !found.is_empty() => Ok(found),
        _ => Err(Error(format!("{} is not a file of PEM certificates", path.display()))),
    }
}

fn read(path: &Path) -> Result<Vec<u8>, Error> {
    let bytes = fs::read(path)
        .map_err(|error| Error(format!("cannot read {}: {error}", path.display())))?;
    // A byte-order mark would hide the first certificate.
    Ok(bytes.strip_prefix("\u{feff}".as_bytes()).unwrap_or(&bytes).to_vec())
}

/// Gives a function that puts `path` before an error's message.
fn in_file(path: &Path) -> impl Fn(Error) -> Error {
    move |error| Error(format!("{}: {error}", path.display()))
}
