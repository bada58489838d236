//! The manual's recipes, run as they are written.

use std::path::Path;
use std::process::Command;

use crate::harness::{Cluster, Exit};

const PAGE: &str = include_str!("../../docs/recipes.md");

/// Runs each command of a recipe's blocks on a new ledger, and gives how many there were. A comment after a command
/// is a part of what it must print.
fn follow(recipe: &str) -> Result<usize, String> {
    let cluster = Cluster::start(&["sf"]);
    let blocks = recipe.split("```sh\n").skip(1).filter_map(|rest| rest.split("```").next());
    let lines = Vec::from_iter(blocks.flat_map(str::lines));
    for line in &lines {
        let mut shell = Command::new("/bin/sh");
        shell.env_clear().env("PATH", Path::new(env!("CARGO_BIN_EXE_lockstep")).parent().unwrap());
        let line_with_patience = line.replacen("lockstep ", "lockstep --timeout 60s ", 1);
        let exit = Exit::of(
            shell
                .env("LOCKSTEP_ENDPOINT", &cluster["sf"].endpoint)
                .args(["-c", &line_with_patience]),
        );
        let comment = line.split_once(" # ").map_or("", |(_, comment)| comment);
        let is_right = match comment.strip_prefix("rejected: ") {
            Some(message) => exit.code == 1 && exit.stderr.contains(message),
            None => exit.code == 0 && exit.stdout.contains(comment),
        };
        if !is_right {
            return Err(format!("{line}\n{exit:#?}"));
        }
    }
    Ok(lines.len())
}

#[test]
fn each_recipe_does_what_it_says() {
    let counts = Vec::from_iter(PAGE.split("\n## ").skip(1).map(|recipe| follow(recipe).unwrap()));
    assert!(counts.len() == 3 && counts.iter().all(|&commands| commands > 10), "{counts:?}");
}

#[test]
fn a_recipe_that_says_something_else_is_caught() {
    for comment in ["rejected: applied", "open b"] {
        assert!(
            follow(&format!("```sh\nlockstep open a --currency USD # {comment}\n```")).is_err()
        );
    }
}
