//! The changes that an operator can ask for.

use lockstep_clock::ReplicaId;

use crate::format::charter::{Seat, Seats};
use crate::{MAX_REPLICAS, NodeInfo};

/// The most witnesses that a cluster can have.
pub const MAX_WITNESSES: usize = 4;

/// A change to the cluster's nodes or to its version.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Amendment {
    /// Makes a seat, which a node takes once it has caught up.
    Add {
        /// The node's name.
        name: String,
        /// Where its peers dial it.
        address: String,
        /// Whether it only votes.
        is_witness: bool,
    },
    /// Removes the nodes with these names.
    Remove(Vec<String>),
    /// Raises the cluster to the newest version that this release knows.
    Upgrade,
    /// Lets blank nodes that [wait to be asked](crate::Settings::founds_on_request) found their cluster.
    Found,
}

/// Why an [`Amendment`] is not made.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum Denial {
    /// It does not fit the cluster as it is.
    #[error("{0}")]
    Unfit(String),
    /// This replica cannot carry it out just now.
    #[error("{0}")]
    NotNow(String),
}

impl Amendment {
    /// `seats` as they are with this change, which may have been made already.
    pub(super) fn apply(&self, mut seats: Seats) -> Result<Seats, Denial> {
        match self {
            Self::Add { name, address, is_witness } => add(&mut seats, name, address, *is_witness)?,
            Self::Remove(names) => {
                for name in names {
                    let seat = seats.values_mut().find(|seat| seat.info().name == *name);
                    seat.ok_or_else(|| Denial::Unfit(format!("no node is named {name}")))?.remove();
                }
            }
            Self::Upgrade | Self::Found => {}
        }
        Ok(seats)
    }
}

fn add(seats: &mut Seats, name: &str, address: &str, is_witness: bool) -> Result<(), Denial> {
    let id = match seats.values().find(|seat| seat.info().name == name) {
        // The log knows a name by its id, so a name that comes back keeps it.
        Some(seat) if seat.is_removed => Some(seat.info().id),
        Some(seat)
            if seat.address.as_deref() == Some(address) && seat.info().is_witness == is_witness =>
        {
            return Ok(());
        }
        Some(_) => return Err(Denial::Unfit(format!("a node is named {name} already"))),
        None => (1..=u32::MAX).map(ReplicaId::new).find(|id| !seats.contains_key(id)),
    };
    let (kind, limit) =
        if is_witness { ("witnesses", MAX_WITNESSES) } else { ("replicas", MAX_REPLICAS) };
    let alike = seats.values().filter(|s| !s.is_removed && s.info().is_witness == is_witness);
    let id = id
        .filter(|_| alike.count() < limit)
        .ok_or_else(|| Denial::Unfit(format!("a cluster has at most {limit} {kind}")))?;
    seats.insert(id, Seat::vacant(NodeInfo::new(id, name, is_witness), Some(address.into())));
    Ok(())
}
