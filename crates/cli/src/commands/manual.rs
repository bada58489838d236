//! Man pages and shell completions, made from the commands' own help.

use std::path::PathBuf;

use clap::Subcommand;
use clap_complete::Shell;

use crate::failure::Failure;
use crate::output::Output;

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Print the completions for a shell
    Completions { shell: Shell },
    /// Write a man page for each command into a directory
    ManPages { dir: PathBuf },
}

impl Command {
    /// `root` describes the whole command line.
    pub(super) fn run(self, mut root: clap::Command, output: Output) -> Result<(), Failure> {
        match self {
            Self::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut root, "lockstep", &mut script);
                output.verbatim(&script)
            }
            Self::ManPages { dir } => std::fs::create_dir_all(&dir)
                .and_then(|()| clap_mangen::generate_to(root, &dir))
                .map_err(|error| {
                    Failure::Usage(format!("cannot write to {}: {error}", dir.display()))
                }),
        }
    }
}
