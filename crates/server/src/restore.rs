//! Filling the data directories of a new cluster from a backup.

use std::fs::{self, File};
use std::io::{self, BufReader, ErrorKind, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use lockstep_replica::{
    BackupReader, Charter, Fault, NodeId, Restoration, Restored, Settings, Status, Until,
};
use lockstep_store::{Directory, Disk};

use crate::memory::Budget;
use crate::random::random;
use crate::{Config, ConfigError, Error, Plan, Site, memory};

/// The folder in which one node's data directory is filled.
const DRAFT: &str = "restoring";
/// What a node keeps in its data directory. With `identity` the directory counts as whole, so that comes last.
const CONTENTS: [&str; 5] = ["log", "index", "cuts", "register", "identity"];

/// Sets up the cluster of `plan` under `root`, with the backup's history at each replica. Gives
/// the paths of the configuration files, and the status of the first site. `backup` may be a
/// pipe, or `-` for standard input.
pub fn restore(backup: &Path, plan: Plan, root: &Path) -> Result<(Vec<PathBuf>, Status), Error> {
    let (mut reader, old) = open_backup(backup)?;
    let mut restore = Restore::of_cluster(plan, root, &old)?;
    restore.read(&mut reader, Until::End)?;
    restore.finish().map(|(paths, restored)| (paths, restored.status))
}

/// Opens a backup file, or standard input for `-`, and gives its charter.
#[doc(hidden)]
pub fn open_backup(path: &Path) -> Result<(BackupReader<impl Read + use<>>, Charter), Fault> {
    let unreadable = |error| Fault::BadBackup(format!("{}: {error}", path.display()));
    let source: Box<dyn Read> = match path.to_str() {
        Some("-") => Box::new(io::stdin().lock()),
        _ => Box::new(File::open(path).map_err(unreadable)?),
    };
    BackupReader::new(BufReader::new(source))
}

/// A restore that is under way. If it is dropped, it removes the data that it has written.
#[doc(hidden)]
pub struct Restore {
    nodes: Vec<Restoration>,
    folders: Unfinished,
    last_step: LastStep,
}

/// What makes the data usable. It comes last, so that an interrupted restore leaves nothing to start.
enum LastStep {
    WriteFiles(Plan, PathBuf),
    /// Moving the files up from [`DRAFT`] in this data directory.
    MoveUp(Arc<dyn Disk>),
    Discard,
}

/// Data directories that are removed when this is dropped.
struct Unfinished(Vec<PathBuf>);

impl Drop for Unfinished {
    fn drop(&mut self) {
        self.0.iter().for_each(|path| _ = fs::remove_dir_all(path));
    }
}

impl Restore {
    /// Begins to set up the cluster of `plan` under `root`. `old` is the backup's charter.
    pub fn of_cluster(plan: Plan, root: &Path, old: &Charter) -> Result<Self, Error> {
        let plan = plan.restored_from(old)?;
        Self::begin(
            share_memory(plan.vacancies(root)?),
            old,
            LastStep::WriteFiles(plan, root.into()),
        )
    }

    /// Begins to fill the data directory of one founder, whose file exists already.
    pub fn of_node(config: Config, old: &Charter) -> Result<Self, Error> {
        let Config { settings, data_dir, .. } = config.fit_into(memory::limit());
        if settings.me.is_witness {
            return Err(ConfigError(
                "a witness can be restored only with its whole cluster".into(),
            )
            .into());
        }
        check_ids(&settings, old)?;
        let disk: Arc<dyn Disk> = Arc::new(Directory::open(&data_dir)?);
        if !is_blank(&disk, &settings)? {
            return Err(ConfigError(format!("{} has data already", data_dir.display())).into());
        }
        CONTENTS.iter().chain([&DRAFT]).try_for_each(|name| remove(&disk.path(name)))?;
        Self::begin(vec![(settings, disk.path(DRAFT))], old, LastStep::MoveUp(disk))
    }

    /// Begins a restore under the empty directory `scratch`, only to see whether it succeeds.
    pub fn on_trial(scratch: &Path, old: &Charter) -> Result<Self, Error> {
        let site = Site::new("trial".into(), "127.0.0.1:1".parse().map_err(ConfigError)?, false)?;
        let nodes = Plan::new(vec![site])?.restored_from(old)?.vacancies(scratch)?;
        Self::begin(share_memory(nodes), old, LastStep::Discard)
    }

    /// Whether the node of `config` is a founder, and has no history.
    pub fn is_needed(Config { settings, data_dir, .. }: &Config) -> Result<bool, Error> {
        let open = || Directory::open(data_dir).map(|it| Arc::new(it) as _);
        Ok(!settings.joins && is_blank(&open()?, settings)?)
    }

    fn begin(
        nodes: Vec<(Settings, PathBuf)>,
        old: &Charter,
        last_step: LastStep,
    ) -> Result<Self, Error> {
        let folders = Unfinished(nodes.iter().map(|(_, path)| path.clone()).collect());
        let begin = |(mut settings, path): (Settings, PathBuf)| {
            settings.is_restored = false;
            let disk = Arc::new(Directory::open(&path)?);
            Restoration::begin(disk, settings, NodeId::new(random()), old.clone())
        };
        let nodes = nodes.into_iter().map(begin).collect::<Result<_, _>>()?;
        Ok(Self { nodes, folders, last_step })
    }

    /// Applies a backup, or the next part of an archive, and tells whether that has reached `until`.
    pub fn read(
        &mut self,
        backup: &mut BackupReader<impl Read>,
        until: Until,
    ) -> Result<bool, Fault> {
        Restoration::read(&mut self.nodes, backup, until)
    }

    /// The index of the last entry so far.
    pub fn applied(&self) -> u64 {
        self.nodes.first().map_or(0, Restoration::applied)
    }

    /// Gives the paths of the configuration files that it has written, and what the first node has.
    pub fn finish(self) -> Result<(Vec<PathBuf>, Restored), Error> {
        let Self { nodes, mut folders, last_step } = self;
        let all = nodes.into_iter().map(Restoration::finish).collect::<Result<Vec<_>, _>>()?;
        let first = all
            .into_iter()
            .next()
            .ok_or_else(|| Error::Internal("a plan has no replica".into()))?;
        let paths = match last_step {
            LastStep::WriteFiles(plan, root) => plan.write_files(&root)?,
            LastStep::MoveUp(disk) => return move_up(&*disk).map(|()| (Vec::new(), first)),
            LastStep::Discard => return Ok((Vec::new(), first)),
        };
        folders.0.clear();
        Ok((paths, first))
    }
}

/// Checks that each id of the backup's history stands for the same name in the new cluster.
fn check_ids(settings: &Settings, old: &Charter) -> Result<(), ConfigError> {
    let old = || old.seats().map(|seat| seat.info());
    for node in settings.founding.nodes() {
        if let Some(other) = old().find(|old| (old.id == node.id) != (old.name == node.name)) {
            let next = old().map(|old| u64::from(old.id.get()) + 1).max().unwrap_or(1);
            return Err(ConfigError(format!(
                "{} has the id {} under `members`, but in the backup {} has the id {}. Keep each old \
                 name's id, and number new names from {next} on",
                node.name,
                node.id.get(),
                other.name,
                other.id.get()
            )));
        }
    }
    Ok(())
}

/// Shrinks the caches of nodes that are filled side by side, if they would not fit.
fn share_memory(mut nodes: Vec<(Settings, PathBuf)>) -> Vec<(Settings, PathBuf)> {
    let each = Budget::within(memory::limit().map(|limit| limit / nodes.len().max(1) as u64));
    for (settings, _) in &mut nodes {
        settings.cache_bytes = settings.cache_bytes.map(|full| each.fit(full));
        settings.checkpoint_every = each.fit(settings.checkpoint_every);
    }
    nodes
}

/// A restore that was killed while it moved its files up has left a log with no identity.
fn is_blank(disk: &Arc<dyn Disk>, settings: &Settings) -> Result<bool, Fault> {
    match Restoration::is_blank(disk, settings) {
        Err(Fault::NoIdentity(path)) if path.ends_with("identity") && disk.path(DRAFT).is_dir() => {
            Ok(true)
        }
        found => found,
    }
}

fn move_up(disk: &dyn Disk) -> Result<(), Error> {
    CONTENTS.iter().try_for_each(|name| match disk.rename(&format!("{DRAFT}/{name}"), name) {
        Err(error) if error.kind() != ErrorKind::NotFound => {
            Err(failed("replace", &disk.path(name), error))
        }
        _ => Ok(()),
    })
}

fn remove(path: &Path) -> Result<(), Error> {
    match if path.is_dir() { fs::remove_dir_all(path) } else { fs::remove_file(path) } {
        Err(error) if error.kind() != ErrorKind::NotFound => Err(failed("remove", path, error)),
        _ => Ok(()),
    }
}

fn failed(action: &'static str, path: &Path, source: io::Error) -> Error {
    lockstep_store::Error::Io { action, path: path.into(), source }.into()
}
