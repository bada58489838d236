//! The flags that say which cluster to talk to, and as whom.

use std::ffi::OsString;
use std::path::PathBuf;
use std::time::Duration;

use clap::Args;
use lockstep_client::{Client, Credentials, Profile};

use crate::failure::Failure;
use crate::parse::times::positive_duration;

const DEFAULT_ENDPOINT: &str = "127.0.0.1:7100";
const HEADING: &str = "Client options";

#[derive(Args)]
pub(crate) struct Connection {
    /// The replicas to try, in this order [default: the profile's, or 127.0.0.1:7100]
    #[arg(long, global = true, help_heading = HEADING, env = "LOCKSTEP_ENDPOINT")]
    #[arg(value_name = "HOST:PORT,...", value_delimiter = ',')]
    endpoint: Vec<String>,
    /// Take answers only from the cluster with this id or history, as `status --json` shows them
    #[arg(long, global = true, help_heading = HEADING, env = "LOCKSTEP_EXPECTED_CLUSTER", value_name = "ID")]
    cluster: Option<String>,
    /// How long to wait for an answer
    #[arg(long, global = true, help_heading = HEADING, default_value = "5s")]
    #[arg(value_name = "DURATION", value_parser = positive_duration)]
    timeout: Duration,
    /// A file with the endpoints and the credentials, from `init --tls` or `access grant`
    #[arg(long, global = true, help_heading = HEADING, env = "LOCKSTEP_PROFILE", value_name = "FILE")]
    profile: Option<PathBuf>,
    /// Use TLS with these authorities, and none of the profile's credentials
    #[arg(long, global = true, help_heading = HEADING, value_name = "FILE")]
    ca: Option<PathBuf>,
    /// A client certificate
    #[arg(long, global = true, help_heading = HEADING, value_name = "FILE", requires_all = ["ca", "key"])]
    cert: Option<PathBuf>,
    /// Its key
    #[arg(long, global = true, help_heading = HEADING, value_name = "FILE", requires = "cert")]
    key: Option<PathBuf>,
    /// A file with a bearer token
    #[arg(long, global = true, help_heading = HEADING, value_name = "FILE")]
    token_file: Option<PathBuf>,
}

impl Connection {
    pub(crate) fn client(&self) -> Result<Client, Failure> {
        let endpoints = match &self.profile {
            _ if !self.endpoint.is_empty() => self.endpoint.clone(),
            Some(path) => Profile::load(path)?.endpoints,
            None => vec![DEFAULT_ENDPOINT.into()],
        };
        self.client_for(&endpoints)
    }

    /// The environment variables that point another `lockstep` process at the same cluster.
    pub(crate) fn environment(&self) -> impl Iterator<Item = (&'static str, OsString)> {
        let endpoint = (!self.endpoint.is_empty()).then(|| self.endpoint.join(",").into());
        let profile = self.profile.as_ref().and_then(|path| std::path::absolute(path).ok());
        let all = [
            ("LOCKSTEP_ENDPOINT", endpoint),
            ("LOCKSTEP_PROFILE", profile.map(Into::into)),
            ("LOCKSTEP_EXPECTED_CLUSTER", self.cluster.clone().map(Into::into)),
        ];
        all.into_iter().filter_map(|(name, value)| Some((name, value?)))
    }

    /// A client for `endpoints`, with the credentials, cluster and timeout that the flags give.
    pub(crate) fn client_for(&self, endpoints: &[String]) -> Result<Client, Failure> {
        let client = match self.credentials()? {
            Some(credentials) => Client::new_tls(endpoints, &credentials),
            None => Client::new(endpoints),
        };
        let cluster = match (&self.cluster, &self.profile) {
            (None, Some(path)) if self.ca.is_none() || self.endpoint.is_empty() => {
                Profile::load(path)?.cluster
            }
            (given, _) => given.clone(),
        };
        let client = client?.with_timeout(self.timeout);
        Ok(cluster.iter().try_fold(client, |client, cluster| client.with_cluster(cluster))?)
    }

    pub(crate) fn credentials(&self) -> Result<Option<Credentials>, Failure> {
        let credentials = match (&self.ca, self.cert.as_ref().zip(self.key.as_ref()), &self.profile)
        {
            (Some(ca), Some((cert, key)), _) => {
                Some(Credentials::new(ca).with_certificate(cert, key))
            }
            (Some(ca), None, _) => Some(Credentials::new(ca)),
            (None, _, Some(path)) => Profile::load(path)?.credentials,
            (None, _, None) => None,
        };
        match (credentials, &self.token_file) {
            (Some(credentials), Some(path)) => Ok(Some(credentials.with_token_file(path)?)),
            (None, Some(_)) => {
                Err(Failure::Usage("a token is sent only over TLS; add --ca".into()))
            }
            (credentials, None) => Ok(credentials),
        }
    }
}
