//! The TLS code that nodes and clients share.
//!
//! - A client knows a node by its host name, so any gRPC library can be a client.
//! - A node knows another by the name in its certificate, so addresses are free to change.
//! - Accepting a connection proves only that the caller holds the key to the certificate that it
//!   showed. [`Keys::identify`] checks the certificate afterwards, and says whose it is. So a
//!   refusal can give its reason in words, and an open connection can be checked again when the
//!   authorities change.
//! - No error message quotes the contents of a file.

mod dial;
mod keys;
mod provider;
mod route;
mod subject;
mod verifiers;

pub use dial::{Dialler, Expected};
pub use keys::Keys;
pub use provider::share_provider;
pub use route::Route;
pub use rustls::pki_types::CertificateDer as Certificate;
pub use subject::{NodeName, Subject};

/// A file cannot be used, or a certificate is not to be trusted.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub struct Error(String);

impl From<rustls::Error> for Error {
    fn from(error: rustls::Error) -> Self {
        use rustls::CertificateError::*;
        use rustls::Error::{InvalidCertificate, InvalidMessage};
        Self(match error {
            InvalidCertificate(UnknownIssuer | BadSignature) => {
                "the certificate is not from a trusted CA".into()
            }
            InvalidCertificate(Expired | ExpiredContext { .. }) => {
                "the certificate has expired".into()
            }
            InvalidCertificate(Other(cause)) => cause.0.to_string(),
            InvalidCertificate(other) => other.to_string(),
            InvalidMessage(_) => "it does not speak TLS".into(),
            other => other.to_string(),
        })
    }
}
