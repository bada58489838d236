//! Who is at the other end of a link, and whether they belong there.

use lockstep_clock::ReplicaId;
use lockstep_proto::pb::peer;
use lockstep_replica::{Founding, NodeId, NodeInfo, RunId, Settings};

const PROTOCOL: u32 = 1;

/// What a node says of itself when it opens a link, or is asked who it is.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Hello {
    protocol: u32,
    /// The cluster's id and its founders. A node that joined a running cluster lists no founders.
    founding: Founding,
    pub(super) lineage: Option<u64>,
    pub(super) me: NodeInfo,
    pub(super) node: NodeId,
    pub(super) run: RunId,
}

impl Hello {
    pub(super) fn new(settings: &Settings, node: NodeId, run: RunId) -> Self {
        let founders = if settings.joins { &[] } else { settings.founding.nodes() };
        let founding = Founding::new(settings.founding.cluster(), founders.to_vec());
        Self { protocol: PROTOCOL, founding, lineage: None, me: settings.me.clone(), node, run }
    }

    pub(super) fn of_lineage(&self, lineage: Option<u64>) -> Self {
        Self { lineage, ..self.clone() }
    }

    /// Checks that `theirs` is another node of this cluster.
    pub(super) fn admit(&self, theirs: &Self) -> Result<(), String> {
        let (me, them) = (&self.me.name, &theirs.me.name);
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
        } else if other != mine && !other.nodes().is_empty() && !mine.nodes().is_empty() {
            format!("the founding members differ: {them} has {other}, but {me} has {mine}")
        } else if theirs.lineage.zip(self.lineage).is_some_and(|(theirs, mine)| theirs != mine) {
            format!("{them} and {me} have separate histories, since one was reset or founded anew")
        } else if theirs.me.id == self.me.id && theirs.run != self.run {
            theirs.duplicates(self)
        } else {
            return Ok(());
        })
    }

    /// The message for two nodes that claim the same id.
    pub(super) fn duplicates(&self, other: &Self) -> String {
        format!(
            "duplicate id {}: {} with data directory {} is not the only node to claim it; so does {} \
             with data directory {}",
            self.me.id, self.me.name, self.node, other.me.name, other.node
        )
    }
}

impl From<peer::Hello> for Hello {
    fn from(hello: peer::Hello) -> Self {
        // The texts go into log lines, and come from a caller that is not trusted yet.
        let sanitize =
            |text: &str| text.chars().take(64).flat_map(char::escape_debug).collect::<String>();
        let node =
            |m: &peer::Member| NodeInfo::new(ReplicaId::new(m.id), sanitize(&m.name), m.witness);
        Self {
            protocol: hello.protocol,
            founding: Founding::new(
                sanitize(&hello.cluster),
                hello.founders.iter().take(16).map(node).collect(),
            ),
            lineage: hello.lineage,
            me: node(&hello.me.unwrap_or_default()),
            node: NodeId::new(hello.node),
            run: RunId::new(hello.run),
        }
    }
}

impl From<Hello> for peer::Hello {
    fn from(hello: Hello) -> Self {
        let node = |m: &NodeInfo| peer::Member {
            id: m.id.get(),
            name: m.name.clone(),
            witness: m.is_witness,
        };
        Self {
            protocol: hello.protocol,
            cluster: hello.founding.cluster().into(),
            founders: hello.founding.nodes().iter().map(node).collect(),
            lineage: hello.lineage,
            me: Some(node(&hello.me)),
            node: hello.node.get(),
            run: hello.run.get(),
        }
    }
}
