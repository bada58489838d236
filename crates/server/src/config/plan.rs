//! Writing the configuration files of a new cluster.

use std::collections::BTreeSet;
use std::fmt::Write as _;
use std::fs;
use std::path::{Path, PathBuf};

use lockstep_replica::{Member, Settings};

use super::{Address, ConfigError, MemberConfig, check_members, settings};

/// A cluster that is yet to be set up.
#[derive(Debug)]
pub struct Plan {
    cluster: String,
    replicas: Vec<Planned>,
}

#[derive(Debug)]
struct Planned {
    member: MemberConfig,
    client: Address,
    http: Address,
}

impl Plan {
    /// A cluster of these replicas, each with a name and the first of its three ports.
    pub fn new(replicas: impl IntoIterator<Item = (String, Address)>) -> Result<Self, ConfigError> {
        let (mut planned, mut taken) = (Vec::new(), BTreeSet::new());
        for (id, (name, client)) in (1..).zip(replicas) {
            let (Some(peer), Some(http)) = (client.plus(1), client.plus(2)) else {
                return Err(ConfigError(format!(
                    "{name} needs the two ports after {client} as well"
                )));
            };
            if let Some(clash) =
                [&client, &peer, &http].into_iter().find(|&a| !taken.insert(a.clone()))
            {
                return Err(ConfigError(format!(
                    "{name} and another replica would both use {clash}; each takes three ports in a row"
                )));
            }
            planned.push(Planned { member: MemberConfig { id, name, peer }, client, http });
        }
        check_members(&planned.iter().map(|p| p.member.clone()).collect::<Vec<_>>())
            .map_err(ConfigError)?;
        Ok(Self { cluster: uuid::Uuid::new_v4().to_string(), replicas: planned })
    }

    /// Writes `NAME/lockstep.toml` under `root` for each replica, and gives their paths. It writes
    /// nothing if any replica is there already.
    pub fn write(&self, root: &Path) -> Result<Vec<PathBuf>, ConfigError> {
        self.vacancies(root)?;
        self.write_files(root)
    }

    /// Renumbers the replicas, so that an id in the history of `old` means the same name as before.
    pub(crate) fn following(mut self, old: &[Member]) -> Result<Self, ConfigError> {
        let mut unused =
            (1..=u32::MAX).filter(|&id| old.iter().all(|member| member.id.get() != id));
        for Planned { member, .. } in &mut self.replicas {
            let namesake = old.iter().find(|old| old.name == member.name).map(|old| old.id.get());
            member.id = namesake
                .or_else(|| unused.next())
                .ok_or(ConfigError("no replica id is left".into()))?;
        }
        Ok(self)
    }

    /// Each replica's settings and data directory, provided that none is under `root` already.
    pub(crate) fn vacancies(&self, root: &Path) -> Result<Vec<(Settings, PathBuf)>, ConfigError> {
        let members =
            self.replicas.iter().map(|replica| replica.member.clone()).collect::<Vec<_>>();
        let vacancy = |member: &MemberConfig| {
            let [file, data] =
                ["lockstep.toml", "data"].map(|name| root.join(&member.name).join(name));
            if let Some(taken) = [&file, &data].into_iter().find(|path| path.exists()) {
                return Err(ConfigError(format!(
                    "{} exists already; choose another directory",
                    taken.display()
                )));
            }
            Ok((settings(&self.cluster, &members, member), data))
        };
        members.iter().map(vacancy).collect()
    }

    pub(crate) fn write_files(&self, root: &Path) -> Result<Vec<PathBuf>, ConfigError> {
        let folder = |replica: &Planned| root.join(&replica.member.name);
        let write = |replica| {
            let path = folder(replica).join("lockstep.toml");
            match fs::create_dir_all(folder(replica))
                .and_then(|()| fs::write(&path, self.file(replica)))
            {
                Ok(()) => Ok(path),
                Err(error) => Err(ConfigError(format!("cannot write {}: {error}", path.display()))),
            }
        };
        self.replicas.iter().map(write).collect()
    }

    fn file(&self, replica: &Planned) -> String {
        let mut text = format!(
            r#"# Every replica of a cluster has the same `cluster` and `members`.
cluster = "{cluster}"
name = "{name}"

# Relative to this file.
data_dir = "data"

# How many batches from the head of the queue this replica acknowledges at once.
# ack_window = 1

[listen]
client = "{client}"
peer = "{peer}"
http = "{http}"
"#,
            cluster = self.cluster,
            name = replica.member.name,
            client = replica.client.to_listen_on(),
            peer = replica.member.peer.to_listen_on(),
            http = replica.http.to_listen_on(),
        );
        for MemberConfig { id, name, peer } in self.replicas.iter().map(|replica| &replica.member) {
            let _ =
                write!(text, "\n[[members]]\nid = {id}\nname = \"{name}\"\npeer = \"{peer}\"\n");
        }
        text
    }
}
