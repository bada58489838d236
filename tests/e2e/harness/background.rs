//! Client commands that run in the background.

use std::fs::{self, File};
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use tempfile::TempDir;

use super::command::Exit;
use super::wait::eventually;

/// A client command that runs while the test goes on, and is killed if it outlasts the test.
pub(crate) struct Background {
    process: Child,
    output: TempDir,
}

impl Background {
    pub(crate) fn start(command: &mut Command) -> Self {
        let output = TempDir::new().unwrap();
        let [stdout, stderr] =
            ["out", "err"].map(|name| File::create(output.path().join(name)).unwrap());
        Self {
            process: command.stdin(Stdio::null()).stdout(stdout).stderr(stderr).spawn().unwrap(),
            output,
        }
    }

    pub(crate) fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.process), signal).unwrap();
    }

    pub(crate) fn open_files(&self) -> impl Iterator<Item = PathBuf> {
        let handles = fs::read_dir(format!("/proc/{}/fd", self.process.id())).unwrap();
        handles.filter_map(|handle| fs::read_link(handle.ok()?.path()).ok())
    }

    /// The first `count` lines of its output, once they are there.
    #[track_caller]
    pub(crate) fn lines(&self, count: usize) -> Vec<Value> {
        eventually(&format!("{count} lines are printed"), || {
            self.read("out").matches('\n').count() >= count
        });
        self.read("out")
            .lines()
            .take(count)
            .map(|line| serde_json::from_str(line).unwrap())
            .collect()
    }

    /// Waits until it has written `text` to standard error.
    #[track_caller]
    pub(crate) fn await_note(&self, text: &str) {
        eventually(&format!("it says {text:?}"), || self.read("err").contains(text));
    }

    #[track_caller]
    pub(crate) fn exit(&mut self) -> Exit {
        eventually("the command ends", || self.process.try_wait().unwrap().is_some());
        let code = self.process.wait().unwrap().code().unwrap_or(-1);
        Exit { code, stdout: self.read("out"), stderr: self.read("err") }
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.output.path().join(name)).unwrap()
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}
