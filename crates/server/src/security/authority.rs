//! A cluster's own CA, and the certificates that it signs.

use std::time::{Duration, SystemTime};

use lockstep_tls::NodeName;
use rcgen::ExtendedKeyUsagePurpose::{ClientAuth, ServerAuth};
use rcgen::{
    BasicConstraints, CertificateParams, DistinguishedName, DnType, IsCa, Issuer, KeyPair,
    KeyUsagePurpose, PublicKeyData, SanType,
};
use x509_parser::pem::Pem;

use crate::random::random;

const CA_LIFETIME: Duration = Duration::from_hours(20 * 365 * 24);
/// A certificate is valid from this long ago, for the sake of clocks that are slow.
const BACKDATING: Duration = Duration::from_hours(24);
const PEM_END: &str = "-----END CERTIFICATE-----";

/// A certificate and its key, in PEM.
pub(super) struct Issued {
    pub(super) cert: String,
    pub(super) key: String,
}

/// A CA together with its key, so that it can sign.
pub(super) struct Authority {
    issuer: Issuer<'static, KeyPair>,
    /// The CA's certificate, in PEM.
    pub(super) cert: String,
}

impl Authority {
    /// Makes a new CA. Its name has a random part, so that two CAs can be trusted side by side.
    pub(super) fn generate() -> Result<Issued, rcgen::Error> {
        let mut params = params(&format!("Lockstep CA {:016x}", random()), CA_LIFETIME);
        params.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
        params.key_usages = vec![KeyUsagePurpose::KeyCertSign];
        let key = KeyPair::generate()?;
        Ok(Issued { cert: params.self_signed(&key)?.pem(), key: key.serialize_pem() })
    }

    /// The CA in `bundle` that `key` belongs to.
    pub(super) fn open(bundle: &str, key: &str) -> Option<Self> {
        let key = KeyPair::from_pem(key).ok()?;
        let has_key = |cert: &&str| {
            let pem = Pem::iter_from_buffer(cert.as_bytes()).next().and_then(Result::ok);
            let cert = pem.as_ref().and_then(|pem| pem.parse_x509().ok());
            cert.is_some_and(|cert| cert.public_key().raw == key.subject_public_key_info())
        };
        let cert = format!("{}\n", bundle.split_inclusive(PEM_END).find(has_key)?.trim());
        Some(Self { issuer: Issuer::from_ca_cert_pem(&cert, key).ok()?, cert })
    }

    /// Whether the PEM certificate `cert` names this CA as its issuer.
    pub(super) fn has_issued(&self, cert: &str) -> bool {
        let read = |text: &str| Pem::iter_from_buffer(text.as_bytes()).next()?.ok();
        let is_issuer = || {
            Some(
                read(cert)?.parse_x509().ok()?.issuer()
                    == read(&self.cert)?.parse_x509().ok()?.subject(),
            )
        };
        is_issuer() == Some(true)
    }

    /// Issues a node's certificate. Peers check the name `node` in it, and clients check `hosts`.
    pub(super) fn issue_for_node(
        &self,
        (name, node): (&str, &NodeName),
        hosts: Vec<String>,
        lifetime: Duration,
    ) -> Result<Issued, rcgen::Error> {
        let mut params = params(name, lifetime);
        params.subject_alt_names = CertificateParams::new(hosts)?.subject_alt_names;
        params.subject_alt_names.push(SanType::URI(node.to_string().try_into()?));
        params.extended_key_usages = vec![ServerAuth, ClientAuth];
        self.sign(params)
    }

    pub(super) fn issue_for_client(
        &self,
        common_name: &str,
        lifetime: Duration,
    ) -> Result<Issued, rcgen::Error> {
        let mut params = params(common_name, lifetime);
        params.extended_key_usages = vec![ClientAuth];
        self.sign(params)
    }

    fn sign(&self, mut params: CertificateParams) -> Result<Issued, rcgen::Error> {
        params.is_ca = IsCa::ExplicitNoCa;
        params.key_usages = vec![KeyUsagePurpose::DigitalSignature];
        params.use_authority_key_identifier_extension = true;
        let key = KeyPair::generate()?;
        Ok(Issued { cert: params.signed_by(&key, &self.issuer)?.pem(), key: key.serialize_pem() })
    }
}

fn params(common_name: &str, lifetime: Duration) -> CertificateParams {
    let (mut params, now) = (CertificateParams::default(), SystemTime::now());
    params.distinguished_name = DistinguishedName::new();
    params.distinguished_name.push(DnType::CommonName, common_name);
    params.not_before = (now - BACKDATING).into();
    params.not_after = (now + lifetime.min(CA_LIFETIME)).into();
    params
}
