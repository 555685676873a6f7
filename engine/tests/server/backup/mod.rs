//! The engine's backup tools, mostly with a local folder as the bucket, and seals.

pub mod archive;
mod catching_up;
mod clocks;
mod cluster;
mod copies;
mod identity;
mod proxy;
mod retention;
mod s3;
mod sealing;
mod stores;
mod undo;
mod vendors;

use crate::harness::{Program, Server, wait_until};
use crate::persistence::AOF;
use serde_json::Value;
use std::path::{Path, PathBuf};
use std::process::{Command, Output};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use tempfile::TempDir;

struct Bucket(TempDir);

impl Bucket {
    fn new() -> Self {
        Self(TempDir::new().unwrap())
    }

    fn url(&self) -> String {
        format!("file://{}", self.0.path().display())
    }

    fn path(&self, key: &str) -> PathBuf {
        self.0.path().join("default").join(key)
    }

    fn keys(&self, folder: &str) -> Vec<String> {
        names_in(&self.path(folder))
    }

    /// Takes a backup, and returns its record.
    #[track_caller]
    fn back_up(&self, server: &Server, name: &str, flags: &[&str]) -> Value {
        let port = server.port.to_string();
        result(tool(&["backup", "--to", &self.url(), "--port", &port, "--name", name]).args(flags))
    }

    fn restore(&self, dir: &Path, flags: &[&str]) -> Command {
        let mut command = tool(&["restore", "--from", &self.url()]);
        command.arg("--dir").arg(dir).args(flags);
        command
    }

    /// Restores into a new folder, and starts an engine on it.
    #[track_caller]
    fn restored(&self, flags: &[&str]) -> Server {
        Server::start_on(Program::Engine, AOF, |dir| drop(result(&mut self.restore(dir, flags))))
    }

    /// Checks that a restore fails with this cause, and leaves no data.
    #[track_caller]
    fn assert_refuses(&self, flags: &[&str], cause: &str) {
        let dir = TempDir::new().unwrap();
        assert_fails(&mut self.restore(dir.path(), flags), cause);
        assert_eq!(names_in(dir.path()), [""; 0]);
    }
}

pub fn tool(arguments: &[&str]) -> Command {
    tool_of(Program::Engine, arguments)
}

pub fn tool_of(program: Program, arguments: &[&str]) -> Command {
    let mut command = Command::new(program.path());
    command.args(arguments).env_remove("REDISCLI_AUTH");
    command
}

#[track_caller]
pub fn result(command: &mut Command) -> Value {
    let Output { status, stdout, stderr } = command.output().unwrap();
    assert!(status.success(), "{}", String::from_utf8_lossy(&stderr));
    serde_json::from_slice(&stdout).unwrap()
}

#[track_caller]
fn assert_fails(command: &mut Command, cause: &str) {
    let Output { status, stderr, .. } = command.output().unwrap();
    let said = String::from_utf8_lossy(&stderr);
    assert!(!status.success() && said.contains(cause), "{status}: {said}");
}

fn names_in(dir: &Path) -> Vec<String> {
    let entries = std::fs::read_dir(dir).into_iter().flatten();
    let mut names: Vec<_> =
        entries.map(|it| it.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

pub fn copy_folder(from: &Path, to: &Path) {
    assert!(Command::new("cp").arg("-rT").args([from, to]).status().unwrap().success());
}

fn flip_a_byte(path: &Path) {
    let mut bytes = std::fs::read(path).unwrap();
    let place = bytes.len() * 3 / 4;
    bytes[place] ^= 1;
    std::fs::write(path, bytes).unwrap();
}

/// Runs `work` while a client adds the keys `k1`, `k2`, … and asks for one rewrite after another.
fn under_writes_and_rewrites<T>(server: &Server, work: impl FnOnce() -> T) -> T {
    struct Stop<'a>(&'a AtomicBool);
    impl Drop for Stop<'_> {
        fn drop(&mut self) {
            self.0.store(true, Relaxed);
        }
    }
    let is_done = AtomicBool::new(false);
    std::thread::scope(|scope| {
        let _stop = Stop(&is_done);
        scope.spawn(|| {
            let mut client = server.client();
            for index in (1..).take_while(|_| !is_done.load(Relaxed)) {
                client.expect(&format!("SET k{index} v => OK"));
                if index % 100 == 0 {
                    client.call("BGREWRITEAOF");
                }
            }
        });
        wait_until("there are writes", || server.client().call("DBSIZE").integer() > 300);
        work()
    })
}

/// Checks that the server has exactly the keys that [`under_writes_and_rewrites`] had added when the backup
/// was taken.
#[track_caller]
fn assert_is_at(server: &Server, record: &Value) {
    let count = record["keys"].as_i64().unwrap();
    let mut client = server.client();
    assert_eq!(client.call("DBSIZE").integer(), count);
    let found = client.pipeline((1..=count).map(|index| format!("EXISTS k{index}")));
    assert!(count > 300 && found.iter().all(|reply| reply.integer() == 1));
}
