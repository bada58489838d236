//! A replica's configuration: a TOML file, with overrides from the environment.

mod address;
mod environment;
mod exposure;
mod plan;
pub(crate) mod text;

use std::num::NonZeroUsize;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::time::Duration;

use config::{File, FileFormat};
use lockstep_clock::ReplicaId;
use lockstep_replica::{Founding, MAX_REPLICAS, MAX_WITNESSES, Member, Settings};
use serde::Deserialize;

pub use self::address::Address;
pub use self::plan::{Plan, Site, Transport};

const FAILOVER: RangeInclusive<Duration> = Duration::from_millis(50)..=Duration::from_hours(24);
/// A restored cluster's id has this before its UUID. Release 0.1.0 would refuse a key for it.
const RESTORED: &str = "restored-";
const MAX_ACK_WINDOW: usize = 1024;
const DEFAULT_MAX_CONNECTIONS: usize = 1024;

/// The configuration is wrong. The message says where and how.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct ConfigError(pub(crate) String);

/// A configuration that has been checked.
#[derive(Clone, Debug)]
pub struct Config {
    pub(crate) settings: Settings,
    pub(crate) data_dir: PathBuf,
    pub(crate) listen: Listen,
    pub(crate) members: Vec<MemberConfig>,
    pub(crate) simulated_delay: Duration,
    pub(crate) max_connections: usize,
    pub(crate) tls: Option<TlsFiles>,
    pub(crate) allowed_hosts: Vec<String>,
    insecure: bool,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Keys {
    cluster: String,
    name: String,
    data_dir: PathBuf,
    #[serde(default, deserialize_with = "truth")]
    join: bool,
    #[serde(default, with = "humantime_serde")]
    failover: Option<Duration>,
    #[serde(default, with = "humantime_serde")]
    start_grace: Option<Duration>,
    min_copies: Option<WholeNumber>,
    ack_window: Option<WholeNumber>,
    #[serde(default, with = "humantime_serde")]
    simulated_delay: Duration,
    max_connections: Option<WholeNumber>,
    #[serde(default, with = "humantime_serde")]
    skew_warning: Option<Duration>,
    #[serde(default, deserialize_with = "truth")]
    insecure: bool,
    #[serde(default, deserialize_with = "names")]
    allowed_hosts: Vec<String>,
    listen: Listen,
    tls: Option<TlsFiles>,
    members: Vec<MemberConfig>,
}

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

impl TlsFiles {
    fn within(self, folder: &Path) -> Self {
        let [ca, cert, key, access] =
            [self.ca, self.cert, self.key, self.access].map(|file| folder.join(file));
        Self { ca, cert, key, access, hosts: self.hosts }
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Listen {
    pub(crate) client: Address,
    pub(crate) peer: Address,
    pub(crate) http: Address,
}

/// One of the `members`.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct MemberConfig {
    #[serde(deserialize_with = "WholeNumber::read")]
    pub(crate) id: u32,
    pub(crate) name: String,
    pub(crate) peer: Address,
    #[serde(default, deserialize_with = "truth")]
    pub(crate) witness: bool,
}

impl MemberConfig {
    /// The node that is dialled at `peer`.
    pub fn new(id: u32, name: String, peer: Address, witness: bool) -> Self {
        Self { id, name, peer, witness }
    }
}

/// Left to itself, the `config` crate would round 1.5 and take `true` for 1.
#[derive(Deserialize)]
#[serde(try_from = "String")]
struct WholeNumber(u32);

impl WholeNumber {
    fn read<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<u32, D::Error> {
        Ok(Self::deserialize(deserializer)?.0)
    }
}

impl TryFrom<String> for WholeNumber {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        text.parse().map(Self).map_err(|_| format!("{text:?} is not a whole number from 0 up"))
    }
}

/// Left to itself, the `config` crate would take any number but 0 for `true`.
fn truth<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<bool, D::Error> {
    let text = String::deserialize(deserializer)?;
    text.parse().map_err(|_| serde::de::Error::custom(format!("{text:?} is not true or false")))
}

/// A list of hosts. In a variable, commas stand between them.
fn names<'de, D: serde::Deserializer<'de>>(deserializer: D) -> Result<Vec<String>, D::Error> {
    #[derive(Deserialize)]
    #[serde(untagged, expecting = "it must be a list of host names")]
    enum Names {
        List(Vec<String>),
        Text(String),
    }
    let names = match Names::deserialize(deserializer)? {
        Names::List(names) => names,
        Names::Text(text) => text.split_terminator(',').map(Into::into).collect(),
    };
    let host = |name: String| match format!("{}:1", name.trim()).parse::<Address>() {
        Ok(address) => Ok(address.host().to_owned()),
        Err(_) => Err(serde::de::Error::custom(format!("{name:?} is not a bare host name"))),
    };
    names.into_iter().map(host).collect()
}

impl Config {
    /// Reads the file at `path`, and applies this process's `LOCKSTEP_*` variables.
    pub fn load(path: &Path) -> Result<Self, ConfigError> {
        let lossy = |text: std::ffi::OsString| text.to_string_lossy().into_owned();
        let variables = std::env::vars_os().map(|(name, value)| (lossy(name), lossy(value)));
        Self::load_with(path, &environment::overrides(variables).map_err(ConfigError)?)
    }

