//! The `demo` command: it races two updates on real replicas, and shows what each replica did.

mod cluster;
mod narration;
mod race;

use clap::Args;

use self::cluster::LocalCluster;
use self::race::Race;
use crate::failure::Failure;
use crate::options::Connection;
use crate::output::Output;
use crate::signals::stop_signal;

#[derive(Args)]
pub(crate) struct Demo {
    /// Leave the replicas running afterwards, until Ctrl-C
    #[arg(long)]
    keep: bool,
    /// Start no replicas, and write the story's account into these running ones
    #[arg(long, value_name = "HOST:PORT,...", value_delimiter = ',', conflicts_with = "keep")]
    on: Vec<String>,
}

impl Demo {
    pub(super) async fn run(self, connection: &Connection, output: Output) -> Result<(), Failure> {
        if !self.on.is_empty() {
            let clients = self.on.chunks(1).map(|endpoint| connection.client_for(endpoint));
            return narration::print(&Race::run(clients.collect::<Result<_, _>>()?).await?, output);
        }
        let stop = stop_signal()?;
        let mut cluster = LocalCluster::start()?;
        let mut is_printed = false;
        let show = async {
            output.line(cluster.introduction())?;
            let clients = cluster.clients()?;
            let race = tokio::select! {
                race = Race::run(clients) => race?,
                failure = cluster.first_exit() => return Err(failure),
            };
            narration::print(&race, output)?;
            is_printed = true;
            if self.keep {
                output.line(cluster.usage_hints(&race.account))?;
                std::future::pending::<()>().await;
            }
            Ok(())
        };
        let shown = tokio::select! {
            shown = show => Some(shown),
            () = stop => None,
        };
        cluster.stop().await;
        shown.unwrap_or(if is_printed {
            Ok(())
        } else {
            Err(Failure::Unavailable("interrupted".into()))
        })
    }
}
