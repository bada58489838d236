//! The two certificate verifiers that replace the usual checks of the web's TLS.

use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::verify_server_cert_signed_by_trust_anchor;
use rustls::crypto::{WebPkiSupportedAlgorithms, verify_tls12_signature, verify_tls13_signature};
use rustls::pki_types::{ServerName, UnixTime};
use rustls::server::danger::{ClientCertVerified, ClientCertVerifier};
use rustls::{
    CertificateError, DigitallySignedStruct, DistinguishedName, OtherError, RootCertStore,
    SignatureScheme,
};

use crate::provider::PROVIDER;
use crate::subject::Naming;
use crate::{Certificate, NodeName, Subject};

/// The methods that both verifiers share. They have rustls check that the other side has the key to
/// its certificate.
macro_rules! check_possession {
    () => {
        fn verify_tls12_signature(
            &self,
            message: &[u8],
            certificate: &Certificate,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, rustls::Error> {
            verify_tls12_signature(message, certificate, signature, algorithms())
        }

        fn verify_tls13_signature(
            &self,
            message: &[u8],
            certificate: &Certificate,
            signature: &DigitallySignedStruct,
        ) -> Result<HandshakeSignatureValid, rustls::Error> {
            verify_tls13_signature(message, certificate, signature, algorithms())
        }

        fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
            algorithms().supported_schemes()
        }
    };
}

/// Accepts a server only if its certificate is trusted and names the given node. The server's
/// address does not matter.
#[derive(Debug)]
pub(crate) struct NodeVerifier(
    pub(crate) Arc<RootCertStore>,
    pub(crate) NodeName,
    pub(crate) Naming,
);

impl ServerCertVerifier for NodeVerifier {
    check_possession!();

    fn verify_server_cert(
        &self,
        certificate: &Certificate,
        intermediates: &[Certificate],
        _host: &ServerName,
        _ocsp_response: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        check_server(&self.0, certificate, intermediates, now)?;
        match Subject::of(certificate, self.2).and_then(|subject| subject.check_is(&self.1)) {
            Ok(()) => Ok(ServerCertVerified::assertion()),
            Err(error) => Err(CertificateError::Other(OtherError(Arc::new(error))).into()),
        }
    }
}

/// Lets any caller complete the handshake. That gives the caller no rights: its certificate is
/// checked afterwards.
#[derive(Debug)]
pub(crate) struct AnyClientVerifier;

impl ClientCertVerifier for AnyClientVerifier {
    check_possession!();

    fn client_auth_mandatory(&self) -> bool {
        false
    }

    fn root_hint_subjects(&self) -> &[DistinguishedName] {
        &[]
    }

    fn verify_client_cert(
        &self,
        _certificate: &Certificate,
        _intermediates: &[Certificate],
        _now: UnixTime,
    ) -> Result<ClientCertVerified, rustls::Error> {
        Ok(ClientCertVerified::assertion())
    }
}

/// Checks that `certificate` is a server's, and leads to one of `authorities`.
pub(crate) fn check_server(
    authorities: &RootCertStore,
    certificate: &Certificate,
    intermediates: &[Certificate],
    now: UnixTime,
) -> Result<(), rustls::Error> {
    let (parsed, all) = (certificate.try_into()?, algorithms().all);
    verify_server_cert_signed_by_trust_anchor(&parsed, authorities, intermediates, now, all)
}

fn algorithms() -> &'static WebPkiSupportedAlgorithms {
    &PROVIDER.signature_verification_algorithms
}
