//! Reading the whole log again, so that damage is repaired while the peers still have good copies.

use std::sync::Arc;

use lockstep_store::{Disk, Error, Log, Position, Scan};

use crate::NodeId;
use crate::format::files::salt;

/// One pass over the log, up to where the log ended when the pass began.
pub(crate) struct Scrub(Option<(Scan, Position)>);

impl Scrub {
    pub(crate) fn new(disk: &Arc<dyn Disk>, node: NodeId, log: &Log) -> Result<Self, Error> {
        Ok(Self(Some((Scan::new(disk.clone(), salt(node), Position::default())?, log.end()))))
    }

    pub(crate) fn is_done(&self) -> bool {
        self.0.is_none()
    }

    pub(crate) fn bytes_left(&self) -> u64 {
        self.0.as_ref().map_or(0, |(scan, end)| end.get().saturating_sub(scan.position().get()))
    }

    /// Checks about `bytes` more.
    pub(crate) fn go_on(&mut self, bytes: u64) -> Result<(), Error> {
        let Some((scan, end)) = &mut self.0 else {
            return Ok(());
        };
        let pause_at = scan.position().get().saturating_add(bytes);
        while scan.position().get() < pause_at.min(end.get()) {
            if scan.next_frame()?.is_none() {
                scan.check_end(*end)?;
            }
        }
        self.0.take_if(|(scan, end)| scan.position() >= *end);
        Ok(())
    }
}
