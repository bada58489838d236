//! Running the `lockstep` binary, and checking how it ended.

use std::path::Path;
use std::process::{Command, Output};

use serde_json::Value;

/// The binary under test, with an empty environment.
pub(crate) fn lockstep() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_lockstep"));
    command.env_clear();
    command
}

/// The binary of release 0.1.0, which `.ci/release` builds.
pub(crate) fn released() -> Command {
    let path = std::env::var_os("RELEASED_BINARY").expect("RELEASED_BINARY names release 0.1.0");
    let mut command = Command::new(path);
    command.env_clear();
    command
}

/// Puts the data that a release has written in format `version` into `folder`.
pub(crate) fn unpack_fixture(version: u32, folder: &Path) {
    let file =
        format!("{}/../../tests/fixtures/format-{version}.tar.gz", env!("CARGO_MANIFEST_DIR"));
    Exit::of(Command::new("tar").args(["-xzf", &file, "-C"]).arg(folder)).ok();
}

/// How a command ended.
#[derive(Debug)]
pub(crate) struct Exit {
    pub(crate) code: i32,
    pub(crate) stdout: String,
    pub(crate) stderr: String,
}

impl Exit {
    pub(crate) fn of(command: &mut Command) -> Self {
        command.output().unwrap().into()
    }

    #[track_caller]
    pub(crate) fn ok(self) -> String {
        assert_eq!(self.code, 0, "{self:#?}");
        self.stdout
    }

    #[track_caller]
    pub(crate) fn json(self) -> Value {
        serde_json::from_str(&self.ok()).unwrap()
    }

    #[track_caller]
    pub(crate) fn lines(self) -> Vec<Value> {
        self.ok().lines().map(|line| serde_json::from_str(line).unwrap()).collect()
    }

    #[track_caller]
    pub(crate) fn fails(self, code: i32, saying: &str) -> Self {
        assert!(
            self.code == code && self.stderr.contains(saying),
            "wanted {code} and {saying:?}: {self:#?}"
        );
        self
    }
}

impl From<Output> for Exit {
    fn from(output: Output) -> Self {
        Self {
            code: output.status.code().unwrap_or(-1),
            stdout: String::from_utf8(output.stdout).unwrap(),
            stderr: String::from_utf8(output.stderr).unwrap(),
        }
    }
}
