//! Counting the outcomes of an import's rows, and showing the counts.

use std::time::Duration;

use lockstep_client::Receipt;
use serde_json::{Value, json};

use crate::render::text::counted;

#[derive(Default)]
pub(crate) struct RowCounts {
    pub(crate) applied: u64,
    pub(crate) rejected: u64,
    /// The rows whose ids were in use before this import began.
    pub(crate) repeated: u64,
    /// The repeated rows whose ids belong to different updates.
    pub(crate) id_reused: u64,
    /// The last index that was known when the import began.
    index_at_start: u64,
    has_copies: bool,
}

impl RowCounts {
    /// `has_copies` says whether the file has one row twice, id and all.
    pub(crate) fn new(index_at_start: u64, has_copies: bool) -> Self {
        Self { index_at_start, has_copies, ..Self::default() }
    }

    /// Counts rows that an earlier import has posted, and that are not sent again.
    pub(crate) fn add_posted(&mut self, rows: u64) {
        self.applied += rows;
        self.repeated += rows;
    }

    pub(crate) fn add(&mut self, receipt: &Receipt) {
        let may_be_own =
            (receipt.was_sent_again || self.has_copies) && receipt.index > self.index_at_start;
        self.applied += u64::from(receipt.rejection.is_none());
        self.rejected += u64::from(receipt.rejection.is_some());
        self.repeated += u64::from(receipt.is_id_reused() || (receipt.repeated && !may_be_own));
        self.id_reused += u64::from(receipt.is_id_reused());
    }

    pub(crate) fn rows(&self) -> u64 {
        self.applied + self.rejected
    }

    pub(crate) fn json(&self) -> Value {
        let Self { applied, rejected, repeated, id_reused, .. } = *self;
        let mut json = json!({ "rows": self.rows(), "applied": applied, "rejected": rejected, "repeated": repeated });
        if id_reused > 0 {
            json["id_reused"] = id_reused.into();
        }
        json
    }

    pub(crate) fn text(&self, took: Duration) -> String {
        let Self { applied, rejected, repeated, id_reused, .. } = *self;
        let rows = counted(self.rows(), "row");
        let mut text = format!("{rows} in {took:.2?}: {applied} applied, {rejected} rejected");
        if repeated > id_reused {
            text += &format!("; {} of those in an earlier run", repeated - id_reused);
        }
        if id_reused > 0 {
            text += &format!("; {id_reused} with an id that belongs to a different update");
        }
        text
    }
}
