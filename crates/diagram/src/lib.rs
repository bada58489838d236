//! A space-time diagram of a range of the log, as SVG.
//!
//! Time runs down the page. Each replica has a vertical line and each batch has a row, so the rows
//! show the final order. An arrow leads from a batch to a batch that it caused, unless other arrows
//! and the replicas' lines already show that. The whole picture is derived from stamps and vectors.

mod batches;
mod causes;
mod drawing;

pub use batches::{Diagram, Fate, Vector};

#[cfg(test)]
mod tests {
    use super::*;

    /// Makes a diagram. Each batch is given as its origin's position among sf, ny and ldn, and its
    /// vector.
    fn diagram(batches: &[(usize, [u64; 3])], description: &str) -> Diagram {
        let names = ["sf", "ny", "ldn"].map(String::from);
        let mut diagram = Diagram::new(names.clone());
        for (&(origin, counts), index) in batches.iter().zip(1..) {
            let vector = names.clone().into_iter().zip(counts).collect();
            diagram.add((index, &names[origin]), &vector, Fate::Applied(index), description.into());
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
