//! Reading and checking the configuration file.

use std::num::NonZeroUsize;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::time::Duration;

use config::{File, FileFormat};
use lockstep_replica::{MAX_REPLICAS, READ_LEASES};
use serde::Deserialize;

use super::nodes::{check_nodes, settings};
use super::values::{Size, WholeNumber, boolean, host_names};
use super::{Config, ConfigError, Listen, NodeConfig, TlsFiles, check_name, environment, text};
use crate::memory::Budget;

const FAILOVER: RangeInclusive<Duration> = Duration::from_millis(50)..=Duration::from_hours(24);
/// A restored cluster's id has this prefix before its UUID. The mark is not a key of its own,
/// because release 0.1.0 refuses a file with an unknown key.
pub(super) const RESTORED: &str = "restored-";
const MAX_ACK_WINDOW: usize = 1024;
/// A smaller batch costs less by waiting for the one before it than by having a sync of its own at once.
const LEAST_EXTRA_BATCH: usize = 512;
const CACHE_BYTES: RangeInclusive<u64> = 1 << 20..=1 << 39;
const DEFAULT_MAX_CONNECTIONS: usize = 1024;

/// The file's keys, before they are checked.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct ConfigFile {
    cluster: String,
    name: String,
    data_dir: PathBuf,
    #[serde(default, deserialize_with = "boolean")]
    join: bool,
    #[serde(default, deserialize_with = "boolean")]
    found_on_request: bool,
    #[serde(default, deserialize_with = "super::values::span")]
    failover: Option<Duration>,
    #[serde(default, deserialize_with = "super::values::span")]
    start_grace: Option<Duration>,
    min_copies: Option<WholeNumber>,
    ack_window: Option<WholeNumber>,
    #[serde(default, deserialize_with = "super::values::span")]
    read_lease: Option<Duration>,
    cache: Option<Size>,
    disk_reserve: Option<Size>,
    #[serde(default, deserialize_with = "super::values::span")]
    simulated_delay: Duration,
    max_connections: Option<WholeNumber>,
    #[serde(default, deserialize_with = "super::values::span")]
    skew_warning: Option<Duration>,
    #[serde(default, deserialize_with = "boolean")]
    insecure: bool,
    #[serde(default, deserialize_with = "host_names")]
    allowed_hosts: Vec<String>,
    listen: Listen,
    tls: Option<TlsFiles>,
    members: Vec<NodeConfig>,
}

impl TlsFiles {
    /// Resolves relative paths against `folder`.
    fn within(self, folder: &Path) -> Self {
        let [ca, cert, key, access] =
            [self.ca, self.cert, self.key, self.access].map(|file| folder.join(file));
        Self { ca, cert, key, access, hosts: self.hosts }
    }
}

impl Config {
    /// Reads the file at `path`, and applies this process's `LOCKSTEP_*` variables.
    pub fn load(path: &Path) -> Result<Self, ConfigError> {
        let lossy = |text: std::ffi::OsString| text.to_string_lossy().into_owned();
        let variables = std::env::vars_os().map(|(name, value)| (lossy(name), lossy(value)));
        Self::load_with(path, &environment::overrides(variables).map_err(ConfigError)?)
    }

    /// Reads the file and ignores the variables, since the file may be another node's.
    pub(crate) fn load_as_written(path: &Path) -> Result<Self, ConfigError> {
        Self::load_with(path, &[])
    }

    fn load_with(path: &Path, overrides: &[(&str, String)]) -> Result<Self, ConfigError> {
        let text = text::read(path).map_err(ConfigError)?;
        Self::parse(&text, overrides, path.parent().unwrap_or(Path::new(""))).map_err(|problem| {
            let set =
                overrides.iter().map(|(key, _)| format!(" and {}", environment::variable(key)));
            ConfigError(format!(
                "{}{}: {}",
                path.display(),
                set.collect::<String>(),
                problem.trim_end()
            ))
        })
    }

