//! A replica that is put back, and whose only other member falls silent just after its first report.

use std::sync::Arc;

use lockstep_replica::{Charter, Version};

use super::*;
use crate::encoding::has_batches;

const NODES: [ReplicaId; 3] = [IDS[0], IDS[1], ReplicaId::new(3)];
const GRACE: Duration = Duration::from_secs(10);
const FAILOVER: Duration = Duration::from_secs(1);

/// Two replicas, a witness and their register.
struct Cluster {
    nodes: [Replica; 3],
    register: Arc<Charter>,
}

fn settings(at: usize) -> Settings {
    let nodes = NODES.map(|id| NodeInfo::new(id, id.to_string(), id == NODES[2]));
    let mut settings = Settings::new(Founding::new("trio", nodes.to_vec()), nodes[at].clone());
    (settings.failover, settings.start_grace) = (Some(FAILOVER), GRACE);
    settings
}

fn open(disk: &SimDisk, at: usize) -> Replica {
    let mut node =
        Replica::open(disk.shared(), settings(at), RunId::new(RUN), NodeId::new(NODE)).unwrap();
    for other in NODES.into_iter().filter(|&id| id != NODES[at]) {
        node.handle_link_from(other, NodeId::new(NODE), RunId::new(RUN));
        node.handle_peer_version(other, Version::NEWEST);
    }
    node
}

impl Cluster {
    /// Delivers what node `from` has to send, apart from what `is_lost` picks by sender and receiver.
    fn send(&mut self, from: usize, is_lost: impl Fn(usize, usize, &[u8]) -> bool) {
        while let Some((to, message)) = self.nodes[from].poll_message() {
            let to = NODES.iter().position(|&id| id == to).unwrap();
            if !is_lost(from, to, &message) {
                self.nodes[to].handle_message(NODES[from], RunId::new(RUN), &message).unwrap();
            }
        }
    }

    fn talk(&mut self, time: Duration, is_lost: impl Fn(usize, usize, &[u8]) -> bool) {
        let ticks = time.as_millis() / settings(0).tick().as_millis();
        for at in (0..ticks).flat_map(|_| 0..3) {
            self.nodes[at].handle_tick().unwrap();
            self.nodes[at].commit().unwrap();
            self.send(at, &is_lost);
            if let Some(proposal) = self.nodes[at].poll_proposal() {
                if proposal.succeeds(&self.register) {
                    self.register = proposal;
                }
                self.nodes[at].handle_charter(self.register.clone()).unwrap();
            }
        }
    }
}

/// The first replica confirms an update and is put back. The second has stored the batch without applying
/// it, so its report looks like one after a crash between the sending and the sync.
fn put_back_and_told_of_one_batch() -> Cluster {
    let disks: [SimDisk; 3] = Default::default();
    let nodes = [0, 1, 2].map(|at| open(&disks[at], at));
    let mut cluster = Cluster { register: nodes[0].charter().clone(), nodes };
    cluster.talk(2 * FAILOVER, |_, _, _| false);
    let older = disks[0].contents().clone();
    submit(&mut cluster.nodes[0], 0);
    cluster.nodes[0].stamp().unwrap();
    cluster.send(0, |_, _, _| false);
    cluster.talk(2 * settings(0).tick(), |from, _, _| from == 0);
    assert_eq!(cluster.nodes.each_ref().map(Replica::applied), [1, 0, 0]);

    *disks[0].contents() = older;
    cluster.nodes[0] = open(&disks[0], 0);
    cluster.talk(3 * settings(0).tick(), |_, _, message| has_batches(message));
    let status = cluster.nodes[0].status();
    assert_eq!((status.is_in_grace, cluster.nodes[0].received().total()), (false, 0));
    cluster
}

fn is_second_cut_off(from: usize, to: usize, _: &[u8]) -> bool {
    from == 1 || to == 1
}

#[test]
fn a_member_that_has_told_of_a_missing_batch_is_waited_for_during_the_grace() {
    let mut cluster = put_back_and_told_of_one_batch();
    cluster.talk(GRACE - FAILOVER, is_second_cut_off);
    assert_eq!(*cluster.register.members(), IDS.into());
    cluster.talk(2 * FAILOVER, |_, _, _| false);
    assert_eq!(cluster.nodes.each_ref().map(Replica::applied), [1, 1, 0]);
}

#[test]
fn that_member_is_left_out_once_the_grace_is_over() {
    let mut cluster = put_back_and_told_of_one_batch();
    cluster.talk(GRACE + FAILOVER, is_second_cut_off);
    assert_eq!(*cluster.register.members(), [IDS[0]].into());
    assert!(cluster.nodes[0].status().is_ready);
}
