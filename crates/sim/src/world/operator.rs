//! An operator who follows the manual: accepting a loss, `member reset`, and restoring a backup.
//!
//! Replicas may ask for help only if the faults have left them no way to tell that they have every
//! answer. The simulation then goes on, and every answer that still has a copy must be kept.

use lockstep_replica::{Amendment, BackupReader, Fault, Founding, NodeId, Replica, RunId, Version};
use rand::RngExt;

use super::World;
use crate::parts::event::Event;
use crate::parts::losses::Exception;
use crate::parts::node::{Input, Snapshot, id};
use crate::parts::observer::Checked;

impl World {
    /// Restarts a replica that has given up on its repair, with the `--accept-loss-at` that it
    /// asked for.
    pub(crate) fn accept_loss(&mut self, at: usize, position: u64) -> Checked {
        let node = &self.nodes[at];
        let has_cause = node.is_tampered || node.may_be_torn;
        if self.losses.exception.is_none() && !(has_cause && self.is_every_member_hit(Some(at))) {
            let nodes = self.describe();
            return Err(format!("replica {at} gave up on a log that can be repaired:\n{nodes}\n"));
        }
        if self.losses.exception.is_none() {
            self.count("help: every member's log was hit; a loss is accepted");
        }
        self.nodes[at].settings.accept_loss_at = Some(position);
        self.kill(at, false);
        Ok(())
    }

    /// Resets a cluster that has been stuck for long, if the faults explain that.
    pub(crate) fn help_if_stuck(&mut self) -> Checked {
        self.print_event(format_args!("not at rest:\n{}", self.describe()));
        // A restored cluster is founded only once every directory that `restore` made is there.
        let is_hit = self.nodes.iter().any(|node| node.is_put_back);
        let is_unfounded = self.nodes.iter().all(|node| node.founded_at.is_none());
        if let Some(file) = self.setup.backup.take_if(|_| is_hit && is_unfounded) {
            self.count("help: a restored node was wiped before its first start; all are restored");
            return self.restore(file);
        }
        // After a reset, the operator may have removed a node again before it had joined.
        let seats = self.register.latest.iter().flat_map(|charter| charter.seats());
        if seats.filter(|it| !it.is_removed && !it.info().is_witness).count()
            < self.setup.min_copies
        {
            self.setup.to_add = Vec::from_iter(0..self.nodes.len());
        }
        let cause = if self.is_majority_destroyed() {
            "help: half the voters were wiped; a replica is reset"
        } else if self.is_every_member_hit(None) {
            "help: every member's log was hit; a replica is reset"
        } else {
            return Ok(());
        };
        let progress = |at: usize| {
            let node = &self.nodes[at];
            let replica = node.replica().filter(|_| !node.settings.me.is_witness)?;
            replica.charter().lineage().map(|_| (replica.charter().epoch(), replica.applied(), at))
        };
        if self.nodes.iter().all(|node| node.settings.me.is_witness || node.founded_at.is_none()) {
            return self.allow_loss_from(Exception::Destroyed, 1);
        }
        let Some((.., survivor)) = (0..self.nodes.len()).filter_map(progress).max() else {
            return Ok(());
        };
        self.count(cause);
        self.reset(survivor)
    }

