//! Reading a client's profile from its TOML file.

use std::fs;
use std::path::{Path, PathBuf};

use serde::Deserialize;

use crate::{Credentials, Error};

/// A cluster's endpoints, and a client's credentials for it: the file that `lockstep access grant`
/// writes.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Profile {
    /// The replicas, as `HOST:PORT`, the preferred one first.
    pub endpoints: Vec<String>,
    /// `None` for a cluster without TLS.
    pub credentials: Option<Credentials>,
    /// See [`Client::with_cluster`](crate::Client::with_cluster).
    pub cluster: Option<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct ProfileFile {
    endpoints: Vec<String>,
    cluster: Option<String>,
    ca: Option<PathBuf>,
    cert: Option<PathBuf>,
    key: Option<PathBuf>,
    token_file: Option<PathBuf>,
}

impl Profile {
    /// Reads the file at `path`. Paths in the file are relative to the file's directory.
    pub fn load(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        let text = fs::read_to_string(path).map_err(|error| Error::in_file(path, error))?;
        // Only the error's message is shown. The whole error would quote the line, which may
        // contain a misplaced secret.
        let ProfileFile { endpoints, cluster, ca, cert, key, token_file } =
            toml::from_str(&text).map_err(|error| Error::in_file(path, error.message()))?;
        let beside = |file| path.with_file_name("").join(file);
        let credentials = match (ca.map(beside).map(Credentials::new), cert, key) {
            (None, None, None) if token_file.is_none() => None,
            (None, ..) => return Err(Error::in_file(path, "credentials need TLS, so set ca")),
            (Some(bare), None, None) => Some(bare),
            (Some(bare), Some(cert), Some(key)) => {
                Some(bare.with_certificate(beside(cert), beside(key)))
            }
            (Some(_), ..) => return Err(Error::in_file(path, "cert and key go together")),
        };
        let credentials = match (credentials, token_file) {
            (Some(credentials), Some(file)) => Some(credentials.with_token_file(beside(file))?),
            (credentials, _) => credentials,
        };
        Ok(Self { endpoints, credentials, cluster })
    }
}
