//! The commands that keep a cluster's keys and its access list. They work on files alone.

use std::path::PathBuf;
use std::time::Duration;

use clap::{Args, Subcommand};
use lockstep_server::{ClientRole, Folders, Grantee};
use serde_json::{Value, json};

use crate::failure::Failure;
use crate::output::{Output, note};
use crate::parse::times::positive_duration;
use crate::render::text::{shell_word, table};

const COPY_ADVICE: &str =
    "Copy each node's and client's folder to its host. Nodes reload by themselves.";

#[derive(Args)]
pub(crate) struct Dir {
    /// The directory that `init` has filled
    dir: PathBuf,
}

#[derive(Args)]
pub(crate) struct IssueOptions {
    #[command(flatten)]
    dir: Dir,
    /// How long new certificates last [default: 2years]
    #[arg(long, value_name = "DURATION", value_parser = positive_duration)]
    valid_for: Option<Duration>,
}

impl Dir {
    fn folders(&self) -> Folders {
        Folders::new(&self.dir)
    }
}

impl IssueOptions {
    fn folders(&self) -> Folders {
        self.dir.folders().with_lifetime(self.valid_for)
    }
}

#[derive(Subcommand)]
pub(crate) enum Tls {
    /// Make the files that `init --tls` does, for a cluster that was set up without
    SetUp(IssueOptions),
    /// Give each node and client a new key and certificate
    Renew(IssueOptions),
    /// Make a new CA, which is trusted beside the old. Go on with `renew`
    AddCa(Dir),
    /// Trust only the newest CA
    RetireCa(Dir),
}

impl Tls {
    pub(super) fn run(self) -> Result<(), Failure> {
        let next = match self {
            Self::SetUp(issue) => {
                explain_admin_profile(&issue.folders().set_up()?);
                note(
                    "Turn on [tls] in each node's file, copy the folders, and restart every node.",
                );
                return Ok(());
            }
            Self::Renew(issue) => issue.folders().renew().map(|()| ""),
            Self::AddCa(dir) => dir.folders().add_ca().map(|()| " Then run `lockstep tls renew`."),
            Self::RetireCa(dir) => dir.folders().retire_old_cas().map(|()| ""),
        };
        note(format_args!("{COPY_ADVICE}{}", next?));
        Ok(())
    }
}

#[derive(Subcommand)]
pub(crate) enum Access {
    /// List the clients
    List(Dir),
    /// Add a client, and write its profile
    Grant {
        #[command(flatten)]
        issue: IssueOptions,
        name: String,
        /// read, write or admin. Each includes those before it
        #[arg(long)]
        role: ClientRole,
        /// Give it a bearer token instead of a certificate
        #[arg(long, conflicts_with = "valid_for")]
        token: bool,
    },
    /// Remove a client
    Revoke {
        #[command(flatten)]
        dir: Dir,
        name: String,
    },
}

impl Access {
    pub(super) fn run(self, output: Output) -> Result<(), Failure> {
        let advise_copy = || note("This takes effect once each node's access.toml is on its host.");
        match self {
            Self::List(dir) => list(&dir.folders().grantees()?, output),
            Self::Grant { issue, name, role, token } => {
                let grantee = issue.folders().grant(&name, role, token)?;
                advise_copy();
                output.either(json(&grantee), grantee.profile.display())
            }
            Self::Revoke { dir, name } => {
                Ok(dir.folders().revoke(&name).map(|()| advise_copy())?)
            }
        }
    }
}

/// Prints how to use the profile of `admin`, the first client.
pub(super) fn explain_admin_profile(admin: &Grantee) {
    let profile = std::path::absolute(&admin.profile).unwrap_or(admin.profile.clone());
    let profile = shell_word(&profile.to_string_lossy());
    note("The folder `authority` has the CA's key; keep it off the nodes. To act as admin:");
    note(format_args!("export LOCKSTEP_PROFILE={profile}"));
}

fn list(grantees: &[Grantee], output: Output) -> Result<(), Failure> {
    if output.is_json {
        return grantees.iter().try_for_each(|grantee| output.line(json(grantee)));
    }
    let row = |it: &Grantee| vec![it.name.clone(), it.role.to_string(), credential(it).into()];
    let heading = ["NAME", "ROLE", "CREDENTIAL"].map(String::from).to_vec();
    output.line(table([heading].into_iter().chain(grantees.iter().map(row)), &[]))
}

fn json(grantee: &Grantee) -> Value {
    json!({
        "name": grantee.name,
        "role": grantee.role.to_string(),
        "credential": credential(grantee),
        "profile": grantee.profile.to_string_lossy(),
    })
}

fn credential(grantee: &Grantee) -> &'static str {
    if grantee.has_token { "token" } else { "certificate" }
}
