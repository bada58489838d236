use lockstep_clock::Vector;

use crate::RunId;

/// A peer reports on every tick. One that misses this many is taken to be away.
const SILENT_TICKS: u32 = 10;

/// What a replica knows of a peer's current run.
#[derive(Debug, Default)]
pub(crate) struct Peer {
    pub(crate) run: Option<RunId>,
    /// What it last reported holding.
    pub(crate) held: Vector,
    /// Its latest round, if it has reported.
    pub(crate) round: Option<u64>,
    /// This replica's latest round that it has answered while running.
    pub(crate) answered: u64,
    pub(crate) is_owed_report: bool,
    pub(crate) is_running: bool,
    pub(crate) silent_ticks: u32,
}

impl Peer {
    pub(crate) fn is_present(&self) -> bool {
        self.round.is_some() && self.silent_ticks < SILENT_TICKS
    }
}
