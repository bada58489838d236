//! Listing and changing the cluster's nodes.

use lockstep_ledger::Invalid;
use lockstep_proto::{pb, reason};
use lockstep_replica::{Amendment, Denial, Role, Seat, Status};
use tokio::time::{sleep, timeout};
use tonic::Code;

use super::deadline::Deadline;
use super::errors::invalid;
use super::{Api, render};
use crate::Address;
use crate::config::check_name;

impl Api {
    pub(crate) fn membership(&self) -> pb::Membership {
        let (status, settings) = (self.engine.status(), &self.peers.config.settings);
        let seats = status.charter.seats().filter(|seat| !seat.is_removed);
        pb::Membership {
            cluster: settings.founding.cluster().into(),
            epoch: status.charter.epoch().get(),
            nodes: seats.map(|seat| self.node(seat, &status)).collect(),
            failover: settings.failover.map(lockstep_proto::time::write_span),
            min_copies: settings.min_copies as u32,
        }
    }

    fn node(&self, seat: &Seat, status: &Status) -> pb::Node {
        let id = seat.member.id;
        let node = seat.node.filter(|_| !status.unseated.contains(&id));
        let role = if seat.member.is_witness {
            Role::Witness
        } else if status.charter.members().contains(&id) && node.is_some() {
            Role::Member
        } else {
            Role::Follower
        };
        pb::Node {
            name: seat.member.name.clone(),
            id: id.get(),
            address: self
                .peers
                .config
                .peer_address(seat)
                .map(|address| address.to_string())
                .unwrap_or_default(),
            role: render::role(role).into(),
            // A removed node does not hear how the register's voters end up.
            votes: node.is_some_and(|node| {
                status.role == Role::Removed || self.peers.register.has_vote(node)
            }),
            problem: self.peers.links.get(id).and_then(|link| link.problem()).unwrap_or_default(),
        }
    }

    pub(super) fn addition(
        &self,
        request: pb::AddMemberRequest,
    ) -> Result<Amendment, tonic::Status> {
        let pb::AddMemberRequest { name, address, witness } = request;
        check_name(&name).map_err(|problem| bad("name", &name, problem))?;
        let parsed = address.parse::<Address>().ok().filter(|_| address.len() <= 300);
        let address = parsed.ok_or_else(|| bad("address", &address, "is not HOST:PORT"))?;
        self.peers.config.check_exposure(&address).map_err(|why| denial(&Denial::Unfit(why)))?;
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

    /// The replica judges a removal by who is silent, and a node that has just died is not yet.
    async fn await_silence(&self, amendment: &Amendment) {
        let (Amendment::Remove(names), settings) = (amendment, &self.peers.config.settings) else {
            return;
        };
        let span = settings.patience() + 2 * settings.tick();
        let links = self.peers.links.all();
        let mut named = links.iter().filter(|link| names.contains(&link.member.name));
        if named.any(|link| link.client().is_none() && !link.is_dead_for(span)) {
            sleep(span).await;
        }
    }

    /// Returns once the change is made, and a removed node is no longer needed for a majority.
    pub(super) async fn amend(
        &self,
        amendment: Amendment,
        deadline: Deadline,
    ) -> Result<(), tonic::Status> {
        let mut charters = self.engine.charters();
        let see_through = async {
            self.await_silence(&amendment).await;
            loop {
                charters.mark_unchanged();
                match self.engine.amend(amendment.clone()).await? {
                    Ok(false) => {
                        _ = timeout(self.peers.config.settings.patience(), charters.changed()).await
                    }
                    Ok(true) => break,
                    Err(denied) => return Err(denial(&denied)),
                }
            }
            if matches!(amendment, Amendment::Remove(_)) {
                self.peers.register.settle().await;
            }
            Ok(())
        };
        let overdue = || Err(denial(&Denial::NotNow("the change has not been decided yet".into())));
        deadline.limit(see_through).await.unwrap_or_else(overdue)
    }
}

pub(super) fn removal(names: Vec<String>) -> Result<Amendment, tonic::Status> {
    names.iter().try_for_each(|name| check_name(name).map_err(|why| bad("names", name, why)))?;
    Ok(Amendment::Remove(names))
}

fn bad(field: &'static str, value: &str, problem: &str) -> tonic::Status {
    invalid(&Invalid::new(field, value, problem), None)
}

fn denial(denial: &Denial) -> tonic::Status {
    let (code, reason) = match denial {
        Denial::Unfit(_) => (Code::FailedPrecondition, reason::CHANGE_REFUSED),
        _ => (Code::Unavailable, reason::CANNOT_CHANGE_NOW),
    };
    reason::status(code, reason, denial.to_string(), &[])
}