    pub(super) fn parse(
        text: &str,
        overrides: &[(&str, String)],
        folder: &Path,
    ) -> Result<Self, String> {
        let file = config::Config::builder().add_source(File::from_str(text, FileFormat::Toml));
        let keys: ConfigFile = overrides
            .iter()
            .try_fold(file, |sources, (key, value)| sources.set_override(*key, value.as_str()))
            .and_then(|sources| sources.build()?.try_deserialize())
            .map_err(|error| error.to_string())?;

        check_name(&keys.cluster)
            .map_err(|problem| format!("cluster {:?} {problem}", keys.cluster))?;
        check_nodes(&keys.members)?;
        let Some(me) = keys.members.iter().find(|node| node.name == keys.name) else {
            return Err(format!("name {:?} is not among the members", keys.name));
        };
        if keys.data_dir.as_os_str().is_empty() {
            return Err("data_dir is empty".into());
        }
        let mut settings = settings(&keys.cluster, &keys.members, me);
        (settings.joins, settings.failover) = (keys.join, check_failover(keys.failover)?);
        let uuid = keys.cluster.strip_prefix(RESTORED).map(uuid::Uuid::try_parse);
        settings.is_restored = uuid.is_some_and(|uuid| uuid.is_ok());
        if let Some(WholeNumber(copies)) = keys.min_copies {
            settings.min_copies = Some(copies as usize)
                .filter(|copies| (1..=MAX_REPLICAS).contains(copies))
                .ok_or(format!("min_copies must be from 1 to {MAX_REPLICAS}"))?;
        }
        if let Some(WholeNumber(window)) = keys.ack_window {
            settings.ack_window = check_ack_window(window)?;
        }
        settings.read_lease = check_read_lease(keys.read_lease)?;
        if let Some(Size(bytes)) = keys.cache {
            if !CACHE_BYTES.contains(&bytes) {
                return Err("cache must be from \"1MiB\" to \"512GiB\"".into());
            }
            settings.cache_bytes = Some(bytes);
        }
        settings.disk_reserve = keys.disk_reserve.map(|Size(bytes)| bytes);
        if settings.disk_reserve.is_some_and(|bytes| (1..1 << 20).contains(&bytes)) {
            return Err("disk_reserve must be \"0B\", or at least \"1MiB\"".into());
        }
        settings.least_extra_batch = LEAST_EXTRA_BATCH;
        settings.founds_on_request = keys.found_on_request;
        settings.start_grace = keys.start_grace.unwrap_or(settings.start_grace);
        settings.skew_warning = keys.skew_warning.unwrap_or(settings.skew_warning);
        if keys.simulated_delay > Duration::from_millis(400) {
            return Err("simulated_delay must be at most 400ms".into());
        }
        let max_connections = match keys.max_connections {
            Some(WholeNumber(0)) => return Err("max_connections must be at least 1".into()),
            given => given.map_or(DEFAULT_MAX_CONNECTIONS, |WholeNumber(most)| most as usize),
        };
        Ok(Self {
            max_connections,
            tls: keys.tls.map(|files| files.within(folder)),
            memory: Budget::default(),
            has_own_cache: keys.cache.is_some(),
            insecure: keys.insecure,
            allowed_hosts: keys.allowed_hosts,
            settings,
            data_dir: folder.join(keys.data_dir),
            listen: keys.listen,
            nodes: keys.members,
            simulated_delay: keys.simulated_delay,
        })
    }
}

pub(super) fn check_failover(failover: Option<Duration>) -> Result<Option<Duration>, String> {
    match failover {
        Some(span) if !FAILOVER.contains(&span) => Err("failover must be from 50ms to 24h".into()),
        fitting => Ok(fitting),
    }
}

pub(super) fn check_ack_window(window: u32) -> Result<NonZeroUsize, String> {
    let window = NonZeroUsize::new(window as usize).filter(|it| it.get() <= MAX_ACK_WINDOW);
    window.ok_or(format!("ack_window must be from 1 to {MAX_ACK_WINDOW}"))
}

pub(super) fn check_read_lease(length: Option<Duration>) -> Result<Option<Duration>, String> {
    match length {
        Some(span) if !READ_LEASES.contains(&span) => {
            Err("read_lease must be from 300ms to 60s".into())
        }
        fitting => Ok(fitting),
    }
}
