//! An engine with no I/O threads and no listeners. Its log and its snapshot worker run only when the
//! test steps them.

use durablestore_base::resp::{Limits, Requests, write_command};
use durablestore_config::{Config, Setting, split_args};
use durablestore_data::keyspace::Digest;
use durablestore_node::exec::{command_table, run_batch};
use durablestore_node::session::{Output, Session, SessionId};
use durablestore_node::state::{Engine, Phase, Store, persistence};
use durablestore_node::tasks::persistence::IoThreads;
use durablestore_node::tasks::replication::{self, load_membership};
use durablestore_storage::aof::{LoadError, NextStep};
use durablestore_storage::disk::{Image, SimulatedDisk};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::runtime::Runtime;

pub const DIR: &str = "/data";
pub const ALWAYS: &str = "appendonly yes appendfsync always";
pub const EVERYSEC: &str = "appendonly yes appendfsync everysec";
pub const NO_LOG: &str = "appendonly no";

const TASK_TIMEOUT: Duration = Duration::from_secs(120);
pub const POLL_INTERVAL: Duration = Duration::from_micros(500);

pub struct Node {
    pub engine: Arc<Engine>,
    pub disk: SimulatedDisk,
    pub now: Duration,
    io_threads: IoThreads,
    session: SessionId,
}

/// The replies to some commands, held as a connection would hold them.
pub struct Replies(Output);

impl Node {
    /// `settings` are names and values in turn. A comma in a value stands for a space.
    pub fn start(disk: SimulatedDisk, settings: &str) -> Result<Self, LoadError> {
        let mut config = Config::default();
        config.dir = DIR.into();
        Setting::find("save").unwrap().set(&mut config, "").unwrap();
        for pair in settings.split(' ').collect::<Vec<_>>().chunks(2) {
            Setting::find(pair[0]).unwrap().set(&mut config, &pair[1].replace(',', " ")).unwrap();
        }
        let mut store = Store::new(config.clone(), command_table());
        if let Some(membership) = load_membership(&disk, &config, store.server.process.run_id())? {
            store.server.replication.join(membership);
        }
        let engine = Engine::new(store, Arc::new(disk.clone()));
        let io_threads = IoThreads::load(&engine)?;
        let session = {
            let (server, mut session) = (&mut engine.lock().server, Session::default());
            server.set_phase(Phase::Serving);
            session.become_default(&server.users);
            server.sessions.add(session).0
        };
        Ok(Self { engine, disk, now: Duration::ZERO, io_threads, session })
    }

    pub fn on(image: Image, settings: &str) -> Result<Self, LoadError> {
        Self::start(SimulatedDisk::new(image), settings)
    }

    pub fn empty(settings: &str) -> Self {
        Self::on(empty_image(), settings).unwrap()
    }

    /// Runs commands, which `;` separates. Their effects are queued for the writer.
    pub fn send(&mut self, commands: &str) -> Replies {
        let (mut requests, mut output) = (Requests::default(), Output::default());
        requests.receive().extend(encode(commands));
        requests.parse(Limits { max_bulk_len: usize::MAX, authenticated: true }).unwrap();
        run_batch(&mut self.engine.lock(), self.session, &mut requests, &mut output);
        assert!(requests.front().is_none(), "{commands} did not run to its end");
        Replies(output)
    }

    /// The replies on one line, once the commit point lets them go.
    pub fn receive(&self, Replies(output): &mut Replies) -> Option<String> {
        let is_held = output.release(&self.engine.commit.progress()).is_some();
        (!is_held)
            .then(|| String::from_utf8_lossy(&output.copy_released()).trim().replace("\r\n", " "))
    }

    /// Sends commands and steps the log, but no job, until they are answered.
    #[track_caller]
    pub fn call(&mut self, commands: &str) -> String {
        let mut replies = self.send(commands);
        self.run_log();
        self.receive(&mut replies).expect("the log has nothing left to do")
    }

    pub fn info(&mut self, field: &str) -> String {
        let mut replies = self.send("INFO persistence");
        let text = self.receive(&mut replies).unwrap();
        let value = text.split(' ').find_map(|line| line.strip_prefix(field)?.strip_prefix(':'));
        value.unwrap_or_else(|| panic!("INFO has no {field}")).into()
    }

    pub fn digest(&self) -> Digest {
        self.engine.lock().keyspace.digest()
    }

    pub fn step_writer(&mut self) -> NextStep {
        self.io_threads.writer.step(&|| self.now)
    }

    pub fn step_syncer(&mut self) -> bool {
        self.io_threads.syncer.step(&|| self.now)
    }

    pub fn step_worker(&mut self) -> bool {
        self.io_threads.worker.step(&self.engine)
    }

    /// Starts the jobs that would be due after this long.
    pub fn tick(&mut self, after: Duration) {
        persistence::tick(&mut self.engine.lock(), Instant::now() + after);
    }

    /// Returns when the writer wants to run again.
    pub fn run_log(&mut self) -> NextStep {
        loop {
            let next = self.step_writer();
            if !self.step_syncer() && next != NextStep::Now {
                return next;
            }
        }
    }

    /// Lets a second pass, and everything run that can.
    pub fn settle(&mut self) {
        self.now += Duration::from_secs(1);
        self.run_log();
        while self.step_worker() {
            self.run_log();
        }
    }

    /// Takes up the role that the settings or the volume give, and starts the tasks of replication.
    pub fn start_replication(&self, runtime: &Runtime) {
        let _entered = runtime.enter();
        replication::start(&self.engine, &mut self.engine.lock());
    }

    /// Runs a task that waits for the log or for the snapshot worker, and steps those until it ends.
    pub fn run_task<T: Send + 'static>(
        &mut self,
        runtime: &Runtime,
        task: impl Future<Output = T> + Send + 'static,
    ) -> T {
        let (task, started) = (runtime.spawn(task), Instant::now());
        while !task.is_finished() {
            assert!(started.elapsed() < TASK_TIMEOUT, "the task does not end");
            self.settle();
            std::thread::sleep(POLL_INTERVAL);
        }
        runtime.block_on(task).unwrap()
    }

    /// An engine that starts on what a power cut could leave of this one's disk.
    pub fn after_power_cut(&self, seed: u64) -> Self {
        let image = self.disk.image().after_power_cut(&mut fastrand::Rng::with_seed(seed));
        Self::on(image, ALWAYS).unwrap()
    }

    /// The names of its files that end in `suffix`.
    pub fn files(&self, suffix: &str) -> Vec<String> {
        let image = self.disk.image();
        let names = image.files().map(|(path, _)| path.file_name().unwrap().to_string_lossy());
        names.filter(|name| name.ends_with(suffix)).map(String::from).collect()
    }
}

pub fn empty_image() -> Image {
    Image::empty(Path::new(DIR))
}

pub fn path(name: &str) -> PathBuf {
    Path::new(DIR).join(name)
}

pub fn read(image: &Image, wanted: &Path) -> Vec<u8> {
    image.files().find(|(path, _)| *path == wanted).expect("the file exists").1.to_vec()
}

/// Commands, which `;` separates, as a client sends them and as Redis logs them.
pub fn encode(commands: &str) -> Vec<u8> {
    let mut bytes = Vec::new();
    for command in commands.split(';') {
        write_command(&mut bytes, split_args(command.as_bytes()).unwrap().iter());
    }
    bytes
}
