//! How the engine answers a request, or refuses it.

use lockstep_replica::{Status, TooMuchWork, Version};
use tokio::sync::oneshot;

/// Why the engine gave no answer.
#[derive(Clone, Debug)]
pub(crate) enum Refusal {
    Full,
    Stopped,
    NotAMember(String),
    TooMuchWork(TooMuchWork),
    NeedsVersion(Version),
    /// It has the names of the members that are short of disk.
    DiskFull(Vec<String>),
}

impl Refusal {
    pub(super) fn not_a_member(name: &str, status: &Status) -> Self {
        Self::NotAMember(match &status.hindrance {
            Some(hindrance) => format!("{name} cannot serve this: {hindrance}"),
            None => format!("{name} was left out for a while"),
        })
    }
}

/// The names of the members that are short of disk.
pub(crate) fn short_of_disk(status: &Status) -> Vec<String> {
    status.short_of_disk.iter().map(|&id| status.charter.name(id)).collect()
}

/// The engine's end of the channel for one answer.
pub(super) type Reply<T> = oneshot::Sender<Result<T, Refusal>>;

/// An answer that is yet to come.
pub(crate) struct FutureAnswer<T>(pub(super) oneshot::Receiver<Result<T, Refusal>>);

impl<T> FutureAnswer<T> {
    pub(crate) async fn get(self) -> Result<T, Refusal> {
        self.0.await.unwrap_or(Err(Refusal::Stopped))
    }
}
