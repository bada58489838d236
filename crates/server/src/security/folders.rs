//! The keys and access files in the directory that `init` has filled.
//!
//! ```text
//! authority/      ca.pem  ca.key  access.toml
//! NODE/           ca.pem  node.pem  node.key  access.toml  lockstep.toml
//! clients/NAME/   ca.pem  profile.toml, and client.pem with client.key, or token
//! ```
//!
//! Each file is replaced in one step, and only its owner may read it.

mod grants;

use std::collections::BTreeSet;
use std::fs::{self, DirBuilder, File};
use std::io::{self, Write};
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::time::Duration;

use lockstep_tls::NodeName;
use tempfile::NamedTempFile;

pub use self::grants::Grantee;
use super::ClientRole;
use super::access::{Access, Credential, Grant};
use super::authority::{Authority, Issued};
use crate::config::{AUTHORITY_FOLDER, CLIENTS_FOLDER};
use crate::{Config, ConfigError};

const CA: &str = "ca.pem";
const CA_KEY: &str = "ca.key";
const ACCESS: &str = "access.toml";

type Done<T = ()> = Result<T, ConfigError>;

/// A cluster's directory, with a folder for each node.
#[derive(Debug)]
pub struct Folders {
    root: PathBuf,
    lifetime: Duration,
}

impl Folders {
    /// The directory `root`, in which certificates are made to last two years.
    pub fn new(root: &Path) -> Self {
        Self { root: root.into(), lifetime: Duration::from_hours(2 * 365 * 24) }
    }

    /// Makes certificates last this long instead.
    #[must_use]
    pub fn with_lifetime(self, lifetime: Option<Duration>) -> Self {
        Self { lifetime: lifetime.unwrap_or(self.lifetime), ..self }
    }

    /// Whether the key of a CA is here.
    pub fn has_authority(&self) -> bool {
        self.of_authority(CA_KEY).exists()
    }

    /// Makes a CA, a certificate for each node, and a client called `admin`.
    pub fn set_up(&self) -> Done<Grantee> {
        if self.root.join(AUTHORITY_FOLDER).exists() {
            return Err(ConfigError(format!("{} exists already", self.of_authority("").display())));
        }
        self.nodes()?;
        write(&self.of_authority(ACCESS), &Access::default().to_string())?;
        self.replace_authority("")?;
        self.renew()?;
        self.grant("admin", ClientRole::Admin, false)
    }

    /// Gives each node and client a new key and certificate.
    pub fn renew(&self) -> Done {
        self.nodes()?.iter().try_for_each(|(folder, _)| self.equip_node(folder))?;
        for (credential, grant) in self.access()?.0 {
            if let (Credential::CommonName(name), Some(folder)) = (credential, self.client(&grant))
            {
                self.equip_client(&folder, &name)?;
            }
        }
        Ok(())
    }

    /// Gives the node in `folder` all the files that TLS needs.
    pub fn equip_node(&self, folder: &Path) -> Done {
        let config = Config::load_as_written(&folder.join("lockstep.toml"))?;
        let (name, endpoint) = (&config.settings.me.name, config.endpoint());
        let hosts = [endpoint.host(), "localhost", "127.0.0.1", "::1"].map(String::from);
        let hosts: BTreeSet<_> = hosts.into_iter().chain(config.tls_hosts()).collect();
        let node = NodeName::new(config.settings.founding.cluster(), name);
        let issued =
            self.authority()?.issue_for_node((name, &node), Vec::from_iter(hosts), self.lifetime);
        self.copy(CA, folder)?;
        self.copy(ACCESS, folder)?;
        save(issued, &folder.join("node"))
    }

    /// Makes a new CA the one that signs, and has every node and client trust it and the old CAs.
    pub fn add_ca(&self) -> Done {
        self.authority()?;
        self.replace_authority(&read(&self.of_authority(CA))?)?;
        self.distribute_authorities()
    }

    /// Has every node and client trust only the CA that signs.
    pub fn retire_old_cas(&self) -> Done {
        let authority = self.authority()?;
        for folder in self.all_folders()? {
            for path in ["node.pem", "client.pem"].map(|name| folder.join(name)) {
                if path.exists() && !authority.has_issued(&read(&path)?) {
                    return Err(ConfigError(format!(
                        "{} is from an old CA; run `lockstep tls renew` first",
                        path.display()
                    )));
                }
            }
        }
        write(&self.of_authority(CA), &authority.cert)?;
        self.distribute_authorities()
    }

