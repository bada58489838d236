//! Clients that keep a cluster busy, and notice how long it pauses.

use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use futures::{StreamExt, TryStreamExt, stream};
use lockstep_client::Client;
use tokio::runtime::Runtime;
use tokio::task::JoinHandle;

use crate::bank::transfer;
use crate::e2e::harness::{Cluster, PATIENCE, eventually};

/// Clients that each prefer one replica, and move on from it when it fails.
pub(crate) struct Load {
    answers: Arc<Mutex<Answers>>,
    clients: Vec<JoinHandle<()>>,
    runtime: Runtime,
}

struct Answers {
    count: u64,
    last: Instant,
    longest_pause: Duration,
}

impl Load {
    /// Each of `clients` keeps one transfer in flight; with `floods`, as many as a stream takes.
    pub(crate) fn start(cluster: &Cluster, clients: usize, floods: bool) -> Self {
        let answers = Answers { count: 0, last: Instant::now(), longest_pause: Duration::ZERO };
        let (answers, runtime) = (Arc::new(Mutex::new(answers)), Runtime::new().unwrap());
        let start = |number: usize| {
            let mut endpoints = cluster.endpoints();
            endpoints.rotate_left(number % cluster.nodes.len());
            let client = Client::new(endpoints).unwrap().with_timeout(PATIENCE);
            let answers = answers.clone();
            runtime.spawn(async move {
                let transfers = stream::iter(0..).map(transfer);
                let mut receipts = match floods {
                    true => client.submit_stream(transfers).boxed(),
                    false => transfers
                        .then(|update| {
                            let client = client.clone();
                            async move { client.submit(&update).await }
                        })
                        .boxed(),
                };
                while let Some(receipt) = receipts.try_next().await.unwrap() {
                    assert_eq!(receipt.rejection, None);
                    let (mut answers, now) = (answers.lock().unwrap(), Instant::now());
                    answers.longest_pause = answers.longest_pause.max(now - answers.last);
                    (answers.count, answers.last) = (answers.count + 1, now);
                }
            })
        };
        Self { clients: (0..clients).map(start).collect(), answers, runtime }
    }

    /// Stops the clients, and checks that no update has failed.
    pub(crate) fn finish(self) {
        assert!(!self.clients.iter().any(JoinHandle::is_finished), "a client has failed");
        drop(self.runtime);
    }

    pub(crate) fn count(&self) -> u64 {
        self.answers.lock().unwrap().count
    }

    pub(crate) fn await_more(&self, more: u64) {
        let before = self.count();
        eventually("writes go on", || self.count() >= before + more);
    }

    /// Runs `event`, and gives the longest time with no answer to any client, and the answers a
    /// second.
    pub(crate) fn during(&self, event: impl FnOnce()) -> (Duration, u128) {
        self.answers.lock().unwrap().longest_pause = Duration::ZERO;
        let (before, began) = (self.count(), Instant::now());
        event();
        self.await_more(2000);
        let rate = u128::from(self.count() - before) * 1000 / began.elapsed().as_millis().max(1);
        (self.answers.lock().unwrap().longest_pause, rate)
    }
}
