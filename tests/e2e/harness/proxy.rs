//! A link between two replicas that a test can cut.

use std::sync::Arc;

use tokio::net::{TcpListener, TcpStream};
use tokio::sync::watch;
use tokio::task::JoinSet;

use super::cluster::{Cluster, free_endpoint};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Flow {
    Open,
    /// Connections stay up, and nothing gets through.
    Frozen,
    /// Connections are closed.
    Broken,
}

pub(crate) struct Proxy {
    ends: [String; 2],
    flow: Arc<watch::Sender<Flow>>,
    _task: JoinSet<()>,
}

impl Proxy {
    /// Puts a proxy on each link, one for each direction. No node may have been started yet.
    pub(crate) async fn on_every_link(cluster: &Cluster) -> Vec<Self> {
        let mut proxies = Vec::new();
        for from in &cluster.nodes {
            for to in cluster.nodes.iter().filter(|to| to.name != from.name) {
                let address = free_endpoint();
                from.edit_config(&to.address(1), &address);
                let (ends, listener) =
                    ([from.name.clone(), to.name.clone()], TcpListener::bind(address).await);
                proxies.push(Self::new(ends, listener.unwrap(), to.address(1)));
            }
        }
        proxies
    }

    fn new(ends: [String; 2], listener: TcpListener, target: String) -> Self {
        let (flow, mut task) = (Arc::new(watch::Sender::new(Flow::Open)), JoinSet::new());
        let shared = flow.clone();
        task.spawn(async move {
            let mut connections = JoinSet::new();
            while let Ok((socket, _)) = listener.accept().await {
                while connections.try_join_next().is_some() {}
                connections.spawn(relay(socket, target.clone(), shared.subscribe()));
            }
        });
        Self { ends, flow, _task: task }
    }

    pub(crate) fn touches(&self, name: &str) -> bool {
        self.ends.iter().any(|end| end == name)
    }

    pub(crate) fn set(&self, flow: Flow) {
        self.flow.send_replace(flow);
    }
}

async fn relay(mut near: TcpStream, target: String, mut flow: watch::Receiver<Flow>) -> Option<()> {
    let mut far = TcpStream::connect(target).await.ok()?;
    near.set_nodelay(true).and(far.set_nodelay(true)).ok()?;
    let mut copy = std::pin::pin!(tokio::io::copy_bidirectional(&mut near, &mut far));
    loop {
        let now = Some(*flow.borrow_and_update()).filter(|&now| now != Flow::Broken)?;
        tokio::select! {
            _ = &mut copy, if now == Flow::Open => return None,
            changed = flow.changed() => changed.ok()?,
        }
    }
}
