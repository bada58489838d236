//! The address of a port, as `HOST:PORT`.

use std::fmt;
use std::net::{IpAddr, Ipv6Addr};
use std::str::FromStr;

use serde::Deserialize;

/// A host name or IP address, and a port. A name is resolved each time that it is used.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Deserialize)]
#[serde(try_from = "String")]
pub struct Address {
    host: String,
    port: u16,
}

impl Address {
    /// The same host, `step` ports higher.
    pub(crate) fn plus(&self, step: u16) -> Option<Self> {
        Some(Self { host: self.host.clone(), port: self.port.checked_add(step)? })
    }

    pub(crate) fn with_port_of(&self, other: &Self) -> Self {
        Self { host: self.host.clone(), port: other.port }
    }

    /// The name, or the IP address without brackets.
    pub(crate) fn host(&self) -> &str {
        self.host.trim_matches(['[', ']'])
    }

    /// Whether the address is sure to be on this machine. No name but `localhost` counts, because
    /// any other name could later resolve to another machine.
    pub fn is_loopback(&self) -> bool {
        self.host == "localhost" || self.ip().is_some_and(|ip| ip.to_canonical().is_loopback())
    }

    pub(crate) fn is_wildcard(&self) -> bool {
        self.ip().is_some_and(|ip| ip.is_unspecified())
    }

    /// The port, if the host is `[::]`, which stands for every interface with IPv4 and IPv6.
    pub(crate) fn dual_stack_port(&self) -> Option<u16> {
        (self.ip() == Some(Ipv6Addr::UNSPECIFIED.into())).then_some(self.port)
    }

    fn ip(&self) -> Option<IpAddr> {
        self.host().parse().ok()
    }

    /// The address to listen on in order to be reached at this address. A host name may stand for
    /// an IP address that changes, or that belongs to a router. So for a name other than
    /// `localhost`, this gives every interface, with IPv4 and IPv6.
    pub(crate) fn to_listen_on(&self) -> Self {
        let host = if self.ip().is_some() || self.is_loopback() { &self.host } else { "[::]" };
        Self { host: host.into(), port: self.port }
    }
}

impl FromStr for Address {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let is_host =
            |host: &str| match host.strip_prefix('[').and_then(|host| host.strip_suffix(']')) {
                Some(inner) => inner.parse::<Ipv6Addr>().is_ok(),
                None => {
                    !host.is_empty()
                        && host.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c))
                }
            };
        match text.rsplit_once(':').map(|(host, port)| (host, port.parse())) {
            Some((host, Ok(port @ 1..))) if is_host(host) => {
                Ok(Self { host: host.to_lowercase(), port })
            }
            _ => Err(format!(
                "{text:?} is not HOST:PORT, such as 10.0.0.5:7100, [::1]:7100 or sf.example.com:7100"
            )),
        }
    }
}

impl TryFrom<String> for Address {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse()
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.host, self.port)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn only_a_host_and_a_port_make_an_address() {
        for good in ["127.0.0.1:7100", "[::1]:7100", "sf.example.com:1"] {
            assert_eq!(good.parse::<Address>().unwrap().to_string(), good);
        }
        for bad in ["sf", ":7100", "sf:0", "sf:70000", "::1:7100", "http://sf:7100", "s f:1"] {
            assert!(bad.parse::<Address>().is_err(), "{bad}");
        }
    }

    #[test]
    fn loopback_is_told_from_what_only_looks_like_it() {
        let is_loopback = |host| format!("{host}:1").parse::<Address>().unwrap().is_loopback();
        assert!(["127.0.0.1", "127.9.9.9", "[::1]", "LocalHost"].into_iter().all(is_loopback));
        let others = ["0.0.0.0", "[::]", "192.0.2.1", "127.0.0.1.example.com", "localhost.example"];
        assert!(!others.into_iter().any(is_loopback));
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn whatever_parses_can_be_dialled(text in "[a-c0-9:._\\[\\]/@-]{0,6}:[0-9]{1,5}") {
            if let Ok(address) = text.parse::<Address>() {
                let uri = format!("http://{address}");
                prop_assert!(tonic::transport::Endpoint::from_shared(uri).is_ok());
            }
        }
    }
}
