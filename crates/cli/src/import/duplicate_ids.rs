//! Finding ids that occur twice in a file, with an amount of memory that does not grow with the
//! file.

use std::collections::hash_map::{Entry, HashMap};
use std::fs::File;
use std::io::{self, BufReader, BufWriter, Read, Seek, Write};

use super::rows::Row;

/// One pass over the temporary file compares about this many ids.
const IDS_AT_ONCE: u64 = 1 << 19;

/// A temporary file with 32 bytes for each row that has an id: a hash of the id, a hash of the
/// row's content, and the row's line number.
pub(super) struct SeenIds {
    file: BufWriter<File>,
    count: u64,
}

/// A row that has the id of an earlier one.
#[derive(Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct DuplicateId {
    /// Whether the two rows are equal in every cell.
    pub(super) is_copy: bool,
    pub(crate) line: u64,
    pub(crate) first_line: u64,
}

impl SeenIds {
    pub(super) fn new() -> io::Result<Self> {
        Ok(Self { file: BufWriter::new(tempfile::tempfile()?), count: 0 })
    }

    /// Records a row, given its [`Row::normalized_cells`].
    pub(super) fn add(&mut self, row: &Row, normalized_cells: &[String]) -> io::Result<()> {
        let id = blake3::hash(row.cell("id").as_bytes());
        let extras: Vec<_> = row.extra_cells().map(|(_, cell)| cell).collect();
        let content = normalized_cells.join("\0") + &extras.join("\0");
        self.count += 1;
        self.file.write_all(&id.as_bytes()[..16])?;
        self.file.write_all(&blake3::hash(content.as_bytes()).as_bytes()[..8])?;
        self.file.write_all(&row.record.line.to_le_bytes())
    }

    /// Gives up to `most` duplicates. Rows that differ from the first row with their id come before
    /// exact copies.
    pub(super) fn duplicates(self, most: usize) -> io::Result<Vec<DuplicateId>> {
        self.duplicates_in_passes(most, IDS_AT_ONCE)
    }

    fn duplicates_in_passes(self, most: usize, ids_at_once: u64) -> io::Result<Vec<DuplicateId>> {
        let mut file = BufReader::new(self.file.into_inner().map_err(|it| it.into_error())?);
        let (passes, mut duplicates) = (self.count.div_ceil(ids_at_once), Vec::new());
        for pass in 0..passes {
            file.rewind()?;
            let mut firsts = HashMap::new();
            for _ in 0..self.count {
                let mut fields = [[0; 8]; 4];
                file.read_exact(fields.as_flattened_mut())?;
                let [high, low, content, line] = fields.map(u64::from_le_bytes);
                match (high % passes == pass).then(|| firsts.entry((high, low))) {
                    None => {}
                    Some(Entry::Vacant(first)) => _ = first.insert((content, line)),
                    Some(Entry::Occupied(first)) => {
                        let &(first_content, first_line) = first.get();
                        duplicates.push(DuplicateId {
                            is_copy: content == first_content,
                            line,
                            first_line,
                        });
                        duplicates.sort();
                        duplicates.truncate(most);
                    }
                }
            }
        }
        Ok(duplicates)
    }
}

#[cfg(test)]
mod tests {
    use super::super::decoding::FileCopy;
    use super::super::options::ReadOptions;
    use super::super::sheet::Sheet;
    use super::*;

    #[test]
    fn the_first_repeats_are_found_however_many_passes_it_takes() {
        let rows = (0..100).chain([7, 93, 50]).zip(0..).map(|(id, position)| {
            format!("p{id},deposit,a,{}\n", if position == 101 { 2 } else { 1 })
        });
        let file = format!("id,kind,account,amount\n{}", rows.collect::<String>());
        let sheet =
            Sheet::open(FileCopy::new(file.as_bytes(), None).unwrap(), &ReadOptions::default())
                .unwrap();
        for ids_at_once in [1, 7, 1000] {
            let mut ids = SeenIds::new().unwrap();
            for record in sheet.records() {
                let record = record.unwrap();
                let row = Row::new(&sheet, &record).unwrap();
                ids.add(&row, &row.normalized_cells()).unwrap();
            }
            let found = ids.duplicates_in_passes(2, ids_at_once).unwrap();
            let found: Vec<_> =
                found.iter().map(|it| (it.first_line, it.line, it.is_copy)).collect();
            assert_eq!(found, [(95, 103, false), (9, 102, true)]);
        }
    }
}
