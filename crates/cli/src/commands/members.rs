//! Listing and changing the cluster's nodes.

use std::path::{Path, PathBuf};
use std::time::SystemTime;

use clap::{ArgGroup, Args, Subcommand};
use lockstep_client::{Membership, Node, Role};
use lockstep_server::{Folders, NodeConfig, Plan, Site, Transport};
use serde_json::json;

use super::init;
use crate::failure::Failure;
use crate::options::{Connection, RecoveryOptions};
use crate::output::{Output, note};
use crate::parse::times::earliest;
use crate::render::text::table;

#[derive(Subcommand)]
pub(crate) enum Command {
    /// List the nodes, as the first that answers knows them
    List,
    /// Found a new cluster whose nodes have found_on_request. It leaves any other as it is
    Found {
        /// Do nothing after this time, in case the command is run again much later
        #[arg(long, value_name = "TIME", value_parser = earliest)]
        before: Option<SystemTime>,
    },
    /// Add a node to the running cluster, and write its configuration file
    Add(Box<Add>),
    /// Remove nodes, running or not
    Remove {
        #[arg(required = true, value_name = "NAME")]
        names: Vec<String>,
    },
    /// After a majority is lost for good, make one stopped replica the whole cluster
    Reset {
        #[command(flatten)]
        config: RecoveryOptions,
        /// Consent to losing any confirmed update that this replica does not have
        #[arg(long)]
        force: bool,
    },
}

#[derive(Args)]
#[command(group = ArgGroup::new("node").required(true))]
pub(crate) struct Add {
    /// Where to make a folder for it. With TLS, the directory that has the CA
    dir: PathBuf,
    /// A replica. It serves clients on PORT, peers on PORT+1, and the console and metrics on PORT+2
    #[arg(long, group = "node", value_name = "NAME=HOST:PORT", value_parser = init::replica)]
    replica: Option<Site>,
    /// A node that votes on who the members are, and holds no ledger
    #[arg(long, group = "node", value_name = "NAME=HOST:PORT", value_parser = init::witness)]
    witness: Option<Site>,
    /// Where it keeps its data [default: DIR/NAME/data]
    #[arg(long, value_name = "PATH")]
    data_dir: Option<PathBuf>,
}

impl Command {
    pub(super) async fn run(self, connection: &Connection, output: Output) -> Result<(), Failure> {
        match self {
            Self::List => list(&connection.client()?.members().await?, output),
            Self::Found { before: Some(time) } if time <= SystemTime::now() => {
                note("The time of --before has passed, so nothing was done.");
                Ok(())
            }
            Self::Found { .. } => {
                list(&connection.client()?.found().await.map_err(unknown_outcome)?, output)
            }
            Self::Add(arguments) => add(connection, *arguments, output).await,
            Self::Remove { names } => list(
                &connection.client()?.remove_members(&names).await.map_err(unknown_outcome)?,
                output,
            ),
            Self::Reset { force: false, .. } => Err(Failure::Usage(
                "a reset gives up every other node, and any confirmed update that only they have. \
                 Stop them for good, and add --force"
                    .into(),
            )),
            Self::Reset { config, force: true } => {
                let status = lockstep_server::reset(&config.load()?)?;
                let (applied, digest) = (status.applied, status.digest.to_string());
                output.either(
                    json!({ "applied": applied, "digest": digest, "epoch": status.charter.epoch().get() }),
                    format_args!("This replica is now the whole cluster, with {applied} entries. Start it, and add new nodes."),
                )
            }
        }
    }
}

