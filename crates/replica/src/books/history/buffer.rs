//! Using the memory of written rows again.

/// The room that an emptied buffer keeps: enough for a checkpoint of transfers, but not for a burst.
const KEPT_BYTES: usize = 8 << 20;

pub(super) fn empty<T>(rows: &mut Vec<T>) {
    rows.clear();
    rows.shrink_to(KEPT_BYTES / size_of::<T>());
}