    /// Reads the file alone, since it may be another node's.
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

    /// Consents to going on without what was lost at this position of the log.
    #[must_use]
    pub fn accepting_loss_at(mut self, position: Option<u64>) -> Self {
        self.settings.accept_loss_at = position;
        self
    }

    /// Sets `join`, if `joins`.
    #[must_use]
    pub fn joining(mut self, joins: bool) -> Self {
        self.settings.joins |= joins;
        self
    }

    fn parse(text: &str, overrides: &[(&str, String)], folder: &Path) -> Result<Self, String> {
        let file = config::Config::builder().add_source(File::from_str(text, FileFormat::Toml));
        let keys: Keys = overrides
            .iter()
            .try_fold(file, |sources, (key, value)| sources.set_override(*key, value.as_str()))
            .and_then(|sources| sources.build()?.try_deserialize())
            .map_err(|error| error.to_string())?;

        check_name(&keys.cluster)
            .map_err(|problem| format!("cluster {:?} {problem}", keys.cluster))?;
        check_members(&keys.members)?;
        let Some(me) = keys.members.iter().find(|member| member.name == keys.name) else {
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
            settings.ack_window = NonZeroUsize::new(window as usize)
                .filter(|window| window.get() <= MAX_ACK_WINDOW)
                .ok_or(format!("ack_window must be from 1 to {MAX_ACK_WINDOW}"))?;
        }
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
            insecure: keys.insecure,
            allowed_hosts: keys.allowed_hosts,
            settings,
            data_dir: folder.join(keys.data_dir),
            listen: keys.listen,
            members: keys.members,
            simulated_delay: keys.simulated_delay,
        })
    }
}

fn settings(cluster: &str, members: &[MemberConfig], me: &MemberConfig) -> Settings {
    let member = |m: &MemberConfig| Member::new(ReplicaId::new(m.id), &m.name, m.witness);
    Settings::new(Founding::new(cluster, members.iter().map(member).collect()), member(me))
}

fn check_failover(failover: Option<Duration>) -> Result<Option<Duration>, String> {
    match failover {
        Some(span) if !FAILOVER.contains(&span) => Err("failover must be from 50ms to 24h".into()),
        fitting => Ok(fitting),
    }
}

fn check_members(members: &[MemberConfig]) -> Result<(), String> {
    let witnesses = members.iter().filter(|member| member.witness).count();
    let replicas = members.len() - witnesses;
    if !(1..=MAX_REPLICAS).contains(&replicas) {
        return Err(format!("a cluster has 1 to {MAX_REPLICAS} replicas, not {replicas}"));
    }
    if witnesses > MAX_WITNESSES {
        return Err(format!("a cluster has at most {MAX_WITNESSES} witnesses, not {witnesses}"));
    }
    for (at, member) in members.iter().enumerate() {
        check_name(&member.name).map_err(|problem| format!("name {:?} {problem}", member.name))?;
        for other in &members[..at] {
            let shared = if other.name == member.name {
                return Err(format!("two nodes are named {}", member.name));
            } else if other.id == member.id {
                format!("id {}", member.id)
            } else if other.peer == member.peer {
                format!("address {}", member.peer)
            } else {
                continue;
            };
            return Err(format!("{} and {} both have {shared}", other.name, member.name));
        }
    }
    Ok(())
}

pub(crate) fn check_name(name: &str) -> Result<(), &'static str> {
    let well_formed = name.len() <= 64
        && name.starts_with(|c: char| c.is_ascii_alphanumeric())
        && name.chars().all(|c| c.is_ascii_alphanumeric() || "-_.".contains(c));
    if !well_formed {
        return Err(
            "must be 1 to 64 letters, digits, '-', '_' or '.', beginning with a letter or digit",
        );
    }
    Ok(())
}

#[cfg(test)]
mod tests;
