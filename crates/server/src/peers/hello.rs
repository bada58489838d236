//! Who is at the other end of a link, and whether they belong there.

use lockstep_clock::ReplicaId;
use lockstep_proto::peer;
use lockstep_replica::{Founding, Member, NodeId, RunId};

const PROTOCOL: u32 = 1;

#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Hello {
    protocol: u32,
    pub(crate) founding: Founding,
    pub(crate) replica: ReplicaId,
    pub(crate) node: NodeId,
    pub(crate) run: RunId,
}

impl Hello {
    pub(crate) fn new(founding: Founding, replica: ReplicaId, node: NodeId, run: RunId) -> Self {
        Self { protocol: PROTOCOL, founding, replica, node, run }
    }

    pub(crate) fn name(&self) -> String {
        self.founding.name(self.replica)
    }

    /// Checks `theirs`, which came from a node that meant to reach replica `to`.
    pub(super) fn admit(&self, theirs: &Self, to: ReplicaId) -> Result<(), String> {
        let (me, them) = (self.name(), theirs.name());
        let (mine, other) = (&self.founding, &theirs.founding);
        Err(if other.cluster() != mine.cluster() {
            format!(
                "{them} is of cluster {}, but {me} is of cluster {}",
                other.cluster(),
                mine.cluster()
            )
        } else if theirs.protocol != self.protocol {
            format!(
                "{them} speaks peer protocol {}, but {me} speaks {}",
                theirs.protocol, self.protocol
            )
        } else if other != mine {
            format!("the founding members differ: {them} has {other}, but {me} has {mine}")
        } else if theirs.replica == self.replica && theirs.run != self.run {
            theirs.duplicates(self)
        } else if to != self.replica {
            format!(
                "{them} dialled the address that it has for {}, but reached {me}",
                mine.name(to)
            )
        } else {
            return Ok(());
        })
    }

    pub(super) fn duplicates(&self, other: &Self) -> String {
        format!(
            "duplicate id {}: {} with data directory {} is not the only node to claim it; so does {} \
             with data directory {}",
            self.replica,
            self.name(),
            self.node,
            other.name(),
            other.node
        )
    }
}

impl From<peer::Hello> for Hello {
    fn from(hello: peer::Hello) -> Self {
        // These go into log lines, and come from someone who is not trusted yet.
        let tame =
            |text: &str| text.chars().take(64).flat_map(char::escape_debug).collect::<String>();
        let founders = hello.founders.iter().take(16);
        let members = founders.map(|(&id, name)| Member::new(ReplicaId::new(id), tame(name)));
        Self {
            protocol: hello.protocol,
            founding: Founding::new(tame(&hello.cluster), members.collect()),
            replica: ReplicaId::new(hello.replica),
            node: NodeId::new(hello.node),
            run: RunId::new(hello.run),
        }
    }
}

impl From<&Hello> for peer::Hello {
    fn from(hello: &Hello) -> Self {
        Self {
            protocol: hello.protocol,
            cluster: hello.founding.cluster().into(),
            founders: hello
                .founding
                .members()
                .iter()
                .map(|m| (m.id.get(), m.name.clone()))
                .collect(),
            replica: hello.replica.get(),
            node: hello.node.get(),
            run: hello.run.get(),
        }
    }
}