    /// Loses every other node for good, and resets node `at`. Does nothing unless `at` is a member.
    pub(crate) fn lose_all_but(&mut self, at: usize) -> Checked<&'static str> {
        if !self.is_sound_member(at) {
            return Ok("resets not made");
        }
        self.reset(at).map(|()| "resets")
    }

    /// Takes a backup at `at`, if that is a member, then loses every node and restores them all.
    pub(crate) fn lose_all(&mut self, at: usize) -> Checked<&'static str> {
        let replica = self.nodes[at].replica().filter(|_| self.is_sound_member(at));
        let Some((replica, mut backup)) = replica.and_then(|it| Some((it, it.begin_backup()?)))
        else {
            return Ok("restores not made");
        };
        let mut file = Vec::new();
        loop {
            match replica.continue_backup(&mut backup) {
                Ok(chunk) if chunk.is_empty() => break,
                Ok(chunk) => file.extend(chunk),
                Err(fault) => return self.fail(at, fault).map(|()| "restores not made"),
            }
        }
        self.restore(file).map(|()| "restores")
    }

    fn restore(&mut self, file: Vec<u8>) -> Checked {
        let (all, mut failure) = (Vec::from_iter(0..self.nodes.len()), None);
        let version = BackupReader::new(&file[..]).map_err(|it| it.to_string())?.1.version();
        self.destroy(&all, |world| {
            world.wipe_cluster(None);
            for node in &mut world.nodes {
                let fresh = NodeId::new(world.rng.random());
                (node.settings.joins, node.is_put_back) = (false, false);
                node.settings.newest_version = node.settings.newest_version.max(version);
                node.directory = Some(fresh);
                let changes_before_failure = node.disk.contents().changes_before_failure.take();
                let restored =
                    Replica::restore(node.disk.shared(), node.settings.clone(), fresh, &file[..]);
                node.disk.contents().changes_before_failure = changes_before_failure;
                failure = failure.take().or(restored.err());
            }
        })?;
        self.setup.backup = Some(file);
        failure.map_or(Ok(()), |fault| Err(format!("a restore failed: {fault}")))
    }

    /// Asks node `at` to add the next of the nodes that a reset has left out.
    pub(crate) fn add_next_node(&mut self, at: usize) {
        let Some(charter) = self.register.latest.clone() else { return };
        let is_out =
            |&at: &usize| !charter.seats().any(|it| it.info().id == id(at) && !it.is_removed);
        self.setup.to_add.retain(is_out);
        if let Some(&next) = self.setup.to_add.first() {
            let member = self.nodes[next].settings.me.clone();
            let (name, address, is_witness) = (member.name, "sim".into(), member.is_witness);
            self.give_input(at, Input::Amend(Amendment::Add { name, address, is_witness }));
        }
    }

    fn is_sound_member(&self, at: usize) -> bool {
        let (node, latest) = (&self.nodes[at], self.register.latest.as_ref());
        node.replica().is_some_and(|replica| Some(replica.charter()) == latest)
            && latest.is_some_and(|charter| self.intact_members(charter).contains(&id(at)))
            && !node.is_put_back
            && !node.is_under_repair()
    }

    fn reset(&mut self, survivor: usize) -> Checked {
        let charter = self.nodes[survivor].replica().map(|replica| replica.charter().clone());
        let knows_latest = charter == self.register.latest;
        let others = Vec::from_iter((0..self.nodes.len()).filter(|&at| at != survivor));
        self.destroy(&others, |world| world.wipe_cluster(Some(survivor)))?;
        if !knows_latest {
            // The reset has also destroyed every copy of the last cut. Clients were told which
            // updates that cut dropped, and those answers may now turn out wrong.
            self.allow_loss_from(Exception::Destroyed, self.observer.log.len() as u64 + 1)?;
        }
        self.setup.to_add = others;
        let on_disk = self.nodes[survivor].batches_on(self.nodes[survivor].disk.logs());
        let ghosts = std::mem::take(&mut self.nodes[survivor].ghosts);
        let mut kept = ghosts.iter().filter(|ghost| on_disk.contains(&ghost.batch));
        kept.try_for_each(|ghost| self.judge_ghost(survivor, None, ghost))?;

        let node = &mut self.nodes[survivor];
        node.settings.newest_version = Version::NEWEST;
        node.disk.contents().changes_before_failure = None;
        for _ in 0..8 {
            let (run, fresh) = (RunId::new(self.rng.random()), NodeId::new(self.rng.random()));
            let opened = Replica::open(node.disk.shared(), node.settings.clone(), run, fresh);
            match opened.and_then(|replica| replica.reset_cluster(self.rng.random())) {
                Ok(status) => {
                    self.begin_register(&status.charter);
                    return Ok(());
                }
                Err(Fault::BeyondRepair { damage }) if node.is_tampered || node.may_be_torn => {
                    node.settings.accept_loss_at = Some(damage.position.get());
                }
                Err(fault)
                    if fault.is_repairable() && (node.is_tampered || node.has_spoilt_index) =>
                {
                    _ = Replica::repair(&node.disk.shared(), &node.settings, fault);
                }
                Err(fault) => return Err(format!("a reset failed: {fault}")),
            }
        }
        Err("a reset failed again and again".into())
    }

    /// Stops every node, and wipes all but the `survivor`. The old register is gone.
    fn wipe_cluster(&mut self, survivor: Option<usize>) {
        let members = self.nodes.iter().map(|node| node.settings.me.clone()).collect();
        let founding = Founding::new("sim", members);
        for at in 0..self.nodes.len() {
            self.kill(at, false);
            if Some(at) != survivor {
                self.replace_volume(at, Snapshot::default());
                let settings = &mut self.nodes[at].settings;
                (settings.founding, settings.joins) = (founding.clone(), true);
            }
            let node = &mut self.nodes[at];
            (node.snapshots, node.vote, node.has_forgotten) = Default::default();
            node.memory_snapshots.clear();
        }
        self.setup.founding = founding;
        self.setup.to_add.clear();
        self.clocks.correct_bad_clock();
        (self.register.latest, self.register.newcomers) = (None, None);
        self.events.retain(|_, event| {
            !matches!(
                event,
                Event::Propose(_) | Event::Learn(..) | Event::Answer(..) | Event::OnlyCutLinkLeft
            )
        });
    }
}