async fn add(connection: &Connection, arguments: Add, output: Output) -> Result<(), Failure> {
    let Add { dir, replica, witness, data_dir } = arguments;
    let site = replica.or(witness).ok_or(Failure::Usage("no node was given".into()))?;
    let (client, has_tls) = (connection.client()?, connection.credentials()?.is_some());
    if site.vacancy(&dir).is_err() {
        let path = earlier_file(&client.members().await?, &site, &dir, data_dir.as_deref())?;
        // The earlier attempt may have failed after it wrote the file and before it made the keys.
        if has_tls && !path.with_file_name("node.pem").exists() {
            make_keys(&site, &dir)?;
        }
        note(format_args!("{} was added before:", site.name));
        return init::print_serve_command(&site, &path, output);
    }
    let membership = match site.is_witness {
        true => client.add_witness(&site.name, &site.peer.to_string()).await,
        false => client.add_replica(&site.name, &site.peer.to_string()).await,
    };
    let Membership { cluster, nodes, failover, min_copies, ack_window, read_lease, .. } =
        membership.map_err(|error| {
            let may_be_lost = error.reason() == Some("CANNOT_CHANGE_NOW");
            unknown_outcome(error)
                .advise_if(may_be_lost, "If a member is lost for good, remove it first.")
        })?;
    let entry = |node: Node| {
        Ok(NodeConfig::new(node.id, node.name, node.address.parse()?, node.role == Role::Witness))
    };
    let nodes =
        nodes.into_iter().map(entry).collect::<Result<_, _>>().map_err(Failure::Unavailable)?;
    let written = Plan::joining(cluster, nodes, site.clone())
        .and_then(|plan| {
            // If a cluster without TLS has a node on another address than loopback, its operator
            // has already accepted `insecure`.
            let plain = if plan.is_local() { Transport::Loopback } else { Transport::Insecure };
            let plan = plan.with_transport(if has_tls { Transport::Tls } else { plain });
            let plan = plan.with_data_dir(data_dir).with_distance(ack_window, read_lease)?;
            plan.with_failover(failover, min_copies)?.write(&dir)
        })
        .map_err(|error| {
            Failure::Unavailable(format!(
                "{} is added, but {error}\nRun the command again to get its file.",
                site.name
            ))
        })?;
    if has_tls {
        make_keys(&site, &dir)?;
    }
    note(format_args!(
        "{} is added, and takes its place once it is started and has caught up:",
        site.name
    ));
    written.iter().try_for_each(|path| init::print_serve_command(&site, path, output))
}

/// Finds the configuration file that an earlier attempt at the same command wrote.
fn earlier_file(
    membership: &Membership,
    site: &Site,
    dir: &Path,
    data_dir: Option<&Path>,
) -> Result<PathBuf, Failure> {
    let address = site.peer.to_string();
    let node = membership.nodes.iter().find(|it| it.name == site.name && it.address == address);
    node.and_then(|node| site.file_in(dir, (&membership.cluster, node.id), data_dir)).ok_or_else(
        || {
            let folder = dir.join(&site.name);
            Failure::Usage(format!(
                "{} is for another node, or has other settings; move that folder away first",
                folder.display()
            ))
        },
    )
}

fn make_keys(site: &Site, dir: &Path) -> Result<(), Failure> {
    let folders = Folders::new(dir);
    if !folders.has_authority() {
        note(format_args!("note: {} has no CA, so supply the files under [tls]", dir.display()));
        return Ok(());
    }
    folders.equip_node(&dir.join(&site.name)).map_err(|error| {
        let advice = "Mend that, and run the command again.";
        Failure::Unavailable(format!("{} is added, but {error}\n{advice}", site.name))
    })
}

pub(super) fn unknown_outcome(error: lockstep_client::Error) -> Failure {
    Failure::from(error).advise(|| "The change may still be made. Running it again is safe.".into())
}

fn list(membership: &Membership, output: Output) -> Result<(), Failure> {
    let mut rows = vec![
        ["NAME", "ID", "ROLE", "VOTES", "PEER ADDRESS", "RELEASE", "LINK"]
            .map(String::from)
            .to_vec(),
    ];
    for Node { name, id, address, role, votes, problem, version, .. } in &membership.nodes {
        let role = role.as_str();
        if output.is_json {
            output.line(json!({
                "name": name, "id": id, "role": role, "votes": votes, "address": address,
                "problem": problem, "epoch": membership.epoch, "version": version,
            }))?;
        }
        let (votes, link) = (if *votes { "yes" } else { "no" }, problem.as_deref().unwrap_or("up"));
        let release = version.as_deref().unwrap_or("unknown");
        rows.push(
            [name, &id.to_string(), role, votes, address, release, link].map(String::from).to_vec(),
        );
    }
    output.unless_json(table(rows, &[1]))
}
