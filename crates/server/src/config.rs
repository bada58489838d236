//! A node's configuration: a TOML file, with overrides from the environment.

mod address;
mod environment;
mod error;
mod exposure;
mod file;
mod name;
mod nodes;
mod plan;
pub(crate) mod text;
mod values;

use std::path::PathBuf;
use std::time::Duration;

use lockstep_replica::{Seat, Settings};
use serde::Deserialize;

pub use self::address::Address;
pub use self::error::ConfigError;
pub(crate) use self::name::check_name;
pub use self::nodes::NodeConfig;
pub(crate) use self::plan::{AUTHORITY_FOLDER, CLIENTS_FOLDER};
pub use self::plan::{Plan, Site, Transport};
use crate::memory::{self, Budget};

/// A configuration that has been checked.
#[derive(Clone, Debug)]
pub struct Config {
    pub(crate) settings: Settings,
    pub(crate) data_dir: PathBuf,
    pub(crate) listen: Listen,
    pub(crate) nodes: Vec<NodeConfig>,
    pub(crate) simulated_delay: Duration,
    pub(crate) max_connections: usize,
    pub(crate) tls: Option<TlsFiles>,
    pub(crate) allowed_hosts: Vec<String>,
    pub(crate) memory: Budget,
    /// Whether the key `cache` is set.
    has_own_cache: bool,
    insecure: bool,
}

/// The table `tls`: where the keys and the access file are.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct TlsFiles {
    pub(crate) ca: PathBuf,
    pub(crate) cert: PathBuf,
    pub(crate) key: PathBuf,
    pub(crate) access: PathBuf,
    /// Further names under which clients dial this node, for `lockstep tls` to certify.
    #[serde(default)]
    hosts: Vec<String>,
}

/// The table `listen`: the addresses of the three ports.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Listen {
    pub(crate) client: Address,
    pub(crate) peer: Address,
    pub(crate) http: Address,
}

impl Config {
    /// Lets the node go on without the data that was lost at this position of the log.
    #[must_use]
    pub fn accepting_loss_at(mut self, position: Option<u64>) -> Self {
        self.settings.accept_loss_at = position;
        self
    }

    /// Turns the key `join` on if `joins` is true, and otherwise leaves it as it is.
    #[must_use]
    pub fn joining(mut self, joins: bool) -> Self {
        self.settings.joins |= joins;
        self
    }

    /// Shrinks the caches and the queues, if they would not fit into this `limit` on memory.
    pub(crate) fn fit_into(mut self, limit: Option<u64>) -> Self {
        let (memory, settings) = (Budget::within(limit), &mut self.settings);
        settings.checkpoint_every = memory.fit(settings.checkpoint_every);
        if !self.has_own_cache {
            settings.cache_bytes = settings.cache_bytes.map(|full| memory.fit(full));
        }
        if let (Some(limit), Some(cache)) = (limit, settings.cache_bytes) {
            let is_tight =
                limit < memory::LEAST || limit.saturating_sub(cache) < memory.fit(512 << 20);
            let [limit, cache] = [limit, cache].map(|bytes| bytes >> 20);
            if is_tight && !settings.me.is_witness {
                tracing::warn!(
                    "{limit} MiB of memory may be too little with a cache of {cache} MiB"
                );
            } else if memory != Budget::default() {
                tracing::info!("fitting into {limit} MiB of memory, with a cache of {cache} MiB");
            }
        }
        Self { memory, ..self }
    }

    /// Where the node in `seat` is dialled. An address that came with `member add` is in the seat,
    /// and is newer than any address in the file.
    pub(crate) fn peer_address(&self, seat: &Seat) -> Option<Address> {
        match &seat.address {
            Some(address) => address.parse().ok(),
            None => {
                let listed = self.nodes.iter().find(|node| node.id == seat.info().id.get());
                listed.map(|node| node.peer.clone())
            }
        }
    }
}

#[cfg(test)]
mod tests;
