//! Three replica processes on this machine, in a temporary directory.

use std::fs::{self, File};
use std::net::{Ipv4Addr, TcpListener};
use std::path::PathBuf;
use std::process::Stdio;

use lockstep_client::Client;
use lockstep_server::Plan;
use tempfile::TempDir;
use tokio::process::{Child, Command};

use crate::commands::init;
use crate::failure::Failure;
use crate::render::text::{shell_word, table};

const SITES: [&str; 3] = ["sf", "ny", "ldn"];
/// The simulated delay between replicas. It is long enough that each racing update is stamped
/// before the other arrives.
const DELAY: &str = "100ms";

pub(super) struct LocalCluster {
    replicas: Vec<Replica>,
    root: TempDir,
}

struct Replica {
    name: &'static str,
    endpoint: String,
    page: String,
    config: PathBuf,
    log: PathBuf,
    process: Child,
}

impl LocalCluster {
    pub(super) fn start() -> Result<Self, Failure> {
        let is_free = |port: &u16| {
            (0..3).all(|step| TcpListener::bind((Ipv4Addr::LOCALHOST, port + step)).is_ok())
        };
        let ports = (7100..30_000).step_by(100).filter(is_free);
        let sites: Vec<_> = SITES.into_iter().zip(ports).collect();
        let planned =
            sites.iter().map(|(name, port)| init::replica(&format!("{name}=127.0.0.1:{port}")));
        let plan = Plan::new(planned.collect::<Result<Vec<_>, _>>().map_err(Failure::Usage)?)?;
        let root = tempfile::Builder::new().prefix("lockstep-demo-").tempdir()?;

        let mut replicas = Vec::new();
        for ((name, port), config) in sites.into_iter().zip(plan.write(root.path())?) {
            fs::write(
                &config,
                format!("simulated_delay = \"{DELAY}\"\n\n{}", fs::read_to_string(&config)?),
            )?;
            let log = config.with_file_name("serve.log");
            let mut command = Command::new(std::env::current_exe()?);
            // A `LOCKSTEP_` variable that is meant for a real replica could point the demo at that
            // replica's data.
            command.env_clear().arg("serve").arg("--config").arg(&config);
            command
                .stdin(Stdio::null())
                .stdout(Stdio::null())
                .stderr(File::create(&log)?)
                .kill_on_drop(true);
            let (endpoint, page) =
                (format!("127.0.0.1:{port}"), format!("http://127.0.0.1:{}/", port + 2));
            replicas.push(Replica { name, endpoint, page, config, log, process: command.spawn()? });
        }
        Ok(Self { replicas, root })
    }

    pub(super) fn clients(&self) -> Result<Vec<Client>, Failure> {
        self.replicas.iter().map(|replica| Ok(Client::new([&replica.endpoint])?)).collect()
    }

    /// Waits until a replica exits, which should not happen, and returns a failure with that
    /// replica's log.
    pub(super) async fn first_exit(&mut self) -> Failure {
        let exits = self.replicas.iter_mut().map(|replica| Box::pin(replica.process.wait()));
        let (_, at, _) = futures::future::select_all(exits).await;
        let Replica { name, log, .. } = &self.replicas[at];
        Failure::Unavailable(format!(
            "{name} has stopped:\n{}",
            fs::read_to_string(log).unwrap_or_default()
        ))
    }

    pub(super) fn introduction(&self) -> String {
        let rows = self.replicas.iter().map(|Replica { name, endpoint, page, process, .. }| {
            vec![
                format!("  {name}"),
                endpoint.clone(),
                format!("process {}", process.id().unwrap_or_default()),
                format!("web page {page}"),
            ]
        });
        format!(
            "Three replicas, with {DELAY} of simulated distance between them and their logs in {}:\n{}\n",
            self.root.path().display(),
            table(rows, &[])
        )
    }

    pub(super) fn usage_hints(&self, account: &str) -> String {
        let program = shell_word(&std::env::args().next().unwrap_or_default());
        let (first, last) = (&self.replicas[0], &self.replicas[self.replicas.len() - 1]);
        let (here, there) = (&first.endpoint, &last.endpoint);
        format!(
            "\nThe replicas stay up until Ctrl-C, which also removes their data. Watch them at {page}\n\
             In another terminal, try:\n  \
             {program} --endpoint {here} withdraw {account} 20\n  \
             {program} --endpoint {there} log\n\
             Stop {name} with `kill {pid}` and see updates wait. Bring it back with:\n  \
             {program} serve --config {config}",
            page = first.page,
            name = last.name,
            pid = last.process.id().unwrap_or_default(),
            config = shell_word(&last.config.to_string_lossy()),
        )
    }

    pub(super) async fn stop(mut self) {
        for replica in &mut self.replicas {
            let _ = replica.process.kill().await;
        }
    }
}
