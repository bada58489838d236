//! Writing the configuration files of new nodes.

use std::collections::BTreeSet;
use std::fmt::Write as _;
use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use lockstep_replica::{Charter, Settings};

use super::file::{RESTORED, check_ack_window, check_failover, check_read_lease};
use super::nodes::{check_nodes, settings};
use super::{Address, Config, ConfigError, NodeConfig, check_name};

/// The two folders that lie beside the nodes' folders, for the keys of the CA and of the clients.
/// No node may have either name.
pub(crate) const AUTHORITY_FOLDER: &str = "authority";
pub(crate) const CLIENTS_FOLDER: &str = "clients";

/// A node that is yet to be set up.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Site {
    /// Its name.
    pub name: String,
    /// Where it serves clients.
    pub client: Address,
    /// Where it serves peers.
    pub peer: Address,
    http: Address,
    /// Whether it only votes.
    pub is_witness: bool,
}

impl Site {
    /// A node that takes three ports in a row. The first is the port of `client`.
    pub fn new(name: String, client: Address, is_witness: bool) -> Result<Self, ConfigError> {
        match (client.plus(1), client.plus(2)) {
            _ if [AUTHORITY_FOLDER, CLIENTS_FOLDER].contains(&name.as_str()) => {
                Err(ConfigError(format!("the name {name} is kept for the folder of that name")))
            }
            (Some(peer), Some(http)) => Ok(Self { name, client, peer, http, is_witness }),
            _ => Err(ConfigError(format!("{name} needs the two ports after {client} as well"))),
        }
    }

    /// Checks that this node has neither a configuration file nor data under `root`, and gives the
    /// path of its future data directory.
    pub fn vacancy(&self, root: &Path) -> Result<PathBuf, ConfigError> {
        let [file, data] = ["lockstep.toml", "data"].map(|name| root.join(&self.name).join(name));
        let (taken, or_else) = match (file.exists(), data.exists()) {
            (true, _) => (file, ""),
            (_, true) => (data, ", or remove it if an interrupted restore has left it"),
            _ => return Ok(data),
        };
        Err(ConfigError(format!(
            "{} exists already; choose another directory{or_else}",
            taken.display()
        )))
    }

    /// The path of this node's configuration file under `root`, if the file exists and describes
    /// this node as the node `id` of `cluster`. If `data_dir` is given, the file must have that
    /// too.
    pub fn file_in(
        &self,
        root: &Path,
        (cluster, id): (&str, u32),
        data_dir: Option<&Path>,
    ) -> Option<PathBuf> {
        let path = root.join(&self.name).join("lockstep.toml");
        let Config { settings, nodes, data_dir: written, .. } =
            Config::load_as_written(&path).ok()?;
        let is_its_own = settings.founding.cluster() == cluster
            && data_dir.is_none_or(|given| path.with_file_name("").join(given) == written)
            && settings.me.name == self.name
            && settings.me.is_witness == self.is_witness
            && nodes.iter().any(|it| it.id == id && it.name == self.name && it.peer == self.peer);
        is_its_own.then_some(path)
    }
}

/// How a new node guards its ports.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Transport {
    /// No TLS, and the node runs on loopback only.
    #[default]
    Loopback,
    /// No TLS, and the node may run on any address.
    Insecure,
    /// With TLS.
    Tls,
}

/// The files to write: for all the nodes of a new cluster, or for one that joins.
#[derive(Debug)]
pub struct Plan {
    cluster: String,
    nodes: Vec<NodeConfig>,
    sites: Vec<Site>,
    joins: bool,
    failover: Option<Duration>,
    min_copies: u32,
    ack_window: u32,
    read_lease: Option<Duration>,
    transport: Transport,
    data_dir: Option<PathBuf>,
}

