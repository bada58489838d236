//! What a certificate says of its holder.

use std::fmt;
use std::time::{Duration, SystemTime};

use x509_parser::prelude::{FromDer, GeneralName, X509Certificate};

use crate::{Certificate, Error};

const SCHEME: &str = "lockstep://";

/// One node of one cluster. Its certificate has this name as a URI: `lockstep://CLUSTER/NAME`.
///
/// A certificate with `*` for the NAME serves every node of the cluster.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NodeName(String);

impl NodeName {
    /// The node `name` of `cluster`.
    pub fn new(cluster: &str, name: &str) -> Self {
        Self(format!("{SCHEME}{cluster}/{name}"))
    }

    fn covers(&self, node: &Self) -> bool {
        let cluster = node.0.rsplit_once('/').map(|(cluster, _)| cluster);
        self == node || self.0.strip_suffix("/*").is_some_and(|mine| Some(mine) == cluster)
    }
}

impl fmt::Display for NodeName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.escape_debug().fmt(f)
    }
}

/// Where in a certificate a node's name counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Naming {
    Uri,
    /// Some tools cannot write a URI. But a CA may guard URIs and give out any common name, so a node
    /// goes by this only if its own certificate does.
    UriOrCommonName,
}

impl Naming {
    /// The naming for a node whose own certificate this is.
    pub(crate) fn of(own: &Certificate) -> Self {
        match Subject::of(own, Self::Uri) {
            Ok(Subject::Client(name)) if name.starts_with(SCHEME) => Self::UriOrCommonName,
            _ => Self::Uri,
        }
    }
}

/// Whose a certificate is.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Subject {
    /// A node's certificate.
    Node(NodeName),
    /// Any other certificate, known by its common name.
    Client(String),
}

impl Subject {
    /// Reads whose `certificate` claims to be. It does not check the signature.
    pub(crate) fn of(certificate: &Certificate, naming: Naming) -> Result<Self, Error> {
        let certificate = parse(certificate)?;
        let alternatives = certificate.subject_alternative_name().map_err(|_| malformed())?;
        let names = alternatives.iter().flat_map(|extension| &extension.value.general_names);
        let nodes = names.filter_map(|name| match name {
            GeneralName::URI(uri) if uri.starts_with(SCHEME) => Some(NodeName((*uri).into())),
            _ => None,
        });
        let common = certificate.subject().iter_common_name().map(|name| name.as_str());
        match (&nodes.collect::<Vec<_>>()[..], &common.collect::<Vec<_>>()[..]) {
            ([node], _) => Ok(Self::Node(node.clone())),
            ([], [Ok(name)]) if naming == Naming::UriOrCommonName && name.starts_with(SCHEME) => {
                Ok(Self::Node(NodeName((*name).into())))
            }
            ([], [Ok(name)]) => Ok(Self::Client((*name).into())),
            _ => Err(Error("the certificate names neither one node nor one client".into())),
        }
    }

    /// Checks that the certificate is that of `node`.
    pub fn check_is(&self, node: &NodeName) -> Result<(), Error> {
        match self {
            Self::Node(mine) if mine.covers(node) => Ok(()),
            other => Err(Error(format!("the certificate is for {other}, and not for node {node}"))),
        }
    }
}

impl fmt::Display for Subject {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Node(node) => write!(f, "node {node}"),
            Self::Client(name) => write!(f, "client {name:?}"),
        }
    }
}

pub(crate) fn expiry(certificate: &Certificate) -> Result<SystemTime, Error> {
    let seconds = parse(certificate)?.validity().not_after.timestamp();
    Ok(SystemTime::UNIX_EPOCH + Duration::from_secs(seconds.try_into().unwrap_or(0)))
}

fn parse<'a>(certificate: &'a Certificate) -> Result<X509Certificate<'a>, Error> {
    Ok(X509Certificate::from_der(certificate).map_err(|_| malformed())?.1)
}

fn malformed() -> Error {
    Error("the certificate is malformed".into())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_common_name_names_a_node_only_for_a_node_that_has_one_itself() {
        let certificate = |common_name: &str| {
            let mut params = rcgen::CertificateParams::default();
            params.distinguished_name.push(rcgen::DnType::CommonName, common_name);
            params.self_signed(&rcgen::KeyPair::generate().unwrap()).unwrap().der().clone()
        };
        let (node, client) = (certificate("lockstep://bank/*"), certificate("teller"));
        let is_node = |it, own| matches!(Subject::of(it, Naming::of(own)), Ok(Subject::Node(_)));
        assert!(is_node(&node, &node) && !is_node(&node, &client) && !is_node(&client, &node));
    }

    #[test]
    fn a_star_stands_for_every_node_of_its_own_cluster_only() {
        let is = |held: (&str, &str), cluster, name| {
            Subject::Node(NodeName::new(held.0, held.1))
                .check_is(&NodeName::new(cluster, name))
                .is_ok()
        };
        assert!(is(("bank", "*"), "bank", "sf") && is(("bank", "sf"), "bank", "sf"));
        assert!(!is(("bank", "*"), "bank2", "sf") && !is(("*", "*"), "bank", "sf"));
        assert!(!is(("bank", "s*"), "bank", "sf") && !is(("bank", "sf"), "bank", "*"));
    }
}
