//! What a diagram shows: the updates in their order, grouped by batch.

use std::collections::BTreeMap;

/// How many of a batch's updates are described. The rest are only counted.
const MAX_LINES: usize = 3;

/// A vector timestamp, by replica name.
pub type Vector = BTreeMap<String, u64>;

/// What became of an update.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Fate {
    /// It took effect, as the entry with this index.
    Applied(u64),
    /// It is the entry with this index, and changed nothing.
    Rejected(u64),
    /// It is in the queue.
    Pending,
}

/// Updates in their order, to be drawn.
#[derive(Clone, Debug)]
pub struct Diagram {
    pub(crate) replicas: Vec<String>,
    pub(crate) batches: Vec<Batch>,
}

#[derive(Clone, Debug)]
pub(crate) struct Batch {
    pub(crate) origin: String,
    pub(crate) lamport: u64,
    pub(crate) vector: Vector,
    /// Its first updates, in words.
    pub(crate) lines: Vec<(Fate, String)>,
    /// How many more updates the batch has.
    pub(crate) omitted: usize,
}

impl Diagram {
    /// An empty diagram. These replicas get a line even if they have stamped nothing.
    pub fn new(replicas: impl IntoIterator<Item = String>) -> Self {
        Self { replicas: replicas.into_iter().collect(), batches: Vec::new() }
    }

    /// Adds the next update of the order, which has this stamp and this vector.
    pub fn add(
        &mut self,
        (lamport, origin): (u64, &str),
        vector: &Vector,
        fate: Fate,
        description: String,
    ) {
        for name in vector.keys().map(String::as_str).chain([origin]) {
            if !self.replicas.iter().any(|known| known == name) {
                self.replicas.push(name.into());
            }
        }
        match self
            .batches
            .last_mut()
            .filter(|last| (last.lamport, &*last.origin) == (lamport, origin))
        {
            Some(batch) if batch.lines.len() < MAX_LINES => batch.lines.push((fate, description)),
            Some(batch) => batch.omitted += 1,
            None => {
                let (origin, vector, lines) =
                    (origin.into(), vector.clone(), vec![(fate, description)]);
                self.batches.push(Batch { origin, lamport, vector, lines, omitted: 0 });
            }
        }
    }
}
