//! Whose data directory this is, and what it has promised about epochs.

use std::fmt;
use std::sync::Arc;

use lockstep_store::{Disk, Error, Log, Salt, sealed};
use serde::{Deserialize, Serialize};

use crate::{Charter, Fault, Founding, Member, Settings};

const FILE: &str = "identity";

/// A data directory's random number. A promise is made by a directory, not by a name.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub struct NodeId(u64);

impl NodeId {
    /// The directory with this number.
    pub fn new(id: u64) -> Self {
        Self(id)
    }

    /// The bare number.
    pub fn get(self) -> u64 {
        self.0
    }
}

impl fmt::Display for NodeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}", self.0)
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct Identity {
    founding: Founding,
    me: Member,
    pub(crate) node: NodeId,
    /// The latest that this node has heard of.
    pub(crate) charter: Arc<Charter>,
    /// Whether it has frozen that charter's epoch.
    pub(crate) is_frozen: bool,
    /// Whether it has found that it once held more in that epoch, and may not have it all back.
    pub(crate) is_rolled_back: bool,
}

impl Identity {
    /// The identity on `disk`, which must fit `settings`; `None` if the disk is blank.
    pub(crate) fn load(disk: &dyn Disk, settings: &Settings) -> Result<Option<Self>, Fault> {
        let describe = |founding, me: &Member| format!("{} of {founding}", me.name);
        match sealed::read::<Self>(disk, FILE)? {
            None if Log::exists(disk)? => Err(Fault::NoIdentity(disk.path(FILE))),
            Some(stored) if !stored.fits(settings) => Err(Fault::WrongDirectory {
                path: disk.path(""),
                stored: describe(&stored.founding, &stored.me),
                configured: describe(&settings.founding, &settings.me),
            }),
            found => Ok(found),
        }
    }

    /// Makes a blank disk the data directory of a node.
    pub(crate) fn create(
        disk: &dyn Disk,
        settings: &Settings,
        node: NodeId,
    ) -> Result<Self, Fault> {
        let (founding, me) = (settings.founding.clone(), settings.me.clone());
        let charter = Charter::draft(&founding).into();
        let identity =
            Self { founding, me, node, charter, is_frozen: false, is_rolled_back: false };
        identity.save(disk).map(|()| identity)
    }

    /// To a node that joins, the configured members are only addresses to begin with.
    fn fits(&self, settings: &Settings) -> bool {
        self.me == settings.me
            && self.founding.cluster() == settings.founding.cluster()
            && (settings.joins || self.founding == settings.founding)
    }

    pub(crate) fn is_seated(&self) -> bool {
        self.charter.seats_node(self.me.id, self.node)
    }

    pub(crate) fn salt(&self) -> Salt {
        Salt::new(self.node.0)
    }

    /// Checks that the file is still there, since the next start is refused without it.
    pub(crate) fn check_in_place(disk: &dyn Disk) -> Result<(), Error> {
        let failed = |source| Error::Io { action: "use", path: disk.path(FILE), source };
        disk.open(FILE).map(drop).map_err(failed)
    }

    pub(crate) fn save(&self, disk: &dyn Disk) -> Result<(), Fault> {
        Ok(sealed::write(disk, FILE, &sealed::encode(self))?)
    }
}
