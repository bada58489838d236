//! Telling from a new link whether this node may have been resumed from a snapshot of its memory.
//!
//! A resume breaks every link of the node. So when a link is made, the node sends a *probe* to its
//! peers. If an echo comes back over an older link, the node was not resumed. If none does, it must
//! act as if it had just started. Until it knows, it uses the new link only for probes and echoes.

use std::collections::BTreeSet;
use std::time::Duration;

use lockstep_clock::ReplicaId;

use crate::format::message::Message;
use crate::settings::Timing;

#[derive(Default)]
pub(super) struct LinkCheck {
    /// The links that are being checked.
    new: BTreeSet<(ReplicaId, Direction)>,
    /// Each new link raises this, so that only an echo from after that link counts.
    probe: u64,
    has_echo: bool,
    waited: Duration,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Direction {
    FromPeer,
    ToPeer,
}

/// How a check has ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Finding {
    NotResumed,
    MaybeResumed,
}

impl LinkCheck {
    /// Links that keep coming cannot put the end off for long. With no echo, the peers that could
    /// give one soon count as silent.
    pub(super) fn add(&mut self, peer: ReplicaId, direction: Direction) {
        self.new.insert((peer, direction));
        (self.probe, self.has_echo, self.waited) = (self.probe + 1, false, Duration::ZERO);
    }

    /// The probe to send, while a check is under way.
    pub(super) fn probe(&self) -> Option<Message> {
        (!self.new.is_empty()).then_some(Message::Probe(self.probe))
    }

    pub(super) fn is_new(&self, peer: ReplicaId, direction: Direction) -> bool {
        self.new.contains(&(peer, direction))
    }

    pub(super) fn may_send(&self, to: ReplicaId, message: &Message) -> bool {
        !self.is_new(to, Direction::ToPeer)
            || matches!(message, Message::Probe(_) | Message::Echo(_))
    }

    pub(super) fn handle_echo(&mut self, from: ReplicaId, probe: u64) {
        self.has_echo |= probe == self.probe && !self.is_new(from, Direction::FromPeer);
    }

    pub(super) fn handle_tick(&mut self, timing: Timing) {
        self.waited += timing.tick;
    }

    /// Ends the check if it can, and gives the peers whose links were new. `may_echo` says whether any
    /// older link may still work.
    pub(super) fn poll_end(
        &mut self,
        may_echo: bool,
        timing: Timing,
    ) -> Option<(Finding, Vec<ReplicaId>)> {
        let finding = match self.has_echo {
            _ if self.new.is_empty() => return None,
            true => Finding::NotResumed,
            false if may_echo && self.waited < timing.few_ticks() => return None,
            false => Finding::MaybeResumed,
        };
        Some((finding, std::mem::take(&mut self.new).into_iter().map(|(peer, _)| peer).collect()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const OLD: ReplicaId = ReplicaId::new(1);
    const NEW: ReplicaId = ReplicaId::new(2);
    const TICK: Duration = Duration::from_millis(100);
    const TIMING: Timing =
        Timing { tick: TICK, patience: Duration::from_millis(500), silence_limit: TICK };

    fn finding(check: &mut LinkCheck, may_echo: bool) -> Option<Finding> {
        check.poll_end(may_echo, TIMING).map(|(finding, _)| finding)
    }

    #[test]
    fn only_an_echo_of_the_last_probe_over_an_older_link_counts() {
        let mut check = LinkCheck::default();
        check.add(NEW, Direction::FromPeer);
        check.handle_echo(OLD, 1);
        check.add(NEW, Direction::ToPeer);
        check.handle_echo(OLD, 1);
        check.handle_echo(NEW, 2);
        assert_eq!(finding(&mut check, true), None);
        assert!(
            !check.may_send(NEW, &Message::FetchCuts(0)) && check.may_send(NEW, &Message::Echo(0))
        );

        check.handle_echo(OLD, 2);
        assert_eq!(finding(&mut check, true), Some(Finding::NotResumed));
        assert!(check.may_send(NEW, &Message::FetchCuts(0)) && check.probe().is_none());
    }

    #[test]
    fn with_no_echo_the_node_may_have_been_resumed() {
        let mut check = LinkCheck::default();
        check.add(NEW, Direction::FromPeer);
        assert_eq!(finding(&mut check, false), Some(Finding::MaybeResumed));

        check.add(NEW, Direction::FromPeer);
        let findings = [(); 4].map(|()| {
            check.handle_tick(TIMING);
            finding(&mut check, true)
        });
        assert_eq!(findings, [None, None, Some(Finding::MaybeResumed), None]);
    }
}
