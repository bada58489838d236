//! The `diagram` command: a range of the log as an SVG picture.

use std::pin::pin;

use clap::Args;
use futures::TryStreamExt;
use lockstep_client::{Client, Consistency};
use lockstep_diagram::{Diagram, Fate};

use crate::failure::Failure;
use crate::fetch;
use crate::output::Output;
use crate::render::update;

const DEFAULT_ENTRIES: u64 = 20;
const MAX_ENTRIES: u64 = 2000;

#[derive(Args)]
pub(crate) struct Command {
    /// The first index to draw [default: 20 entries before the last]
    #[arg(long, value_name = "INDEX", value_parser = clap::value_parser!(u64).range(1..))]
    from: Option<u64>,
    /// The last index to draw [default: the last that is applied, or 20 entries from the first]
    #[arg(long, value_name = "INDEX")]
    to: Option<u64>,
}

impl Command {
    pub(super) async fn run(self, client: &Client, output: Output) -> Result<(), Failure> {
        let status = client.status().await?;
        let to = self.to.or(self.from.map(|from| from.saturating_add(DEFAULT_ENTRIES - 1)));
        let last = to.unwrap_or(u64::MAX).min(status.applied);
        let first = self.from.unwrap_or(last.saturating_sub(DEFAULT_ENTRIES) + 1);
        match last.checked_sub(first) {
            None => {
                return Err(Failure::Usage(format!(
                    "there is nothing to draw there; the log has {} entries",
                    status.applied
                )));
            }
            Some(MAX_ENTRIES..) => {
                return Err(Failure::Usage(format!("a diagram has at most {MAX_ENTRIES} entries")));
            }
            Some(_) => {}
        }
        let mut diagram = Diagram::new(status.members);
        let mut entries =
            pin!(fetch::entries(client, first..=last, Consistency::AfterIndex(last)).await?);
        while let Some(next) = entries.try_next().await? {
            let fate = if next.rejection.is_none() { Fate::Applied } else { Fate::Rejected };
            let words = update::description(next.update.as_ref());
            diagram.add((next.lamport, &next.origin), &next.vector, fate(next.index), words);
        }
        output.line(diagram.to_svg())
    }
}
