//! The open files, and the indexes of the sections that are in use. The blocks are left to the
//! kernel's cache.

use std::collections::BTreeSet;
use std::hash::Hash;
use std::io;
use std::sync::atomic::AtomicU64;
use std::sync::{Arc, Mutex, PoisonError, Weak};

use foldhash::fast::FixedState;
use quick_cache::sync::DefaultLifecycle;
use quick_cache::{OptionsBuilder, Weighter};

use super::layer::Manifest;
use super::table::{self, Folder, List, Section, Span, TableInfo};
use crate::{Error, File};

const OPEN_FILES: u64 = 96;
/// About the size of a full section's index.
const SECTION_BYTES: u64 = 8 << 10;
/// About how much more memory a section's index takes than its bytes in the file.
const SECTION_OVERHEAD: u64 = 1 << 10;

/// Each value has its weight beside it. The hasher is fixed, so that a simulation can be repeated.
type Map<K, V> = quick_cache::sync::Cache<K, (Arc<V>, u64), StatedWeight, FixedState>;

#[derive(Clone)]
struct StatedWeight;

impl<K, V> Weighter<K, (V, u64)> for StatedWeight {
    fn weight(&self, _: &K, (_, weight): &(V, u64)) -> u64 {
        *weight
    }
}

pub(super) struct Cache {
    folder: Folder,
    files: Map<u64, OpenFile>,
    sections: Map<(u64, usize), Section>,
    /// The trees whose tables stay for as long as somebody reads them.
    pinned: Mutex<Vec<Weak<Manifest>>>,
    pub(super) lookups: AtomicU64,
}

struct OpenFile {
    file: Mutex<Box<dyn File>>,
    sections: List,
}

/// A table that is being read.
pub(super) struct Table<'a> {
    cache: &'a Cache,
    info: &'a TableInfo,
    open: Arc<OpenFile>,
}

impl Cache {
    pub(super) fn new(folder: Folder, bytes: u64) -> Self {
        let (files, sections) = (map(OPEN_FILES, OPEN_FILES), map(bytes / SECTION_BYTES, bytes));
        Self { folder, files, sections, pinned: Mutex::default(), lookups: AtomicU64::new(0) }
    }

    pub(super) fn pin(&self, manifest: &Arc<Manifest>) {
        let mut pinned = self.pinned.lock().unwrap_or_else(PoisonError::into_inner);
        pinned.retain(|it| it.strong_count() > 0);
        pinned.push(Arc::downgrade(manifest));
    }

    pub(super) fn pinned(&self) -> Vec<Arc<Manifest>> {
        let pinned = self.pinned.lock().unwrap_or_else(PoisonError::into_inner);
        pinned.iter().filter_map(Weak::upgrade).collect()
    }

    pub(super) fn folder(&self) -> &Folder {
        &self.folder
    }

    pub(super) fn table<'a>(&'a self, info: &'a TableInfo) -> Result<Table<'a>, Error> {
        if let Some((open, _)) = self.files.get(&info.serial) {
            return Ok(Table { cache: self, info, open });
        }
        let (file, mut bytes) = (info.open(self.folder())?, Vec::new());
        let read = table::read(&*file, &[info.sections], &mut bytes);
        let list = read.and_then(|()| List::decode(&bytes));
        let (sections, _) = list.map_err(|error| info.unreadable(self.folder(), error))?;
        let open = Arc::new(OpenFile { file: file.into(), sections });
        self.files.insert(info.serial, (open.clone(), 1));
        Ok(Table { cache: self, info, open })
    }

    /// Forgets all other tables.
    pub(super) fn keep_only(&self, serials: &BTreeSet<u64>) {
        self.files.retain(|serial, _| serials.contains(serial));
        self.sections.retain(|(serial, _), _| serials.contains(serial));
    }
}

impl Table<'_> {
    pub(super) fn sections(&self) -> &List {
        &self.open.sections
    }

    /// The index of a section. If it has to be read, it stays in memory only if `is_kept`.
    pub(super) fn section(&self, place: usize, is_kept: bool) -> Result<Arc<Section>, Error> {
        let (key, mut bytes) = ((self.info.serial, place), Vec::new());
        if let Some((section, _)) = self.cache.sections.get(&key) {
            return Ok(section);
        }
        self.read(&self.sections().spans[place..=place], &mut bytes)?;
        let section = Arc::new(Section::decode(&bytes).map_err(|error| self.unreadable(error))?);
        if is_kept {
            let weight = bytes.len() as u64 + SECTION_OVERHEAD;
            self.cache.sections.insert(key, (section.clone(), weight));
        }
        Ok(section)
    }

    /// See [`table::read`].
    pub(super) fn read(&self, spans: &[Span], bytes: &mut Vec<u8>) -> Result<(), Error> {
        let file = self.open.file.lock().unwrap_or_else(PoisonError::into_inner);
        table::read(&**file, spans, bytes).map_err(|error| self.unreadable(error))
    }

    pub(super) fn unreadable(&self, error: io::Error) -> Error {
        self.info.unreadable(self.cache.folder(), error)
    }
}

fn map<K: Eq + Hash, V>(items: u64, weight: u64) -> Map<K, V> {
    let mut options = OptionsBuilder::new();
    options.shards(1).estimated_items_capacity(items.clamp(1, 1 << 16) as usize);
    let options = options.weight_capacity(weight).build().expect("both capacities are given");
    Map::with_options(options, StatedWeight, FixedState::default(), DefaultLifecycle::default())
}
