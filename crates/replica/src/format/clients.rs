//! Which clients have submitted the updates of a batch.

use std::ops::Range;

use lockstep_ledger::ClientName;
use serde::{Deserialize, Serialize};

/// For each stretch of updates from one client: the place after its last update, and the client's name if it
/// has one. The updates after the last stretch have none.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Clients(Vec<(usize, Option<ClientName>)>);

impl Clients {
    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// Notes that `client` has submitted the updates at these `places`, which follow all earlier ones.
    pub(crate) fn add(&mut self, places: Range<usize>, client: ClientName) {
        if self.0.last().map_or(0, |&(end, _)| end) < places.start {
            self.0.push((places.start, None));
        }
        self.0.pop_if(|(_, last)| last.as_ref() == Some(&client));
        self.0.push((places.end, Some(client)));
    }

    /// The client of the update at `place`.
    pub(crate) fn at(&self, place: usize) -> Option<&ClientName> {
        self.0.get(self.0.partition_point(|&(end, _)| end <= place))?.1.as_ref()
    }

    /// The clients of only the updates at these `places`, counted from the first of them.
    pub(crate) fn of(&self, places: Range<usize>) -> Self {
        let mut part = Self::default();
        for (new, place) in places.enumerate().take_while(|_| !self.is_empty()) {
            self.at(place).into_iter().for_each(|client| part.add(new..new + 1, client.clone()));
        }
        part
    }
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn each_update_keeps_its_client_in_the_whole_and_in_a_part(
            submissions in vec((0..4usize, "[ab]?"), 0..9),
            (start, length) in (0..9usize, 0..20usize),
        ) {
            let (mut clients, mut plain) = (Clients::default(), Vec::new());
            for (count, name) in submissions {
                let (name, first) = (name.parse::<ClientName>().ok(), plain.len());
                plain.resize(first + count, name.clone());
                name.into_iter().for_each(|name| clients.add(first..plain.len(), name));
            }
            let part = clients.of(start..start + length);
            for place in 0..40 {
                let expected = |place: usize| plain.get(place).and_then(Option::as_ref);
                prop_assert_eq!(clients.at(place), expected(place));
                prop_assert_eq!(part.at(place), expected(start + place).filter(|_| place < length));
            }
        }
    }
}
