//! The `identity` file. Each change is on disk before the call returns.

use std::ops::Deref;
use std::sync::Arc;

use lockstep_store::{Disk, Error, Log, sealed};

use crate::format::files::{IDENTITY, Identity};
use crate::{Charter, Fault, NodeId, NodeInfo, Settings};

pub(crate) struct IdentityFile {
    disk: Arc<dyn Disk>,
    identity: Identity,
}

impl IdentityFile {
    /// The identity on `disk`, which must fit `settings`; `None` if the disk is blank.
    pub(crate) fn load(disk: &Arc<dyn Disk>, settings: &Settings) -> Result<Option<Self>, Fault> {
        let describe = |founding, me: &NodeInfo| format!("{} of {founding}", me.name);
        match sealed::read::<Identity>(&**disk, IDENTITY)? {
            None if Log::exists(&**disk)? => Err(Fault::NoIdentity(disk.path(IDENTITY))),
            Some(stored) if !fits(&stored, settings) => Err(Fault::WrongDirectory {
                path: disk.path(""),
                stored: describe(&stored.founding, &stored.me),
                configured: describe(&settings.founding, &settings.me),
            }),
            found => Ok(found.map(|identity| Self { disk: disk.clone(), identity })),
        }
    }

    /// Makes a blank disk the data directory of a node.
    pub(crate) fn create(
        disk: Arc<dyn Disk>,
        settings: &Settings,
        node: NodeId,
    ) -> Result<Self, Error> {
        let (founding, me) = (settings.founding.clone(), settings.me.clone());
        let charter = Charter::draft(&founding).into();
        let identity =
            Identity { founding, me, node, charter, is_frozen: false, is_rolled_back: false };
        let file = Self { disk, identity };
        file.save().map(|()| file)
    }

    pub(crate) fn freeze(&mut self) -> Result<(), Error> {
        self.identity.is_frozen = true;
        self.save()
    }

    pub(crate) fn adopt(
        &mut self,
        charter: Arc<Charter>,
        is_rolled_back: bool,
    ) -> Result<(), Error> {
        let identity = &mut self.identity;
        (identity.charter, identity.is_frozen, identity.is_rolled_back) =
            (charter, false, is_rolled_back);
        self.save()
    }

    pub(crate) fn set_rolled_back(&mut self, is_rolled_back: bool) -> Result<(), Error> {
        let before = std::mem::replace(&mut self.identity.is_rolled_back, is_rolled_back);
        if before == is_rolled_back { Ok(()) } else { self.save() }
    }

    fn save(&self) -> Result<(), Error> {
        sealed::write(&*self.disk, IDENTITY, &sealed::encode(&self.identity))
    }
}

impl Deref for IdentityFile {
    type Target = Identity;

    fn deref(&self) -> &Identity {
        &self.identity
    }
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
