//! Listing and changing the cluster's nodes.

use lockstep_ledger::Invalid;
use lockstep_proto::{pb, reason};
use lockstep_replica::{Amendment, Denial, Role, Seat, Status};
use tokio::time::{sleep, timeout};

use super::error::invalid;
use super::{Context, Deadline, Error, ErrorKind, LinkStatus, Release, Service, render};
use crate::Address;
use crate::config::check_name;

impl Service {
    pub(crate) async fn list_members(
        &self,
        _: &Context,
        _: pb::ListMembersRequest,
    ) -> Result<pb::ListMembersResponse, Error> {
        Ok(pb::ListMembersResponse { membership: Some(self.membership()) })
    }

    pub(crate) async fn add_member(
        &self,
        context: &Context,
        request: pb::AddMemberRequest,
    ) -> Result<pb::AddMemberResponse, Error> {
        self.amend(self.addition(request)?, context.deadline).await?;
        Ok(pb::AddMemberResponse { membership: Some(self.membership()) })
    }

    pub(crate) async fn remove_members(
        &self,
        context: &Context,
        request: pb::RemoveMembersRequest,
    ) -> Result<pb::RemoveMembersResponse, Error> {
        self.amend(removal(request.names)?, context.deadline).await?;
        Ok(pb::RemoveMembersResponse { membership: Some(self.membership()) })
    }

    pub(crate) async fn found(
        &self,
        context: &Context,
        _: pb::FoundRequest,
    ) -> Result<pb::FoundResponse, Error> {
        self.amend(Amendment::Found, context.deadline).await?;
        Ok(pb::FoundResponse { membership: Some(self.membership()) })
    }

    pub(crate) fn membership(&self) -> pb::Membership {
        let (status, settings) = (self.engine.status(), &self.config.settings);
        let (seats, links) =
            (status.charter.seats().filter(|it| !it.is_removed), self.peers.links());
        pb::Membership {
            cluster: settings.founding.cluster().into(),
            epoch: status.charter.epoch().get(),
            nodes: seats.map(|seat| self.node(seat, &status, &links)).collect(),
            failover: settings.failover.map(lockstep_proto::time::write_span),
            min_copies: settings.min_copies as u32,
            ack_window: settings.ack_window.get() as u32,
            read_lease: settings.read_lease.map(lockstep_proto::time::write_span),
        }
    }

    fn node(&self, seat: &Seat, status: &Status, links: &[LinkStatus]) -> pb::Node {
        let (id, settings) = (seat.info().id, &self.config.settings);
        let link = links.iter().find(|link| link.id == id);
        let own_release = (id == settings.me.id).then(|| Release::own(settings));
        let release = own_release.or_else(|| link?.release.clone());
        let node = seat.node.filter(|_| !status.unseated.contains(&id));
        let role = if seat.info().is_witness {
            Role::Witness
        } else if status.charter.members().contains(&id) && node.is_some() {
            Role::Member
        } else {
            Role::Follower
        };
        pb::Node {
            name: seat.info().name.clone(),
            id: id.get(),
            address: self
                .config
                .peer_address(seat)
                .map(|address| address.to_string())
                .unwrap_or_default(),
            role: render::role(role).into(),
            // Once this node is removed, it does not learn of changes to the register's voters. So
            // it assumes that every seated node has its vote.
            votes: node
                .is_some_and(|node| status.role == Role::Removed || self.peers.has_vote(node)),
            problem: link.and_then(|link| link.problem.clone()).unwrap_or_default(),
            version: release.map(|release| release.name).unwrap_or_default(),
        }
    }

    fn addition(&self, request: pb::AddMemberRequest) -> Result<Amendment, Error> {
        let pb::AddMemberRequest { name, address, witness } = request;
        check_name(&name).map_err(|problem| bad("name", &name, problem))?;
        let parsed = address.parse::<Address>().ok().filter(|_| address.len() <= 300);
        let address = parsed.ok_or_else(|| bad("address", &address, "is not HOST:PORT"))?;
        self.config.check_exposure(&address).map_err(|why| denial(&Denial::Unfit(why)))?;
        let address = address.to_string();
        match self
            .membership()
            .nodes
            .iter()
            .find(|node| node.address == address && node.name != name)
        {
            Some(other) => Err(denial(&Denial::Unfit(format!("{} is at {address}", other.name)))),
            None => Ok(Amendment::Add { name, address, is_witness: witness }),
        }
    }

    /// Before a removal or an upgrade, waits until a node that has just died counts as silent. The
    /// replica decides how to treat those changes by which nodes are silent.
    pub(super) async fn await_silence(&self, amendment: &Amendment) {
        let span = self.config.settings.patience() + 2 * self.config.settings.tick();
        let matters = |link: &&LinkStatus| match amendment {
            Amendment::Remove(names) => names.contains(&link.name),
            other => *other == Amendment::Upgrade,
        };
        let has_just_died = |link: &LinkStatus| link.dead_for.is_some_and(|it| it < span);
        if self.peers.links().iter().filter(matters).any(has_just_died) {
            sleep(span).await;
        }
    }

    /// Makes a change. It returns once the change is decided, and no removed node is needed for a
    /// majority any longer.
    pub(super) async fn amend(
        &self,
        amendment: Amendment,
        deadline: Deadline,
    ) -> Result<(), Error> {
        let mut charters = self.engine.charters();
        let carry_out = async {
            self.await_silence(&amendment).await;
            loop {
                charters.mark_unchanged();
                match self.engine.amend(amendment.clone()).await? {
                    Ok(false) => {
                        _ = timeout(self.config.settings.patience(), charters.changed()).await
                    }
                    Ok(true) => break,
                    Err(denied) => return Err(denial(&denied)),
                }
            }
            if matches!(amendment, Amendment::Remove(_)) {
                self.peers.settle_voters().await;
            }
            Ok(())
        };
        let why = match amendment {
            Amendment::Found => "founding needs every founder, and one is out of reach",
            _ => "the change has not been decided yet",
        };
        let overdue = || Err(denial(&Denial::NotNow(why.into())));
        deadline.limit(carry_out).await.unwrap_or_else(overdue)
    }
}

fn removal(names: Vec<String>) -> Result<Amendment, Error> {
    names.iter().try_for_each(|name| check_name(name).map_err(|why| bad("names", name, why)))?;
    Ok(Amendment::Remove(names))
}

fn bad(field: &'static str, value: &str, problem: &str) -> Error {
    invalid(&Invalid::new(field, value, problem), None)
}

pub(super) fn denial(denial: &Denial) -> Error {
    let (kind, reason) = match denial {
        Denial::Unfit(_) => (ErrorKind::FailedPrecondition, reason::CHANGE_REFUSED),
        _ => (ErrorKind::Unavailable, reason::CANNOT_CHANGE_NOW),
    };
    Error::new(kind, reason, denial.to_string())
}
