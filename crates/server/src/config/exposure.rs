//! Where a node can be reached, and whether that is safe without TLS.

use super::{Address, Config, ConfigError};

impl Config {
    /// Checks that no address which this node listens on or dials lacks the TLS that it needs.
    pub(crate) fn check_plaintext(&self) -> Result<(), ConfigError> {
        let ports = [&self.listen.client, &self.listen.peer, &self.listen.http];
        let mut all = ports.into_iter().chain(self.nodes.iter().map(|node| &node.peer));
        all.try_for_each(|address| self.check_exposure(address)).map_err(ConfigError)
    }

    pub(crate) fn check_exposure(&self, address: &Address) -> Result<(), String> {
        if !self.trusts_loopback() || address.is_loopback() {
            return Ok(());
        }
        Err(format!(
            "{address} is not on loopback, so it needs TLS (see `lockstep tls --help`), or else \
             `insecure = true`, with which anyone who reaches a port can move money"
        ))
    }

    /// Whether the node relies on loopback alone to keep strangers out: it has no TLS, and
    /// `insecure` is not set.
    fn trusts_loopback(&self) -> bool {
        self.tls.is_none() && !self.insecure
    }

    /// Where clients reach this node. If the client port listens on every interface, the host is
    /// the one that peers dial.
    pub(crate) fn endpoint(&self) -> Address {
        let me = self.nodes.iter().find(|node| node.name == self.settings.me.name);
        match me.filter(|_| self.listen.client.is_wildcard()) {
            Some(me) => me.peer.with_port_of(&self.listen.client),
            None => self.listen.client.clone(),
        }
    }

    pub(crate) fn tls_hosts(&self) -> Vec<String> {
        self.tls.iter().flat_map(|tls| tls.hosts.clone()).collect()
    }
}
