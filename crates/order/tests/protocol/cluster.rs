//! Orderers joined by links that deliver only when a test says so.

use std::collections::BTreeMap;
use std::num::NonZeroUsize;

use lockstep_clock::ReplicaId;
use lockstep_order::{Ack, Batch, Epochs, Frontier, Orderer};

pub(crate) type Name = &'static str;

pub(crate) struct Cluster {
    sites: BTreeMap<Name, Site>,
    pub(crate) in_flight: Vec<(Name, Name, Message)>,
}

struct Site {
    id: ReplicaId,
    orderer: Orderer,
    applied: Vec<String>,
}

#[derive(Clone)]
pub(crate) enum Message {
    Batch(Batch),
    Ack(Ack),
}

pub(crate) fn starting(me: u32, members: u32, window: usize) -> Orderer {
    let window = NonZeroUsize::new(window).expect("a window above zero");
    let epochs = Epochs::first((1..=members).map(ReplicaId::new).collect());
    Orderer::new(ReplicaId::new(me), epochs, true, window, Frontier::default())
}

pub(crate) fn running(me: u32, members: u32, window: usize) -> Orderer {
    let mut orderer = starting(me, members, window);
    let blank = orderer.status();
    for peer in (1..=members).map(ReplicaId::new) {
        orderer.handle_status(peer, &blank).expect("nothing to disagree on");
    }
    assert!(orderer.start());
    orderer
}

/// Stamps and syncs one batch.
pub(crate) fn stamp(orderer: &mut Orderer, payload: &str) -> Batch {
    orderer.stamp(payload.as_bytes()).expect("a running replica");
    let batch = orderer.unsynced().last().expect("the new batch").clone();
    orderer.handle_synced();
    batch
}

impl Cluster {
    pub(crate) fn of<const N: usize>(names: [Name; N]) -> Self {
        Self::with_window(&names, 1)
    }

    pub(crate) fn with_window(names: &[Name], window: usize) -> Self {
        let site = |id| Site {
            id: ReplicaId::new(id),
            orderer: running(id, names.len() as u32, window),
            applied: Vec::new(),
        };
        let sites = names.iter().copied().zip((1..).map(site)).collect();
        Self { sites, in_flight: Vec::new() }
    }

    pub(crate) fn submit(&mut self, at: Name, payload: &str) {
        let batch = stamp(&mut self.site(at).orderer, payload);
        self.broadcast(at, Message::Batch(batch));
        self.advance(at);
    }

    pub(crate) fn deliver_updates(&mut self, from: Name, to: Name) {
        self.deliver_where(from, to, |message| matches!(message, Message::Batch(_)));
    }

    pub(crate) fn deliver_acks(&mut self, from: Name, to: Name) {
        self.deliver_where(from, to, |message| matches!(message, Message::Ack(_)));
    }

    fn deliver_where(&mut self, from: Name, to: Name, wanted: impl Fn(&Message) -> bool) {
        let due = self.in_flight.extract_if(.., |m| (m.0, m.1) == (from, to) && wanted(&m.2));
        for message in due.collect::<Vec<_>>() {
            self.deliver(message);
        }
    }

    pub(crate) fn settle(&mut self) {
        while !self.in_flight.is_empty() {
            let message = self.in_flight.remove(0);
            self.deliver(message);
        }
    }

    pub(crate) fn deliver(&mut self, (from, to, message): (Name, Name, Message)) {
        let from = self.sites[from].id;
        let orderer = &mut self.site(to).orderer;
        match message {
            Message::Batch(batch) => orderer.handle_batch(batch).expect("an honest batch"),
            Message::Ack(ack) => _ = orderer.handle_ack(from, &ack),
        }
        self.advance(to);
    }

    pub(crate) fn applied(&self, at: Name) -> &[String] {
        &self.sites[at].applied
    }

    pub(crate) fn queued(&self, at: Name) -> Vec<String> {
        self.sites[at].orderer.queue().map(text).collect()
    }

    /// How many batches the site's ack covers.
    pub(crate) fn acked(&self, at: Name) -> u64 {
        self.sites[at].orderer.ack().map_or(0, |ack| ack.counts.total())
    }

    fn advance(&mut self, at: Name) {
        let site = self.site(at);
        site.orderer.handle_synced();
        while let Some(batch) = site.orderer.poll_apply() {
            site.applied.push(text(&batch));
        }
        if let Some(ack) = site.orderer.poll_ack() {
            self.broadcast(at, Message::Ack(ack));
        }
    }

    fn broadcast(&mut self, from: Name, message: Message) {
        let peers = self.sites.keys().filter(|&&to| to != from);
        self.in_flight.extend(peers.map(|&to| (from, to, message.clone())));
    }

    fn site(&mut self, name: Name) -> &mut Site {
        self.sites.get_mut(name).expect("a site of this cluster")
    }
}

fn text(batch: &Batch) -> String {
    String::from_utf8_lossy(batch.payload()).into_owned()
}
