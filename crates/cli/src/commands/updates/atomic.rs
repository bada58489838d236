//! The `atomic` command, whose arguments are command lines themselves.

use std::error::Error;

use clap::{Args, Subcommand};
use lockstep_client::{GroupStep, Invalid, Operation};

use crate::failure::Failure;
use crate::options::{PaymentOptions, UpdateOptions};

#[derive(Args)]
pub(crate) struct Atomic {
    /// Each is a command in quotes, such as "transfer alice bob 5". It may have --force, but no
    /// --id, --memo, --date or --tag of its own
    #[arg(value_name = "STEP", required = true)]
    steps: Vec<String>,
    #[command(flatten)]
    options: PaymentOptions,
}

impl Atomic {
    /// `parse` gives the operation of each step's command.
    pub(super) fn parse<C: Subcommand>(
        self,
        parse: impl Fn(C) -> Result<(Operation, UpdateOptions), Invalid>,
    ) -> Result<(Operation, UpdateOptions), Failure> {
        let group = UpdateOptions::from(self.options);
        let step = |line: &str| {
            let (operation, own) = parse(read(line)?)?;
            Ok::<_, Box<dyn Error>>(
                GroupStep::from(operation).with_force(own.force_of_step(&group)?)?,
            )
        };
        let steps = self.steps.iter().zip(1..).map(|(line, number)| {
            step(line).map_err(|error| Failure::Usage(format!("step {number}: {error}")))
        });
        Ok((Operation::atomic(steps.collect::<Result<Vec<_>, _>>()?)?, group))
    }
}

/// Reads one step, whose words are quoted as in a shell.
fn read<C: Subcommand>(line: &str) -> Result<C, String> {
    // A shell would drop the rest of the line at a word that begins with #, and with it perhaps a leg.
    let with_end = shlex::split(&format!("{} end", line.replace('\n', " ")));
    let words =
        shlex::split(line).filter(|words| with_end.is_some_and(|all| all.len() == words.len() + 1));
    let words =
        words.ok_or("a quote is not closed, or a word that begins with # is not in quotes")?;
    let kind = words.first().ok_or("it is empty")?;
    if !C::has_subcommand(kind) {
        return Err(format!("{kind:?} is not a command that can be a step"));
    }
    if words.len() == 1 {
        return Err(format!("write each step as one argument, in quotes: \"{kind} ...\""));
    }
    let commands = C::augment_subcommands(clap::Command::new("lockstep")).no_binary_name(true);
    let command = commands
        .disable_help_flag(true)
        .try_get_matches_from(words)
        .and_then(|it| C::from_arg_matches(&it));
    command.map_err(|error| {
        let text = error.render().to_string();
        text.trim_start_matches("error: ")
            .split("\n\n")
            .next()
            .unwrap_or_default()
            .trim_end()
            .into()
    })
}
