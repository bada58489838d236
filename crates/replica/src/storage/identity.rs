//! The files `identity` and `cuts`. Each change is on disk before the call returns.

use std::ops::Deref;
use std::sync::Arc;

use lockstep_clock::Vector;
use lockstep_order::{Batch, Epochs};
use lockstep_store::{Disk, Error, Log, sealed};

use crate::format::cuts::ArchiveId;
use crate::format::files::{CUTS, IDENTITY, Identity};
use crate::{Charter, Fault, NodeId, NodeInfo, Settings, Version};

pub(crate) struct IdentityFile {
    disk: Arc<dyn Disk>,
    identity: Identity,
    /// The cuts that have moved out of the charter.
    archive: Vec<Vector>,
}

impl IdentityFile {
    /// The identity on `disk`, which must fit `settings`; `None` if the disk is blank.
    pub(crate) fn load(disk: &Arc<dyn Disk>, settings: &Settings) -> Result<Option<Self>, Fault> {
        let describe = |founding, me: &NodeInfo| format!("{} of {founding}", me.name);
        match sealed::read_with(&**disk, IDENTITY, Identity::decode)? {
            None if Log::exists(&**disk)? => Err(Fault::NoIdentity(disk.path(IDENTITY))),
            None => Ok(None),
            Some(stored) if stored.version > settings.newest_version => {
                let (path, version) = (disk.path(IDENTITY), stored.version.get());
                Err(Error::NewerFormat { path, version }.into())
            }
            Some(stored) if !fits(&stored, settings) => Err(Fault::WrongDirectory {
                path: disk.path(""),
                stored: describe(&stored.founding, &stored.me),
                configured: describe(&settings.founding, &settings.me),
            }),
            Some(identity) => {
                let archive = load_archive(&**disk, identity.charter.archive)?;
                Ok(Some(Self { disk: disk.clone(), identity, archive }))
            }
        }
    }

    /// Makes a blank disk the data directory of a node.
    pub(crate) fn create(
        disk: Arc<dyn Disk>,
        settings: &Settings,
        node: NodeId,
    ) -> Result<Self, Error> {
        let identity = Identity {
            founding: settings.founding.clone(),
            me: settings.me.clone(),
            node,
            charter: Charter::draft(&settings.founding).into(),
            is_frozen: false,
            is_rolled_back: false,
            version: Version::FIRST,
            voided: Vec::new(),
        };
        let file = Self { disk, identity, archive: Vec::new() };
        file.save().map(|()| file)
    }

    pub(crate) fn archive(&self) -> &[Vector] {
        &self.archive
    }

    /// The cut of each ended epoch, as the register decided it.
    pub(crate) fn cuts(&self) -> impl Iterator<Item = &Vector> {
        self.archive.iter().chain(&self.charter.cuts)
    }

    pub(crate) fn epochs(&self) -> Epochs {
        self.charter.epochs(&self.archive)
    }

    /// The archive of another charter, if this node has all of its cuts.
    pub(crate) fn archive_of(&self, charter: &Charter) -> Option<Vec<Vector>> {
        match charter.archive == self.charter.archive {
            true => Some(self.archive.clone()),
            false => charter.archive.find_in(self.cuts().cloned().collect()),
        }
    }

    pub(crate) fn freeze(&mut self) -> Result<(), Error> {
        self.identity.is_frozen = true;
        self.save()
    }

    /// Makes releases that do not know `version` refuse the directory, until the epoch ends.
    pub(crate) fn raise(&mut self, version: Version) -> Result<(), Error> {
        self.identity.version = version;
        self.save()
    }

    /// The directory takes the charter's version. So it is lowered again if an upgrade was abandoned.
    pub(crate) fn adopt(
        &mut self,
        (charter, archive): (Arc<Charter>, Vec<Vector>),
        is_rolled_back: bool,
    ) -> Result<(), Error> {
        // An archive only grows, so the longer file also serves the identity that is on disk now.
        if charter.archive != self.charter.archive {
            let file = sealed::encode_as(charter.version().get(), &archive);
            sealed::write(&*self.disk, CUTS, &file)?;
        }
        let identity = &mut self.identity;
        (identity.version, identity.is_frozen, identity.is_rolled_back) =
            (charter.version(), false, is_rolled_back);
        (identity.charter, self.archive) = (charter, archive);
        self.save()
    }

    pub(crate) fn set_rolled_back(&mut self, is_rolled_back: bool) -> Result<(), Error> {
        let before = std::mem::replace(&mut self.identity.is_rolled_back, is_rolled_back);
        if before == is_rolled_back { Ok(()) } else { self.save() }
    }

    /// Has every later reading of the log pass over these batches.
    pub(crate) fn void(&mut self, batches: &[Batch]) -> Result<(), Error> {
        self.identity.voided.extend(batches.iter().map(Batch::hash));
        self.save()
    }

    fn save(&self) -> Result<(), Error> {
        sealed::write(&*self.disk, IDENTITY, &self.identity.seal())
    }
}

impl Deref for IdentityFile {
    type Target = Identity;

    fn deref(&self) -> &Identity {
        &self.identity
    }
}

fn load_archive(disk: &dyn Disk, archive: ArchiveId) -> Result<Vec<Vector>, Fault> {
    if archive.count() == 0 {
        return Ok(Vec::new());
    }
    let cuts = sealed::read(disk, CUTS)?.ok_or_else(|| Fault::NoIdentity(disk.path(CUTS)))?;
    Ok(archive.find_in(cuts).ok_or_else(|| Error::Unsealed(disk.path(CUTS)))?)
}

/// A node that joins may be configured with any nodes, since it uses them only to find its cluster.
fn fits(stored: &Identity, settings: &Settings) -> bool {
    stored.me == settings.me
        && stored.founding.cluster() == settings.founding.cluster()
        && (settings.joins || stored.founding == settings.founding)
}

/// Checks that the file is still there, since the next start is refused without it.
pub(super) fn check_in_place(disk: &dyn Disk) -> Result<(), Error> {
    let failed = |source| Error::Io { action: "use", path: disk.path(IDENTITY), source };
    disk.open(IDENTITY).map(drop).map_err(failed)
}
