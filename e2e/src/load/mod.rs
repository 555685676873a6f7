//! Real client libraries at their default settings, working through the Service.
//!
//! The programs are in `engine/tests/clients/load`. Each takes the store's URI in `REDIS_URL` and a prefix
//! for its keys as its argument, does the tasks that [`tally`] lists, and stops when its input is closed.
//! With `REDIS_CLUSTER` set, it uses its library's cluster client, and the URI is the seed.

mod library;
mod tally;

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};

use redis::Connection;
use tempfile::NamedTempFile;

pub use library::Library;
pub use tally::Verdict;
use tally::{Tally, WAITER};

use crate::client::{self, ask_owner};
use crate::{Background, Cluster, Store, eventually};

/// What the programs connect to.
pub trait LoadTarget {
    fn client_uri(&self) -> String;

    /// The certificate that a `rediss://` URI is checked against.
    fn authority(&self) -> String {
        String::new()
    }

    /// Whether the URI leads to a cluster of shards, which only [`Library::CLUSTERED`] can use.
    fn is_cluster(&self) -> bool {
        false
    }

    /// The address of the DNS server that the programs must use, if they are given names of Services.
    fn name_server(&self) -> Option<String> {
        None
    }
}

impl LoadTarget for Store<'_> {
    fn client_uri(&self) -> String {
        self.uri("orders")
    }

    fn authority(&self) -> String {
        self.secret("ca.crt")
    }
}

impl LoadTarget for Cluster<'_> {
    fn client_uri(&self) -> String {
        self.secret("uri")
    }

    fn authority(&self) -> String {
        self.secret("ca.crt")
    }

    fn is_cluster(&self) -> bool {
        true
    }

    fn name_server(&self) -> Option<String> {
        crate::api::get("kube-system", "service/kube-dns")["spec"]["clusterIP"]
            .as_str()
            .map(String::from)
    }
}

pub struct Load {
    programs: Vec<Program>,
    released: u64,
    _authority: NamedTempFile,
}

struct Program {
    library: Library,
    child: Background,
    tally: Arc<Mutex<Tally>>,
    reader: Option<JoinHandle<()>>,
}

impl Load {
    /// Returns once every task is at work.
    #[track_caller]
    pub fn start(store: &impl LoadTarget, libraries: &[Library]) -> Self {
        connect(store);
        let (uri, authority) = (store.client_uri(), NamedTempFile::new().unwrap());
        if uri.starts_with("rediss://") {
            std::fs::write(&authority, store.authority()).unwrap();
        }
        let start = |&library| Program::start(library, store, authority.path());
        let programs = libraries.iter().map(start).collect();
        let mut load = Self { programs, released: 0, _authority: authority };
        load.wait_for_replies(store);
        load
    }

    /// Wakes the blocked `BLPOP`s, and waits until every task of every program has been served again.
    #[track_caller]
    pub fn wait_for_replies(&mut self, store: &impl LoadTarget) {
        self.released += 1;
        let goals_of = |program: &Program| {
            let gate = format!("{}:{WAITER}", program.library.name());
            let tasks = program.library.tasks(store.is_cluster()).into_iter();
            let mut goals: Vec<_> = tasks.map(|task| (task, program.replies(task) + 20)).collect();
            if program.library.has_waiter() {
                goals.push((WAITER, self.released as usize));
                ask_owner::<()>(&store.client_uri(), &format!("RPUSH {gate} {}", self.released));
            }
            goals
        };
        let goals: Vec<_> = self.programs.iter().map(goals_of).collect();
        for (program, goals) in self.programs.iter_mut().zip(goals) {
            eventually(program.library.name(), || {
                assert_eq!(
                    program.child.0.try_wait().unwrap(),
                    None,
                    "{:?} ended",
                    program.library
                );
                goals.iter().find(|(task, goal)| program.replies(task) < *goal).map_or(Ok(()), Err)
            });
        }
    }

    /// Stops the programs, prints what each went through, and removes their keys.
    pub fn finish(self, store: &impl LoadTarget) -> Vec<(Library, Verdict)> {
        let finish = |mut program: Program| {
            program.stop();
            let (library, tally) = (program.library, program.tally.lock().unwrap());
            let stored = |task: &str| {
                let command = format!("GETDEL {}:{task}", library.name());
                ask_owner::<Option<u64>>(&store.client_uri(), &command).unwrap_or(0)
            };
            let verdict =
                tally.verdict(if library.has_waiter() { self.released } else { 0 }, stored);
            println!("{}: {verdict}", library.name());
            (library, verdict)
        };
        self.programs.into_iter().map(finish).collect()
    }

    /// Fails on a failed command, and on a lost or repeated write.
    #[track_caller]
    pub fn verify(self, store: &impl LoadTarget) -> Vec<(Library, Verdict)> {
        let verdicts = self.finish(store);
        for (library, verdict) in &verdicts {
            let faults = (verdict.failed, verdict.lost, verdict.twice);
            assert_eq!(faults, (0, 0, 0), "{library:?}: {verdict}");
        }
        verdicts
    }
}

fn connect(store: &impl LoadTarget) -> Connection {
    let uri = store.client_uri();
    eventually("the Service to answer", || client::connect(&uri))
}

/// Runs the command in a mount namespace of its own, where it has the `resolv.conf` of a pod.
fn with_name_server(command: &Command, address: &str) -> Command {
    let script = r#"file=$(mktemp) && printf 'nameserver %s\nsearch cluster.local\noptions ndots:5\n' "$0" >"$file" &&
        mount --bind "$file" /etc/resolv.conf && rm "$file" && exec "$@""#;
    let mut wrapped = Command::new("unshare");
    wrapped.args(["--mount", "sh", "-c", script, address]);
    wrapped.arg(command.get_program()).args(command.get_args());
    wrapped.current_dir(command.get_current_dir().expect("each program has a folder"));
    wrapped
}

impl Program {
    fn start(library: Library, store: &impl LoadTarget, authority: &Path) -> Self {
        let (mut command, uri) = (library.command(), store.client_uri());
        if let Some(address) = store.name_server() {
            command = with_name_server(&command, &address);
        }
        command.envs(store.is_cluster().then_some(("REDIS_CLUSTER", "yes")));
        command.env("SSL_CERT_FILE", authority).env("NODE_EXTRA_CA_CERTS", authority);
        command.env("REDIS_URL", uri).stdin(Stdio::piped()).stdout(Stdio::piped());
        let mut child = command.spawn().expect("`make e2e-programs` has built it");
        let lines = BufReader::new(child.stdout.take().expect("it is piped")).lines();
        let tally = Arc::<Mutex<Tally>>::default();
        let noted = tally.clone();
        let reader = thread::spawn(move || {
            lines.for_each(|line| noted.lock().unwrap().note(&line.unwrap()))
        });
        Self { library, child: Background(child), tally, reader: Some(reader) }
    }

    fn replies(&self, task: &str) -> usize {
        self.tally.lock().unwrap().numbers(task).count()
    }

    fn stop(&mut self) {
        drop(self.child.0.stdin.take());
        let status =
            eventually("a client to stop", || self.child.0.try_wait().unwrap().ok_or(self.library));
        assert!(status.success(), "{:?}: {status}", self.library);
        self.reader.take().expect("it is stopped once").join().unwrap();
    }
}
