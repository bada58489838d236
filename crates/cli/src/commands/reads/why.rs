//! The `why` command: whether one update could have been a cause of another.

use clap::Args;
use lockstep_client::{Client, EntryKey, Invalid};

use crate::failure::Failure;
use crate::options::{Freshness, suggest_stale};
use crate::output::Output;
use crate::render::comparison;

#[derive(Args)]
pub(crate) struct Why {
    /// An index, or an update's id
    #[arg(value_name = "A")]
    first: String,
    /// The same
    #[arg(value_name = "B")]
    second: String,
    /// Take both for ids, even if they are numbers
    #[arg(long)]
    ids: bool,
    #[command(flatten)]
    freshness: Freshness,
}

impl Why {
    pub(super) async fn run(self, client: &Client, output: Output) -> Result<(), Failure> {
        let (first, second) = (self.key(&self.first)?, self.key(&self.second)?);
        let found = client
            .compare(first, second, self.freshness.consistency())
            .await
            .map_err(suggest_stale)?;
        let (json, text) = comparison::json_and_text(&found);
        output.either(json, text)
    }

    fn key(&self, word: &str) -> Result<EntryKey, Invalid> {
        let index = word.parse().ok().filter(|_| !self.ids && !word.starts_with('+'));
        index.map_or_else(|| word.parse().map(EntryKey::Id), |index| Ok(EntryKey::Index(index)))
    }
}
