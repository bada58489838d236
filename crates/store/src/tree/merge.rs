//! Merging layers, a step at a time.
//!
//! A merge is a layer that stands just before its sources. Each step moves the sources' lowest rows
//! into one more table of that layer. So the tree is whole after every step, and a restart goes on with
//! the merge where it was.

use super::cache::Cache;
use super::cursor::Cursor;
use super::layer::Layer;
use super::writer::TableWriter;
use crate::Error;

/// Moving a row costs about as much processor time as moving this many bytes.
const ROW_COST: u64 = 128;

/// How far each merge moves on during one write.
#[derive(Clone, Copy)]
pub(super) struct Pace {
    cost: u64,
    least_bytes: u64,
}

impl Pace {
    /// Twice the cost of a write of so many `rows` and `bytes`, and at least `least_bytes`.
    pub(super) fn for_write(rows: u64, bytes: u64, least_bytes: u64) -> Self {
        Self { cost: 2 * (bytes + rows * ROW_COST), least_bytes }
    }

    fn is_reached(self, (rows, bytes): (u64, u64)) -> bool {
        bytes >= self.least_bytes && bytes + rows * ROW_COST >= self.cost
    }
}

/// Begins a merge wherever `least_sources` layers follow one another, of which none is much larger than the
/// newer ones together.
pub(super) fn begin_due(layers: &mut Vec<Layer>, least_sources: usize) {
    let mut at = 0;
    while let Some(newest) = layers.get(at) {
        let mut bytes = newest.bytes();
        let fits = |layer: &&Layer| {
            let is_small = layer.bytes() <= bytes + bytes / 4;
            bytes += layer.bytes();
            is_small && layer.sources == 0
        };
        let sources = 1 + layers[at + 1..].iter().take_while(fits).count();
        if newest.sources == 0 && sources >= least_sources {
            layers.insert(at, Layer { sources, ..Layer::default() });
        }
        at += 1 + layers[at].sources;
    }
}

/// Moves each merge on by one step.
pub(super) fn step_all<'a>(
    cache: &Cache,
    layers: &mut Vec<Layer>,
    pace: Pace,
    mut begin_table: impl FnMut() -> TableWriter<'a>,
) -> Result<(), Error> {
    for at in (0..layers.len()).rev() {
        if layers[at].sources > 0 {
            step(cache, (layers, at), pace, begin_table())?;
        }
    }
    Ok(())
}

fn step(
    cache: &Cache,
    (layers, at): (&mut Vec<Layer>, usize),
    pace: Pace,
    mut writer: TableWriter,
) -> Result<(), Error> {
    let sources = at + 1..at + 1 + layers[at].sources;
    // A removal has to stay on record only while an older layer may have the key.
    let keeps_removals = sources.end < layers.len();
    let mut cursor = Cursor::new(cache, &layers[sources.clone()], &[])?;
    while let Some((key, value)) = cursor.row().filter(|_| !pace.is_reached(cursor.passed())) {
        if value.is_some() || keeps_removals {
            writer.add(key, value)?;
        }
        cursor.advance()?;
    }
    let next_key = cursor.row().map(|(key, _)| key.to_vec());
    drop(cursor);

    layers[at].tables.extend(writer.finish()?);
    match next_key {
        Some(key) => layers[sources].iter_mut().for_each(|source| source.drop_below(&key)),
        None if layers[at].tables.is_empty() => _ = layers.drain(at..sources.end),
        None => {
            layers.drain(sources);
            layers[at].sources = 0;
        }
    }
    Ok(())
}