impl Plan {
    /// A new cluster of these nodes.
    pub fn new(sites: Vec<Site>) -> Result<Self, ConfigError> {
        let mut taken = BTreeSet::new();
        for Site { name, client, peer, http, .. } in &sites {
            if let Some(clash) = [client, peer, http].into_iter().find(|&a| !taken.insert(a)) {
                return Err(ConfigError(format!(
                    "{name} and another node would both use {clash}; each takes three ports in a row"
                )));
            }
        }
        let node = |(id, site): (_, &Site)| {
            NodeConfig::new(id, site.name.clone(), site.peer.clone(), site.is_witness)
        };
        let nodes: Vec<_> = (1..).zip(&sites).map(node).collect();
        Self::of(uuid::Uuid::new_v4().to_string(), nodes, sites)
    }

    /// A plan for `site` to join a running cluster. `nodes` lists all of that cluster, with `site`.
    pub fn joining(
        cluster: String,
        nodes: Vec<NodeConfig>,
        site: Site,
    ) -> Result<Self, ConfigError> {
        check_name(&cluster)
            .map_err(|problem| ConfigError(format!("cluster {cluster:?} {problem}")))?;
        Ok(Self { joins: true, ..Self::of(cluster, nodes, vec![site])? })
    }

    fn of(cluster: String, nodes: Vec<NodeConfig>, sites: Vec<Site>) -> Result<Self, ConfigError> {
        check_nodes(&nodes).map_err(ConfigError)?;
        let (joins, failover, read_lease, transport, data_dir) = Default::default();
        Ok(Self {
            cluster,
            nodes,
            sites,
            joins,
            failover,
            min_copies: 1,
            ack_window: 1,
            read_lease,
            transport,
            data_dir,
        })
    }

    /// Sets `insecure` or `[tls]` in every file. [`Folders`](crate::Folders) makes the keys.
    #[must_use]
    pub fn with_transport(self, transport: Transport) -> Self {
        Self { transport, ..self }
    }

    /// Sets `data_dir` in every file, for nodes that each have a host of their own.
    #[must_use]
    pub fn with_data_dir(self, data_dir: Option<PathBuf>) -> Self {
        Self { data_dir, ..self }
    }

    /// Whether every node is on loopback.
    pub fn is_local(&self) -> bool {
        self.nodes.iter().all(|node| node.peer.is_loopback())
    }

    /// Sets `failover` and `min_copies` in every file.
    pub fn with_failover(
        self,
        failover: Option<Duration>,
        min_copies: u32,
    ) -> Result<Self, ConfigError> {
        let replicas = self.nodes.iter().filter(|node| !node.witness).count();
        if !self.joins && !(1..=replicas).contains(&(min_copies as usize)) {
            return Err(ConfigError(format!(
                "min_copies must be from 1 to {replicas}, the number of replicas"
            )));
        }
        Ok(Self { failover: check_failover(failover).map_err(ConfigError)?, min_copies, ..self })
    }

    /// Sets `ack_window` and `read_lease` in every file, which suit sites that are far apart.
    pub fn with_distance(
        self,
        ack_window: u32,
        read_lease: Option<Duration>,
    ) -> Result<Self, ConfigError> {
        check_ack_window(ack_window).map_err(ConfigError)?;
        Ok(Self {
            ack_window,
            read_lease: check_read_lease(read_lease).map_err(ConfigError)?,
            ..self
        })
    }

    /// Writes `NAME/lockstep.toml` under `root` for each node, and gives their paths. It writes
    /// nothing if any node is there already.
    pub fn write(&self, root: &Path) -> Result<Vec<PathBuf>, ConfigError> {
        self.vacancies(root)?;
        self.write_files(root)
    }

