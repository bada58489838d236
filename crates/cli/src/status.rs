use clap::Args;
use lockstep_client::{Client, Peer, Status};
use serde_json::{Value, json};

use crate::failure::Failure;
use crate::output::{Output, table};

#[derive(Args)]
pub(crate) struct Command {
    /// Exit with status 3 unless the replica is ready for updates
    #[arg(long)]
    ready: bool,
}

impl Command {
    pub(crate) async fn run(self, client: &Client, output: Output) -> Result<(), Failure> {
        let status = client.status().await?;
        let shown = output.either(json(&status), text(&status));
        if self.ready && !status.ready {
            return Err(Failure::Unavailable(format!("{} is not ready", status.name)));
        }
        shown
    }
}

fn json(status: &Status) -> Value {
    let peer = |Peer { name, address, problem, .. }: &Peer| json!({ "name": name, "address": address, "connected": problem.is_none(), "problem": problem });
    json!({
        "name": status.name,
        "cluster": status.cluster,
        "version": status.version,
        "role": status.role.as_str(),
        "ready": status.ready,
        "problem": status.problem,
        "applied": status.applied,
        "latest": status.latest,
        "digest": status.digest,
        "epoch": status.epoch,
        "members": status.members,
        "waiting_for": status.waiting_for,
        "queued_batches": status.queued_batches,
        "peers": status.peers.iter().map(peer).collect::<Value>(),
    })
}

fn text(status: &Status) -> String {
    let awaited =
        if status.waiting_for.is_empty() { "nobody".into() } else { status.waiting_for.join(", ") };
    let mut rows = vec![
        vec!["name".into(), status.name.clone()],
        vec!["role".into(), status.role.as_str().into()],
        vec![
            "ready".into(),
            match &status.problem {
                _ if status.ready => "yes".into(),
                Some(problem) => format!("no: {problem}"),
                None => "no".into(),
            },
        ],
        vec!["applied".into(), status.applied.to_string()],
        vec!["digest".into(), status.digest.clone()],
        vec!["epoch".into(), status.epoch.to_string()],
        vec!["members".into(), status.members.join(", ")],
        vec!["waiting for".into(), awaited],
        vec!["queued batches".into(), status.queued_batches.to_string()],
    ];
    for Peer { name, address, problem, .. } in &status.peers {
        rows.push(vec![
            format!("link to {name}"),
            format!("{address}, {}", problem.as_deref().unwrap_or("up")),
        ]);
    }
    table(rows, &[])
}
