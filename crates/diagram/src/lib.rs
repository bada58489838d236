//! A space-time diagram of a stretch of the log, as SVG.
//!
//! Time runs down the page. Each replica has a line and each batch a row, so the rows are the final
//! order. An arrow leads from a batch to one that it caused, unless other arrows and the lines
//! already show that. All that is drawn follows from the stamps and the vectors.

mod causes;
mod drawing;

use std::collections::BTreeMap;

/// How many of a batch's updates are spelt out.
const LINES: usize = 3;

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
    replicas: Vec<String>,
    batches: Vec<Batch>,
}

#[derive(Clone, Debug)]
struct Batch {
    origin: String,
    lamport: u64,
    vector: Vector,
    /// Its first updates, in words.
    lines: Vec<(Fate, String)>,
    further: usize,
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
        words: String,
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
            Some(batch) if batch.lines.len() < LINES => batch.lines.push((fate, words)),
            Some(batch) => batch.further += 1,
            None => {
                let (origin, vector, lines) = (origin.into(), vector.clone(), vec![(fate, words)]);
                self.batches.push(Batch { origin, lamport, vector, lines, further: 0 });
            }
        }
    }

    /// The diagram, as a document that can also stand inside HTML. It has no script and no style sheet.
    pub fn to_svg(&self) -> String {
        drawing::draw(self).into_string()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each batch is its origin's place among sf, ny and ldn, and its vector.
    fn diagram(batches: &[(usize, [u64; 3])], words: &str) -> Diagram {
        let names = ["sf", "ny", "ldn"].map(String::from);
        let mut diagram = Diagram::new(names.clone());
        for (&(origin, counts), index) in batches.iter().zip(1..) {
            let vector = names.clone().into_iter().zip(counts).collect();
            diagram.add((index, &names[origin]), &vector, Fate::Applied(index), words.into());
        }
        diagram
    }

    #[test]
    fn an_arrow_is_drawn_only_where_nothing_else_shows_the_cause() {
        let story =
            [(0, [1, 0, 0]), (2, [0, 0, 1]), (1, [1, 1, 0]), (2, [1, 1, 2]), (2, [1, 1, 3])];
        let Diagram { batches, .. } = diagram(&story, "");
        let rows = || 0..batches.len();
        let arrows: Vec<_> = rows().map(|row| causes::direct(&batches, row)).collect();
        assert_eq!(arrows, [vec![], vec![], vec![0], vec![2], vec![]]);
        let rivals: Vec<Vec<_>> =
            rows().map(|row| causes::rivals(&batches, row).collect()).collect();
        assert_eq!(rivals, [vec![1], vec![0, 2], vec![1], vec![], vec![]]);
    }

    #[test]
    fn a_memo_stays_text() {
        let svg = diagram(&[(0, [1, 0, 0])], "</text><script>\u{1}\u{202e}\u{ffff}&").to_svg();
        assert!(svg.contains(r"&lt;/text&gt;&lt;script&gt;\u{1}\u{202e}\u{ffff}&amp;"), "{svg}");
    }
}
