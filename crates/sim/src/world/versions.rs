//! An operator who installs older and newer releases, and raises the cluster's version.
//!
//! A node that admits to knowing only version 1 stands in for release 0.1.0.

use lockstep_replica::{Amendment, Charter, Fault, Version};
use lockstep_store::Error;
use rand::RngExt;

use super::World;
use crate::parts::event::Event;
use crate::parts::node::{Input, MOST_KEPT_CUTS, Node};
use crate::parts::observer::Checked;
use crate::{Control, encoding};

impl World {
    pub(crate) fn choose_first_release(&mut self, at: usize) {
        let is_forced = self.control == Some(Control::ResumeInVersion1);
        if self.setup.has_old_release && (at == 0 || is_forced || self.rng.random_ratio(1, 3)) {
            self.nodes[at].settings.newest_version = Version::FIRST;
        }
    }

    pub(crate) fn change_version(&mut self) {
        if self.is_calm() {
            return;
        }
        self.within(400, Event::ChangeVersion);
        let at = self.any_node();
        match self.nodes.iter().position(is_old) {
            _ if self.rng.random_ratio(1, 6) => {
                self.install(at, Version::FIRST);
                self.count("downgrades tried");
            }
            Some(old) if self.rng.random_ratio(3, 4) => self.install(old, Version::NEWEST),
            _ => {
                self.give_input(at, Input::Amend(Amendment::Upgrade));
                // A node that has said that it can follow may be an old one a moment later.
                if self.rng.random_ratio(1, 5) {
                    let other = self.any_node();
                    self.install(other, Version::FIRST);
                }
            }
        }
    }

    /// Restarts a node with a release that knows versions up to `newest`.
    pub(crate) fn install(&mut self, at: usize, newest: Version) {
        if std::mem::replace(&mut self.nodes[at].settings.newest_version, newest) == newest {
            return;
        }
        self.print_event(format_args!("{at} gets a release that knows version {newest}"));
        match self.rng.random() {
            true if self.nodes[at].process.is_some() => self.give_input(at, Input::Stop),
            _ => self.kill(at, false),
        }
    }

    /// Whether `fault` is an old release's refusal of something later. The operator then goes back
    /// to the new release.
    pub(crate) fn handle_refusal(&mut self, at: usize, fault: &Fault) -> bool {
        let is_refusal =
            matches!(fault, Fault::LaterRelease(_) | Fault::Store(Error::NewerFormat { .. }));
        if is_refusal && self.setup.has_old_release {
            self.count("refusals by an old release");
            self.nodes[at].settings.newest_version = Version::NEWEST;
            self.kill(at, false);
        }
        is_refusal && self.setup.has_old_release
    }

    /// Checks the step from the charter `old` to `new`.
    pub(crate) fn check_version(&mut self, old: &Charter, new: &Charter) -> Checked {
        let is_raised = |node: &Node| node.formats().get("identity") > Some(&old.version());
        if new.version() > old.version() {
            // A fault may have replaced a volume since its node said that it had raised it.
            let is_at_risk = |node: &&Node| !is_raised(node) && !node.is_put_back;
            let seats = new.seats().filter(|seat| !seat.is_removed && seat.node.is_some());
            let mut nodes = seats.filter_map(|seat| self.nodes.get(seat.info().id.get() as usize));
            if let Some(node) = nodes.find(is_at_risk).filter(|_| self.losses.exception.is_none()) {
                return Err(format!("an old release could still open {}", node.settings.me.name));
            }
            self.count("upgrades");
        } else if new.version() < old.version() {
            return Err("the version went down".into());
        } else if self.nodes.iter().any(is_raised) {
            self.count("upgrades abandoned");
        }
        let is_forged = self.control == Some(Control::CutNotHeld);
        if old.version() > Version::FIRST
            && encoding::cuts(new).1.len() >= 2 * MOST_KEPT_CUTS
            && !is_forged
        {
            return Err("the charter keeps growing".into());
        }
        Ok(())
    }

    /// Checks that a node at rest has its cluster's version. At version 1, that is the way back.
    pub(crate) fn check_formats(&self, at: usize) -> Checked {
        let (formats, version) = (self.nodes[at].formats(), self.register.version());
        let is_right = formats.get("identity") == Some(&version)
            && formats.iter().all(|(name, &format)| format <= version || name == "cuts");
        is_right.then_some(()).ok_or(format!("node {at} has {formats:?} at version {version}"))
    }
}

fn is_old(node: &Node) -> bool {
    node.settings.newest_version < Version::NEWEST
}
