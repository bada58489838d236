//! Adding clients to the access list, and removing them.

use std::fs;
use std::path::PathBuf;

use ring::rand::SystemRandom;

use super::{ACCESS, CA, Done, Folders, failed, write};
use crate::config::{CLIENTS_FOLDER, check_name};
use crate::random::random;
use crate::security::access::{Access, Credential, Grant};
use crate::{ClientRole, ConfigError};

const PROFILE: &str = "profile.toml";

/// A client in the access list.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Grantee {
    /// Its name.
    pub name: String,
    /// What it may do.
    pub role: ClientRole,
    /// Whether it proves itself with a token, and not a certificate.
    pub has_token: bool,
    /// The path of its profile.
    pub profile: PathBuf,
}

impl Folders {
    /// The clients, by name.
    pub fn grantees(&self) -> Done<Vec<Grantee>> {
        let mut all: Vec<_> = self.access()?.0.iter().map(|entry| self.grantee(entry)).collect();
        all.sort_by(|a, b| a.name.cmp(&b.name));
        Ok(all)
    }

    /// Adds a client, with a folder that has its profile and its token or certificate.
    pub fn grant(&self, name: &str, role: ClientRole, by_token: bool) -> Done<Grantee> {
        check_name(name).map_err(|problem| ConfigError(format!("name {name:?} {problem}")))?;
        let (mut access, folder) = (self.access()?, self.root.join(CLIENTS_FOLDER).join(name));
        if access.0.values().any(|grant| grant.name == name) {
            return Err(ConfigError(format!("a client is named {name} already")));
        }
        let replicas = self.nodes()?.into_iter().filter(|(_, node)| !node.settings.me.is_witness);
        let endpoints: Vec<_> = replicas.map(|(_, node)| node.endpoint().to_string()).collect();
        let (credential, keys) = if by_token {
            let secret = ring::rand::generate::<[u8; 32]>(&SystemRandom::new());
            let secret =
                secret.map_err(|_| ConfigError("the system gives no random bytes".into()))?;
            let token = hex::encode(secret.expose());
            write(&folder.join("token"), &format!("{token}\n"))?;
            (Credential::of_token(token.as_bytes()), "token_file = \"token\"")
        } else {
            // The common name has a random part. Otherwise, granting a revoked name again would
            // make the revoked certificate valid again.
            let common_name = format!("{name:.47}-{:016x}", random());
            self.equip_client(&folder, &common_name)?;
            (Credential::CommonName(common_name), "cert = \"client.pem\"\nkey = \"client.key\"")
        };
        self.copy(CA, &folder)?;
        write(
            &folder.join(PROFILE),
            &format!("endpoints = {endpoints:?}\nca = \"{CA}\"\n{keys}\n"),
        )?;

        let grant = Grant { name: name.into(), role };
        let grantee = self.grantee((&credential, &grant));
        access.0.insert(credential, grant);
        self.distribute_access(&access).map(|()| grantee)
    }

    /// Takes a client off the list, and removes its folder.
    pub fn revoke(&self, name: &str) -> Done {
        let mut access = self.access()?;
        let gone: Vec<_> = access.0.extract_if(.., |_, grant| grant.name == name).collect();
        let (_, grant) = gone.first().ok_or(ConfigError(format!("no client is named {name:?}")))?;
        self.distribute_access(&access)?;
        let folder = self.client(grant);
        folder
            .map_or(Ok(()), |folder| fs::remove_dir_all(&folder).map_err(failed("remove", &folder)))
    }

    fn grantee(&self, (credential, Grant { name, role }): (&Credential, &Grant)) -> Grantee {
        let has_token = matches!(credential, Credential::TokenHash(_));
        let profile = self.root.join(CLIENTS_FOLDER).join(name).join(PROFILE);
        Grantee { name: name.clone(), role: *role, has_token, profile }
    }

    /// Writes the access list to every node's folder. The authority's own list is written last, so
    /// that a command which is cut short can be repeated.
    fn distribute_access(&self, access: &Access) -> Done {
        let nodes = self.nodes()?.into_iter().map(|(folder, _)| folder.join(ACCESS));
        nodes.chain([self.of_authority(ACCESS)]).try_for_each(|to| write(&to, &access.to_string()))
    }
}