    fn equip_client(&self, folder: &Path, common_name: &str) -> Done {
        save(self.authority()?.issue_for_client(common_name, self.lifetime), &folder.join("client"))
    }

    /// Makes a new CA, and puts its certificate before those in `bundle`. The key is written last,
    /// because the key decides which CA of the bundle signs.
    fn replace_authority(&self, bundle: &str) -> Done {
        let Issued { cert, key } = Authority::generate().map_err(cannot_issue)?;
        write(&self.of_authority(CA), &(cert + bundle))?;
        write(&self.of_authority(CA_KEY), &key)
    }

    fn distribute_authorities(&self) -> Done {
        self.all_folders()?.iter().try_for_each(|folder| self.copy(CA, folder))
    }

    fn copy(&self, name: &str, folder: &Path) -> Done {
        write(&folder.join(name), &read(&self.of_authority(name))?)
    }

    fn of_authority(&self, name: &str) -> PathBuf {
        self.root.join(AUTHORITY_FOLDER).join(name)
    }

    fn authority(&self) -> Done<Authority> {
        let [bundle, key] = [CA, CA_KEY].map(|name| self.of_authority(name));
        Authority::open(&read(&bundle)?, &read(&key)?).ok_or_else(|| {
            ConfigError(format!("{} is the key to no CA in {}", key.display(), bundle.display()))
        })
    }

    fn access(&self) -> Done<Access> {
        Access::load(&self.of_authority(ACCESS)).map_err(ConfigError)
    }

    /// A client's folder, unless it has been moved away.
    fn client(&self, grant: &Grant) -> Option<PathBuf> {
        Some(self.root.join(CLIENTS_FOLDER).join(&grant.name)).filter(|folder| folder.is_dir())
    }

    /// The folders of the nodes and the clients.
    fn all_folders(&self) -> Done<Vec<PathBuf>> {
        let nodes = self.nodes()?.into_iter().map(|(folder, _)| folder);
        Ok(nodes.chain(self.access()?.0.values().filter_map(|grant| self.client(grant))).collect())
    }

    /// Each node's folder and configuration, by rising id. It is an error if there is no node.
    fn nodes(&self) -> Done<Vec<(PathBuf, Config)>> {
        let mut nodes = Vec::new();
        for entry in fs::read_dir(&self.root).map_err(failed("read", &self.root))? {
            let folder = entry.map_err(failed("read", &self.root))?.path();
            if let Some(file) = Some(folder.join("lockstep.toml")).filter(|file| file.exists()) {
                nodes.push((folder, Config::load_as_written(&file)?));
            }
        }
        nodes.sort_by_key(|(_, node)| node.settings.me.id);
        match nodes.is_empty() {
            true => Err(ConfigError(format!("{} has no node's folder", self.root.display()))),
            false => Ok(nodes),
        }
    }
}

fn save(issued: Result<Issued, rcgen::Error>, stem: &Path) -> Done {
    let Issued { cert, key } = issued.map_err(cannot_issue)?;
    write(&stem.with_extension("key"), &key)?;
    write(&stem.with_extension("pem"), &cert)
}

fn read(path: &Path) -> Done<String> {
    fs::read_to_string(path).map_err(failed("read", path))
}

fn write(path: &Path, text: &str) -> Done {
    let folder = path.parent().unwrap_or(Path::new("."));
    let replace = || {
        DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
        let mut draft = NamedTempFile::new_in(folder)?;
        draft.write_all(text.as_bytes())?;
        draft.as_file().sync_all()?;
        draft.persist(path)?;
        File::open(folder)?.sync_all()
    };
    replace().map_err(failed("write", path))
}

fn failed(action: &str, path: &Path) -> impl Fn(io::Error) -> ConfigError {
    move |error| ConfigError(format!("cannot {action} {}: {error}", path.display()))
}

fn cannot_issue(error: rcgen::Error) -> ConfigError {
    ConfigError(format!("cannot make a certificate: {error}"))
}
