//! Looking up keys. Many are sorted first, so that each table, section and block is visited once.

use super::block;
use super::cache::{Cache, Table};
use super::layer::Layer;
use super::table::{List, fingerprint};
use crate::{Error, Fingerprint};

/// A key for which no layer so far has had a row.
struct Wanted<'a> {
    key: &'a [u8],
    fingerprint: Fingerprint,
    place: usize,
    is_settled: bool,
}

pub(super) fn get_many(
    cache: &Cache,
    layers: &[Layer],
    keys: &[impl AsRef<[u8]>],
    found: &mut dyn FnMut(usize, &[u8]),
) -> Result<(), Error> {
    debug_assert!(keys.iter().map(AsRef::as_ref).is_sorted(), "the keys rise");
    let wanted = keys.iter().map(AsRef::as_ref).enumerate().map(|(place, key)| Wanted {
        key,
        fingerprint: fingerprint(key),
        place,
        is_settled: false,
    });
    let (mut wanted, mut buffer) = (Vec::from_iter(wanted), Vec::new());
    for layer in layers {
        let mut rest = &mut wanted[..];
        take_while(&mut rest, |key| *key < *layer.start);
        while let Some(info) = rest.first().and_then(|it| layer.tables_from(it.key).first()) {
            take_while(&mut rest, |key| *key < *info.first_key);
            let within = take_while(&mut rest, |key| *key <= *info.last_key);
            if !within.is_empty() {
                search(&cache.table(info)?, within, &mut buffer, found)?;
            }
        }
        wanted.retain(|it| !it.is_settled);
    }
    Ok(())
}

/// The highest key of `layer` that is not above `key`.
pub(super) fn last_key(cache: &Cache, layer: &Layer, key: &[u8]) -> Result<Option<Vec<u8>>, Error> {
    let begun = &layer.tables[..layer.tables.partition_point(|table| *table.first_key <= *key)];
    let last = match begun.last() {
        Some(info) if *key < *info.last_key => last_key_within(&cache.table(info)?, key)?,
        other => other.map(|info| info.last_key.clone()),
    };
    Ok(last.filter(|last| *last >= layer.start))
}

/// The same, for a table whose last key is above `key`.
fn last_key_within(table: &Table, key: &[u8]) -> Result<Option<Vec<u8>>, Error> {
    let before = |list: &List, place: usize| Some(list.last_key(place.checked_sub(1)?).to_vec());
    let (sections, mut bytes) = (table.sections(), Vec::new());
    let section_place = sections.place_of(key).min(sections.spans.len() - 1);
    let blocks = &table.section(section_place, true)?.blocks;
    let place = blocks.place_of(key).min(blocks.spans.len() - 1);
    table.read(&blocks.spans[place..=place], &mut bytes)?;

    let mut last = before(blocks, place).or_else(|| before(sections, section_place));
    let (mut at, mut next) = (0, Vec::new());
    while at < bytes.len() {
        let row = block::take(&bytes, &mut at).map_err(|error| table.unreadable(error))?;
        next.truncate(row.shared);
        next.extend_from_slice(row.key_end);
        if *next > *key {
            break;
        }
        last.get_or_insert_default().clone_from(&next);
    }
    Ok(last)
}

fn search(
    table: &Table,
    mut rest: &mut [Wanted],
    buffer: &mut Vec<u8>,
    found: &mut dyn FnMut(usize, &[u8]),
) -> Result<(), Error> {
    let sections = table.sections();
    while let Some(place) = rest.first().map(|first| sections.place_of(first.key))
        && place < sections.spans.len()
    {
        let within = take_while(&mut rest, |key| key <= sections.last_key(place));
        let (section, mut buffered) = (table.section(place, true)?, None);
        within.iter().for_each(|it| section.filter.block(it.fingerprint).prefetch());
        for wanted in within {
            if !section.filter.block(wanted.fingerprint).may_have(wanted.fingerprint) {
                continue;
            }
            let Some(&span) = section.blocks.spans.get(section.blocks.place_of(wanted.key)) else {
                continue;
            };
            if buffered.replace(span) != Some(span) {
                table.read(&[span], buffer)?;
            }
            let row = block::find(buffer, wanted.key).map_err(|error| table.unreadable(error))?;
            wanted.is_settled = row.is_some();
            if let Some(value) = row.and_then(|row| row.value) {
                found(wanted.place, &buffer[value]);
            }
        }
    }
    Ok(())
}

/// Takes the first keys off `rest`, for as long as they pass `test`. Those are usually few, so the
/// search begins with small steps.
fn take_while<'a, 'k>(
    rest: &mut &'a mut [Wanted<'k>],
    test: impl Fn(&[u8]) -> bool,
) -> &'a mut [Wanted<'k>] {
    let mut end = 1;
    while end < rest.len() && test(rest[end - 1].key) {
        end *= 2;
    }
    let count = end / 2 + rest[end / 2..end.min(rest.len())].partition_point(|it| test(it.key));
    rest.split_off_mut(..count).unwrap_or_default()
}
