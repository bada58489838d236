//! A node's keys and its access file, kept up to date while it runs.

use std::fs;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use lockstep_tls::{Dialler, Expected, Keys, NodeName};
use tokio::sync::watch;
use tokio::task::spawn_blocking;
use tokio::time::sleep;

use super::access::Access;
use crate::config::TlsFiles;
use crate::metrics::Metrics;
use crate::{Config, ConfigError};

const POLL: Duration = Duration::from_millis(500);

/// A node's current keys and access list.
#[derive(Clone)]
pub(crate) struct Trust {
    cluster: Arc<str>,
    pub(crate) keys: watch::Receiver<Keys>,
    pub(super) access: watch::Receiver<Access>,
}

impl Trust {
    /// Reads the files, if `config` has any, and gives a future that follows their changes. Each
    /// signal on `reloads` makes that future read the files again, even if they have not changed.
    pub(crate) fn load(
        config: &Config,
        metrics: Arc<Metrics>,
        reloads: &watch::Sender<()>,
    ) -> Result<Option<(Self, impl Future<Output = ()> + use<>)>, ConfigError> {
        let Some(files) = config.tls.clone() else { return Ok(None) };
        let cluster = config.settings.founding.cluster();
        let me = NodeName::new(cluster, &config.settings.me.name);
        let TlsFiles { ca, cert, key, access: list, .. } = files.clone();
        // The watchers read the files before the files are loaded, so that no change is missed.
        let of_keys = FileWatcher::new("keys", vec![ca, cert, key], metrics.clone());
        let of_access = FileWatcher::new("access_list", vec![list.clone()], metrics.clone());
        let (send_keys, keys) = watch::channel(load_keys(&files, &me).map_err(ConfigError)?);
        let (send_access, access) = watch::channel(Access::load(&list).map_err(ConfigError)?);
        metrics.show_certificate(keys.borrow().expiry());

        let follow_keys = of_keys.watch(reloads.subscribe(), move || {
            send_keys.send_replace(load_keys(&files, &me)?);
            metrics.show_certificate(send_keys.borrow().expiry());
            Ok(())
        });
        let follow_access = of_access.watch(reloads.subscribe(), move || {
            Access::load(&list).map(|new| _ = send_access.send_replace(new))
        });
        let follow = async { _ = tokio::join!(follow_keys, follow_access) };
        Ok(Some((Self { cluster: cluster.into(), keys, access }, follow)))
    }

    pub(crate) fn node(&self, name: &str) -> NodeName {
        NodeName::new(&self.cluster, name)
    }

    /// Gives a dialler that accepts only the node called `name`.
    pub(crate) fn dialler(&self, name: &str) -> Dialler {
        let keys = self.keys.clone();
        Dialler::new(Expected::Node(self.node(name)), move || Ok(keys.borrow().clone()))
    }
}

fn load_keys(files: &TlsFiles, me: &NodeName) -> Result<Keys, String> {
    let keys = Keys::load(&files.ca, Some((&files.cert, &files.key)));
    let keys = keys.map_err(|error| error.to_string())?;
    keys.check_own(me).map_err(|error| format!("{}: {error}", files.cert.display()))?;
    Ok(keys)
}

/// Reloads a group of files when they change. It compares their contents, so it also notices a
/// change that is made by a rename, a symbolic link or a mount.
struct FileWatcher {
    what: &'static str,
    paths: Vec<PathBuf>,
    metrics: Arc<Metrics>,
    in_use: Option<Contents>,
    last_seen: Contents,
    failure: Option<String>,
}

type Contents = Vec<Option<Vec<u8>>>;

impl FileWatcher {
    fn new(what: &'static str, paths: Vec<PathBuf>, metrics: Arc<Metrics>) -> Self {
        metrics.show_reload(what, false);
        let last_seen: Contents = paths.iter().map(|path| fs::read(path).ok()).collect();
        Self { what, paths, metrics, in_use: Some(last_seen.clone()), last_seen, failure: None }
    }

    async fn watch(
        self,
        mut requests: watch::Receiver<()>,
        reload: impl Fn() -> Result<(), String> + Send + 'static,
    ) {
        let mut turn = Ok((self, reload));
        while let Ok((mut watcher, reload)) = turn {
            tokio::select! {
                () = sleep(POLL) => {}
                Ok(()) = requests.changed() => (watcher.in_use, watcher.failure) = (None, None),
            }
            turn = spawn_blocking(move || {
                watcher.poll(&reload);
                (watcher, reload)
            })
            .await;
        }
    }

    /// Reloads the files if they differ from those in use, and are the same as at the last poll.
    /// Files that have changed since the last poll may still be being copied.
    fn poll(&mut self, reload: impl Fn() -> Result<(), String>) {
        let now: Contents = self.paths.iter().map(|path| fs::read(path).ok()).collect();
        let is_stable = std::mem::replace(&mut self.last_seen, now) == self.last_seen;
        if !is_stable || self.in_use.as_ref() == Some(&self.last_seen) {
            return;
        }
        let (what, failure) = (self.what.replace('_', " "), reload().err());
        match &failure {
            None => tracing::info!("reloaded the {what}"),
            Some(_) if failure == self.failure => {}
            Some(cause) => tracing::warn!("keeping the old {what}: {cause}"),
        }
        self.metrics.show_reload(self.what, failure.is_some());
        (self.in_use, self.failure) = (failure.is_none().then(|| self.last_seen.clone()), failure);
    }
}
