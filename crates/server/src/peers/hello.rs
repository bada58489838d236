//! Who is at the other end of a link, and whether they belong there.

use lockstep_clock::ReplicaId;
use lockstep_proto::pb::peer;
use lockstep_replica::{Charter, Founding, NodeId, NodeInfo, RunId, Settings, Version};

use crate::service::Release;

/// What a node says of itself when it opens a link, or is asked who it is.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Hello {
    /// The cluster's version, as far as the node knows.
    version: Version,
    pub(super) release: Release,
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
        let (release, me) = (Release::own(settings), settings.me.clone());
        Self { version: Version::FIRST, release, founding, lineage: None, me, node, run }
    }

    pub(super) fn under(&self, charter: &Charter) -> Self {
        Self { lineage: charter.lineage(), version: charter.version(), ..self.clone() }
    }

    /// Why this node cannot follow the cluster as `other` knows it, if it cannot.
    fn too_old_for(&self, other: &Self) -> Option<String> {
        let (Release { name, newest }, version) = (&self.release, other.version);
        (*newest < version).then(|| {
            format!(
                "{} runs release {name}, which knows only up to cluster version {newest}, but the \
                 cluster has version {version} at {}; install a later release",
                self.me.name, other.me.name
            )
        })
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
        } else if let Some(reason) = theirs.too_old_for(self).or(self.too_old_for(theirs)) {
            reason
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
            version: Version::new(hello.protocol),
            release: Release {
                name: if hello.release.is_empty() {
                    "0.1.0".into()
                } else {
                    sanitize(&hello.release)
                },
                newest: Version::new(hello.newest_version),
            },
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
            protocol: hello.version.get(),
            newest_version: hello.release.newest.get(),
            release: hello.release.name,
            cluster: hello.founding.cluster().into(),
            founders: hello.founding.nodes().iter().map(node).collect(),
            lineage: hello.lineage,
            me: Some(node(&hello.me)),
            node: hello.node.get(),
            run: hello.run.get(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A node whose cluster has `version`, and whose release knows up to `newest`.
    fn hello(id: u32, name: &str, version: u32, newest: u32) -> Hello {
        let me = Some(peer::Member { id, name: name.into(), witness: false });
        let release = if newest == 0 { String::new() } else { format!("0.{newest}.0") };
        let (protocol, newest_version) = (version, newest);
        peer::Hello { protocol, newest_version, release, me, ..Default::default() }.into()
    }

    #[test]
    fn a_peer_is_refused_by_name_only_if_one_side_cannot_follow_the_other() {
        let (before, after) = (hello(1, "sf", 1, 2), hello(1, "sf", 2, 2));
        let (released, later) = (hello(2, "ny", 1, 0), hello(2, "ny", 2, 3));
        assert_eq!(before.admit(&released).and(before.admit(&later)), Ok(()));
        assert_eq!(after.admit(&hello(2, "ny", 1, 2)), Ok(()));

        assert!(after.admit(&released).unwrap_err().starts_with("ny runs release 0.1.0, "));
        let refusal = after.admit(&hello(2, "ny", 3, 3)).unwrap_err();
        assert!(
            refusal.starts_with("sf runs release 0.2.0, ") && refusal.contains("version 3 at ny")
        );
    }
}
