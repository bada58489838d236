//! Where a node can be reached, and whether that is safe without TLS.

use super::{Address, Config, ConfigError};

impl Config {
    /// Checks each address that this node listens on or dials.
    pub(crate) fn check_plaintext(&self) -> Result<(), ConfigError> {
        let ports = [&self.listen.client, &self.listen.peer, &self.listen.http];
        let mut all = ports.into_iter().chain(self.members.iter().map(|member| &member.peer));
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

    /// Whether nothing but being on loopback keeps strangers out.
    fn trusts_loopback(&self) -> bool {
        self.tls.is_none() && !self.insecure
    }

    /// Where clients reach this node: at the host that its peers dial, unless it listens on another.
    pub(crate) fn endpoint(&self) -> Address {
        let me = self.members.iter().find(|member| member.name == self.settings.me.name);
        match me.filter(|_| self.listen.client.is_wildcard()) {
            Some(me) => me.peer.with_port_of(&self.listen.client),
            None => self.listen.client.clone(),
        }
    }

    pub(crate) fn tls_hosts(&self) -> Vec<String> {
        self.tls.iter().flat_map(|tls| tls.hosts.clone()).collect()
    }
}
