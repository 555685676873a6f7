//! Real client libraries at their default settings, working through the Service.
//!
//! The programs are in `engine/tests/clients/load`. Each takes the store's URI in `REDIS_URL` and a prefix
//! for its keys as its argument, does the tasks that [`tally`] lists, and stops when its input is closed.

mod tally;

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Command, Stdio};
use std::sync::{Arc, Mutex};
use std::thread::{self, JoinHandle};

use tempfile::NamedTempFile;

use tally::{COUNTERS, STREAMS, Tally, Verdict, WAITER};

use crate::{Background, Store, eventually};

const CLIENTS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../engine/tests/clients");
const GO_PROGRAM: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/bin/load");

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Library {
    RedisPy,
    /// `redis.from_url` gives a client that never retries, unlike `redis.Redis`.
    RedisPyFromUrl,
    GoRedis,
    Ioredis,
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

impl Library {
    pub const ALL: [Self; 4] = [Self::RedisPy, Self::RedisPyFromUrl, Self::GoRedis, Self::Ioredis];
    /// The libraries that reconnect by themselves, so that none of their commands may fail.
    pub const RECONNECTING: [Self; 3] = [Self::RedisPy, Self::GoRedis, Self::Ioredis];

    fn name(self) -> &'static str {
        match self {
            Self::RedisPy => "redis-py",
            Self::RedisPyFromUrl => "redis-py-from-url",
            Self::GoRedis => "go-redis",
            Self::Ioredis => "ioredis",
        }
    }

    fn command(self) -> Command {
        let python = format!("{CLIENTS}/.venv/bin/python");
        let (program, arguments) = match self {
            Self::RedisPy => (&*python, &["load/redis_py_load.py"][..]),
            Self::RedisPyFromUrl => (&*python, &["load/redis_py_load.py", "--from-url"][..]),
            Self::GoRedis => (GO_PROGRAM, &[][..]),
            Self::Ioredis => ("node", &["load/ioredis.mjs"][..]),
        };
        let mut command = Command::new(program);
        command.args(arguments).arg(self.name()).current_dir(CLIENTS);
        command
    }
}

impl Load {
    /// Returns once every task is at work.
    #[track_caller]
    pub fn start(store: &Store, libraries: &[Library]) -> Self {
        store.connect("orders");
        let (uri, authority) = (store.uri("orders"), NamedTempFile::new().unwrap());
        if uri.starts_with("rediss://") {
            std::fs::write(&authority, store.secret("ca.crt")).unwrap();
        }
        let start = |&library| Program::start(library, &uri, authority.path());
        let programs = libraries.iter().map(start).collect();
        let mut load = Self { programs, released: 0, _authority: authority };
        load.wait_for_replies(store);
        load
    }

    /// Wakes the blocked `BLPOP`s, and waits until every task of every program has been served again.
    #[track_caller]
    pub fn wait_for_replies(&mut self, store: &Store) {
        self.released += 1;
        let mut connection = store.connect("orders");
        for program in &mut self.programs {
            let gate = format!("{}:{WAITER}", program.library.name());
            let tasks = COUNTERS.map(|(task, _)| task).into_iter().chain(STREAMS);
            let mut goals: Vec<_> = tasks.map(|task| (task, program.replies(task) + 20)).collect();
            goals.push((WAITER, self.released as usize));
            redis::cmd("RPUSH").arg(gate).arg(self.released).exec(&mut connection).unwrap();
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
    fn finish(self, store: &Store) -> Vec<(Library, Verdict)> {
        let finish = |mut program: Program| {
            program.stop();
            let (library, tally) = (program.library, program.tally.lock().unwrap());
            let stored = |task: &str| store.ask(&format!("GETDEL {}:{task}", library.name()));
            let verdict = tally.verdict(self.released, stored);
            println!("{}: {verdict}", library.name());
            (library, verdict)
        };
        self.programs.into_iter().map(finish).collect()
    }

    /// Fails on a lost or repeated write, and on a failed command of a library that reconnects by itself.
    #[track_caller]
    pub fn verify(self, store: &Store) {
        for (library, verdict) in self.finish(store) {
            assert_eq!((verdict.lost, verdict.twice), (0, 0), "{library:?}: {verdict}");
            assert!(
                verdict.failed == 0 || library == Library::RedisPyFromUrl,
                "{library:?}: {verdict}"
            );
        }
    }
}

impl Program {
    fn start(library: Library, uri: &str, authority: &Path) -> Self {
        let mut command = library.command();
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
