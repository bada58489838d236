//! Who hears whom, and so who can be members together.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet};

use lockstep_clock::ReplicaId;

use crate::format::message::{Contact, Contacts};

/// The contacts of this node, and of each that it hears.
pub(crate) struct ContactMap<'a>(pub(super) BTreeMap<ReplicaId, &'a Contacts>);

impl ContactMap<'_> {
    /// Whether the two hear each other well.
    pub(crate) fn is_good(&self, a: ReplicaId, b: ReplicaId) -> bool {
        a == b || [self.hearing(a, b), self.hearing(b, a)] == [Some(Contact::Good); 2]
    }

    /// Whether one of the two is known to have lost the other.
    pub(crate) fn is_broken(&self, a: ReplicaId, b: ReplicaId) -> bool {
        [self.hearing(a, b), self.hearing(b, a)].contains(&Some(Contact::Lost))
    }

    /// The largest group of `candidates` in which no link is broken. It has `including`, if that is
    /// given. Nodes with the same contacts choose the same group.
    pub(crate) fn largest_group(
        &self,
        candidates: &BTreeSet<ReplicaId>,
        including: Option<ReplicaId>,
    ) -> BTreeSet<ReplicaId> {
        let opinions = |of| self.0.keys().filter_map(move |&by| self.hearing(by, of));
        let is_heard = |id| self.0.contains_key(&id) || opinions(id).any(|c| c != Contact::Lost);
        let heard: BTreeSet<_> = candidates.iter().copied().filter(|&id| is_heard(id)).collect();
        let is_whole = heard.iter().all(|&a| heard.range(..a).all(|&b| !self.is_broken(a, b)));
        if is_whole && including.is_none_or(|id| heard.contains(&id)) {
            return heard;
        }
        let mut groups = vec![BTreeSet::new()];
        for id in heard {
            let open = groups.iter().filter(|group| !group.iter().any(|&m| self.is_broken(m, id)));
            groups.extend(open.map(|group| group | &[id].into()).collect::<Vec<_>>());
        }
        // Nodes notice one silence a tick or two apart, so shaky contacts tell who is to blame.
        let doubts = |group: &BTreeSet<_>| {
            let pairs = group.iter().flat_map(|&by| group.iter().map(move |&of| (by, of)));
            pairs.filter(|&(by, of)| self.hearing(by, of) == Some(Contact::Shaky)).count()
        };
        let goodness = |group: &BTreeSet<_>| {
            group.iter().flat_map(|&id| opinions(id)).filter(|&c| c == Contact::Good).count()
        };
        let fitting = groups.into_iter().filter(|g| including.is_none_or(|id| g.contains(&id)));
        fitting
            .max_by_key(|g| (g.len(), Reverse(doubts(g)), goodness(g), Reverse(g.clone())))
            .unwrap_or_default()
    }

    fn hearing(&self, by: ReplicaId, of: ReplicaId) -> Option<Contact> {
        self.0.get(&by)?.get(&of).copied()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each row is what one node hears of all: `+` well, `?` shakily, `-` not. Some are unknown.
    fn chosen(rows: &[&str]) -> Vec<u32> {
        let ids = || (0..rows.len() as u32).map(ReplicaId::new);
        let contacts = |row: &str| {
            let contact =
                |sign| Some([Contact::Good, Contact::Shaky, Contact::Lost]["+?-".find(sign)?]);
            ids().zip(row.chars()).filter_map(|(id, sign)| Some((id, contact(sign)?))).collect()
        };
        let rows: Vec<Contacts> = rows.iter().map(|row| contacts(row)).collect();
        let map = ContactMap(ids().zip(&rows).filter(|(_, row)| !row.is_empty()).collect());
        map.largest_group(&ids().collect(), None).into_iter().map(ReplicaId::get).collect()
    }

    #[test]
    fn shaky_contacts_alone_leave_nobody_out() {
        assert_eq!(chosen(&[".+?", "+.?", "??."]), [0, 1, 2]);
    }

    #[test]
    fn the_first_to_lose_a_dead_node_blames_the_right_one() {
        assert_eq!(chosen(&["", "?.+", "-+."]), [1, 2]);
    }

    #[test]
    fn a_node_that_hears_nothing_is_left_out_though_it_is_heard() {
        assert_eq!(chosen(&[".?-", "+.+", "++."]), [1, 2]);
    }

    #[test]
    fn both_ends_of_a_cut_link_choose_alike() {
        assert_eq!(chosen(&[".-+", "", "++."]), [0, 2]);
        assert_eq!(chosen(&["", "-.+", "++."]), [0, 2]);
    }

    #[test]
    fn two_dead_nodes_do_not_outnumber_a_live_one() {
        assert_eq!(chosen(&["", "", "--."]), [2]);
    }
}