    /// Marks the cluster as restored from a backup with the charter `old`. It renumbers the nodes,
    /// so that each replica id in the backup's history stands for the same name as before.
    pub(crate) fn restored_from(mut self, old: &Charter) -> Result<Self, ConfigError> {
        let old = || old.seats().map(|seat| seat.info());
        let mut unused = (1..=u32::MAX).filter(|&id| old().all(|node| node.id.get() != id));
        for node in &mut self.nodes {
            let old_id = old().find(|old| old.name == node.name).map(|old| old.id.get());
            node.id = old_id
                .or_else(|| unused.next())
                .ok_or(ConfigError("no replica id is left".into()))?;
        }
        Ok(Self { cluster: format!("{RESTORED}{}", self.cluster), ..self })
    }

    /// Each node's settings and data directory, provided that no node is under `root` already.
    pub(crate) fn vacancies(&self, root: &Path) -> Result<Vec<(Settings, PathBuf)>, ConfigError> {
        let vacancy = |site: &Site| {
            let me = self.nodes.iter().find(|node| node.name == site.name);
            let me =
                me.ok_or_else(|| ConfigError(format!("{} is not among the members", site.name)))?;
            Ok((settings(&self.cluster, &self.nodes, me), site.vacancy(root)?))
        };
        self.sites.iter().map(vacancy).collect()
    }

    pub(crate) fn write_files(&self, root: &Path) -> Result<Vec<PathBuf>, ConfigError> {
        let write = |site: &Site| {
            let folder = root.join(&site.name);
            let path = folder.join("lockstep.toml");
            match fs::create_dir_all(folder).and_then(|()| fs::write(&path, self.file(site))) {
                Ok(()) => Ok(path),
                Err(error) => Err(ConfigError(format!("cannot write {}: {error}", path.display()))),
            }
        };
        self.sites.iter().map(write).collect()
    }

    fn file(&self, site: &Site) -> String {
        let unless = |is_set| if is_set { "" } else { "# " };
        let mut text = format!(
            r#"cluster = "{cluster}"
name = "{name}"

# Relative to this file.
data_dir = {data_dir:?}

# Whether the cluster exists already, so that this node never founds one.
join = {joins}

# Go on without a member that has held things up for this long. Unless it is set, writes wait.
{failover_off}failover = "{failover}"

# The fewest replicas on which writes may go on.
{copies_off}min_copies = {min_copies}

# How many batches from the head of the queue this replica acknowledges at once.
{window_off}ack_window = {ack_window}
# Serve linearizable reads with no round trip. A failover then takes at least this long.
{lease_off}read_lease = "{read_lease}"

# Whether to go without TLS away from loopback. Anyone who reaches a port can then move money.
{insecure_off}insecure = true

[listen]
client = "{client}"
peer = "{peer}"
http = "{http}"

# Relative to this file, and read again whenever they change.
{tls_off}[tls]
{tls_off}ca = "ca.pem"
{tls_off}cert = "node.pem"
{tls_off}key = "node.key"
{tls_off}access = "access.toml"
"#,
            cluster = self.cluster,
            name = site.name,
            data_dir = self.data_dir.as_deref().unwrap_or(Path::new("data")),
            joins = self.joins,
            insecure_off = unless(self.transport == Transport::Insecure),
            tls_off = unless(self.transport == Transport::Tls),
            failover_off = unless(self.failover.is_some()),
            failover = humantime::format_duration(self.failover.unwrap_or(Duration::from_secs(1))),
            copies_off = unless(self.min_copies != 1),
            min_copies = self.min_copies,
            window_off = unless(self.ack_window != 1),
            ack_window = self.ack_window,
            lease_off = unless(self.read_lease.is_some()),
            read_lease =
                humantime::format_duration(self.read_lease.unwrap_or(Duration::from_secs(1))),
            client = site.client.to_listen_on(),
            peer = site.peer.to_listen_on(),
            http = site.http.to_listen_on(),
        );
        for NodeConfig { id, name, peer, witness } in &self.nodes {
            let _ =
                write!(text, "\n[[members]]\nid = {id}\nname = \"{name}\"\npeer = \"{peer}\"\n");
            text += if *witness { "witness = true\n" } else { "" };
        }
        text
    }
}
