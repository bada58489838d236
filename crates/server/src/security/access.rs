//! The access file: the clients that are let in, and their roles.

use std::collections::BTreeMap;
use std::fmt::{self, Write as _};
use std::path::Path;
use std::str::FromStr;

use ring::digest::{SHA256, digest};
use serde::Deserialize;

use crate::config::{check_name, text};

/// What a client may do. Each role includes those before it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
#[non_exhaustive]
pub enum ClientRole {
    /// Read accounts, the log, the status and the metrics.
    Read,
    /// Submit updates.
    Write,
    /// Force updates, take backups, and change the members.
    Admin,
}

impl FromStr for ClientRole {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let mut roles = [Self::Read, Self::Write, Self::Admin].into_iter();
        roles.find(|role| role.to_string() == text).ok_or("the role must be read, write or admin")
    }
}

impl fmt::Display for ClientRole {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Read => "read",
            Self::Write => "write",
            Self::Admin => "admin",
        })
    }
}

/// What a client is known by. Neither a common name nor the hash of a token is a secret.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Credential {
    CommonName(String),
    TokenHash(Vec<u8>),
}

impl Credential {
    pub(super) fn of_token(token: &[u8]) -> Self {
        Self::TokenHash(digest(&SHA256, token).as_ref().into())
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Grant {
    pub(super) name: String,
    pub(super) role: ClientRole,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub(super) struct Access(pub(super) BTreeMap<Credential, Grant>);

/// The file's keys. `clients` has no default, so a file that is read while it is still empty is an
/// error, and does not lock every client out.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct AccessFile {
    clients: Vec<Entry>,
}

/// One of the `clients`. Error messages show the name of this type.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Entry {
    name: String,
    role: String,
    common_name: Option<String>,
    token_sha256: Option<String>,
}

impl Access {
    pub(super) fn load(path: &Path) -> Result<Self, String> {
        text::read(path)?.parse().map_err(|cause| format!("{}: {cause}", path.display()))
    }
}

/// No error message quotes the file, because someone may have put a token there by mistake.
impl FromStr for Access {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let keys: AccessFile = toml::from_str(text).map_err(|error| {
            let before = text.get(..error.span().map_or(0, |span| span.start)).unwrap_or_default();
            let cause = error.message().split('"').next().unwrap_or_default();
            format!("line {}: {cause}", before.matches('\n').count() + 1)
        })?;
        let mut access = Self::default();
        for (number, entry) in (1..).zip(keys.clients) {
            let (credential, grant) =
                entry.check().map_err(|problem| format!("client {number}: {problem}"))?;
            if access.0.insert(credential, grant).is_some() {
                return Err(format!("client {number} has the credential of an earlier one"));
            }
        }
        Ok(access)
    }
}

impl Entry {
    fn check(self) -> Result<(Credential, Grant), String> {
        check_name(&self.name).map_err(|problem| format!("the name {problem}"))?;
        let credential = match (self.common_name, self.token_sha256.map(hex::decode)) {
            (Some(name), None) => Credential::CommonName(name),
            (None, Some(Ok(hash))) if hash.len() == SHA256.output_len() => {
                Credential::TokenHash(hash)
            }
            (None, Some(_)) => return Err("token_sha256 must be 64 hex digits".into()),
            _ => return Err("it needs either common_name or token_sha256".into()),
        };
        Ok((credential, Grant { name: self.name, role: self.role.parse()? }))
    }
}

impl fmt::Display for Access {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(
            "# Who is let in. `lockstep access` copies this from authority/ to each node.\n",
        )?;
        if self.0.is_empty() {
            f.write_str("clients = []\n")?;
        }
        for (credential, Grant { name, role }) in &self.0 {
            write!(f, "\n[[clients]]\nname = \"{name}\"\nrole = \"{role}\"\n")?;
            match credential {
                Credential::TokenHash(hash) => write!(f, "token_sha256 = \"{}", hex::encode(hash))?,
                Credential::CommonName(name) => {
                    f.write_str("common_name = \"")?;
                    name.chars().try_for_each(|c| match c.is_control() || "\"\\".contains(c) {
                        true => write!(f, "\\u{:04x}", u32::from(c)),
                        false => f.write_char(c),
                    })?;
                }
            }
            f.write_str("\"\n")?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::btree_map;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    #[test]
    fn a_wrong_file_is_refused_with_the_cause_and_without_its_content() {
        let entry = "[[clients]]\nname = \"a\"\nrole = \"read\"\n";
        for (text, cause) in [
            (String::new(), "missing field `clients`"),
            ("clients = \"hunter2\"".into(), "line 1: invalid type"),
            (format!("{entry}token = \"hunter2\""), "line 4: unknown field `token`"),
            (format!("{entry}token_sha256 = hunter2"), "line 4"),
            (format!("{entry}token_sha256 = \"hunter2\""), "64 hex digits"),
            (entry.into(), "either common_name or token_sha256"),
            (entry.replace("read", "hunter2") + "common_name = \"a\"", "read, write or admin"),
            (format!("{entry}common_name = \"a\"\n").repeat(2), "client 2 has the credential"),
        ] {
            let message = text.parse::<Access>().unwrap_err();
            assert!(message.contains(cause) && !message.contains("hunter2"), "{message}");
        }
    }

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn what_is_written_is_read_back(clients in btree_map("(?s).{0,8}", (0..6usize, "[a-z]{1,4}"), 0..4)) {
            let entry = |(text, (kind, name)): (String, (usize, String))| {
                let role = [ClientRole::Read, ClientRole::Write, ClientRole::Admin][kind / 2];
                let credential = match kind % 2 {
                    0 => Credential::CommonName(text),
                    _ => Credential::of_token(text.as_bytes()),
                };
                (credential, Grant { name, role })
            };
            let access = Access(clients.into_iter().map(entry).collect());
            prop_assert_eq!(access.to_string().parse(), Ok(access));
        }
    }
}
