//! A server process, and what the kernel knows of its time and its memory.

use crate::client::Client;
use crate::setup::Setup;
use std::fs;
use std::io::Read;
use std::net::TcpListener;
use std::process::{Child, Command, Stdio};
use std::thread::sleep;
use std::time::{Duration, Instant};
use tempfile::TempDir;

const START_TIMEOUT: Duration = Duration::from_secs(600);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Program {
    Engine,
    Redis,
    Valkey,
}

impl Program {
    pub const ALL: [Self; 3] = [Self::Engine, Self::Redis, Self::Valkey];

    /// Six turns go through every order, so that no program always runs after the same other one.
    pub fn in_turn(turn: usize) -> [Self; 3] {
        let mut programs = Self::ALL;
        programs.rotate_left(turn % 3);
        if turn % 6 >= 3 {
            programs.reverse();
        }
        programs
    }
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Disk {
    Native,
    /// Each sync takes 2 ms more.
    Slowed,
}

/// The process is killed when this value is dropped.
pub struct Server {
    pub port: u16,
    process: Child,
    command: Command,
    dir: TempDir,
}

impl Server {
    /// Starts a server with `appendonly yes`, and no automatic saves or rewrites. `core` pins it to a CPU.
    pub fn start(setup: &Setup, program: Program, core: Option<u32>, flags: &[&str]) -> Self {
        Self::start_on(Disk::Native, setup, program, core, flags)
    }

    pub fn start_on(
        disk: Disk,
        setup: &Setup,
        program: Program,
        core: Option<u32>,
        flags: &[&str],
    ) -> Self {
        let path = match program {
            Program::Engine => setup.engine.as_os_str(),
            Program::Redis => "redis-server".as_ref(),
            Program::Valkey => "valkey-server".as_ref(),
        };
        let port = free_port();
        let (mut command, dir) = (pinned(core, path), TempDir::new().unwrap());
        if disk == Disk::Slowed {
            let library = std::env::current_exe().unwrap().with_file_name("libslow_disk.so");
            assert!(library.exists(), "{} has not been built", library.display());
            command.env("LD_PRELOAD", library);
        }
        command.args(["--bind", "127.0.0.1", "--port", &port.to_string(), "--dir"]).arg(dir.path());
        command.args(["--save", "", "--appendonly", "yes", "--auto-aof-rewrite-percentage", "0"]);
        command.args(["--appendfsync", "everysec"]).args(flags).stdout(Stdio::null());
        let server = Self { port, process: command.spawn().unwrap(), command, dir };
        server.wait_until_loaded();
        server
    }

    pub fn client(&self) -> Client {
        Client::connect(self.port).unwrap()
    }

    /// Kills all the servers, then starts one at a time. Returns the mean seconds from a start until the
    /// server answers with all its keys.
    pub fn restart_all(servers: &mut [Self], downtime: Duration) -> f64 {
        let keys: Vec<_> = servers.iter().map(|server| server.client().call("DBSIZE")).collect();
        // Flush the old processes' dirty pages now, so that the restart is not charged for them.
        assert!(Command::new("sync").status().unwrap().success());
        // Put every file in the page cache. Otherwise only the large files would be read from disk.
        servers.iter().for_each(Self::read_files);
        servers.iter_mut().for_each(Self::kill);
        sleep(downtime);
        let mut seconds = 0.0;
        for (server, keys) in servers.iter_mut().zip(keys) {
            let started = Instant::now();
            server.process = server.command.spawn().unwrap();
            server.wait_until_loaded();
            seconds += started.elapsed().as_secs_f64();
            assert_eq!(server.client().call("DBSIZE"), keys);
        }
        seconds / servers.len() as f64
    }

    /// Runs `BGREWRITEAOF` to its end, and returns the seconds that it took.
    pub fn rewrite(&self, mut meanwhile: impl FnMut()) -> f64 {
        let (mut client, started) = (self.client(), Instant::now());
        client.call("BGREWRITEAOF");
        while client.info("persistence", "aof_rewrite_in_progress") == "1" {
            meanwhile();
            sleep(Duration::from_millis(20));
        }
        assert_eq!(client.info("persistence", "aof_last_bgrewrite_status"), "ok");
        started.elapsed().as_secs_f64()
    }

    /// The user and system time of all the server's threads.
    pub fn cpu_seconds(&self) -> f64 {
        let mut client = self.client();
        ["used_cpu_user", "used_cpu_sys"]
            .map(|field| client.info("cpu", field).parse::<f64>().unwrap())
            .iter()
            .sum()
    }

    /// The bytes that the server and its children have resident, with shared pages counted once.
    pub fn memory(&self) -> f64 {
        let pid = self.process.id();
        let children = fs::read_to_string(format!("/proc/{pid}/task/{pid}/children")).unwrap();
        let share = |pid: &str| -> Option<f64> {
            let summary = fs::read_to_string(format!("/proc/{pid}/smaps_rollup")).ok()?;
            summary
                .lines()
                .find_map(|line| line.strip_prefix("Pss:"))?
                .split_whitespace()
                .next()?
                .parse()
                .ok()
        };
        // A child may have ended meanwhile.
        1024.0
            * (share(&pid.to_string()).unwrap()
                + children.split_whitespace().filter_map(share).sum::<f64>())
    }

    fn read_files(&self) {
        let mut buffer = vec![0; 1 << 20];
        for file in fs::read_dir(self.dir.path().join("appendonlydir")).unwrap() {
            // Redis may still be removing an old file.
            if let Ok(mut file) = fs::File::open(file.unwrap().path()) {
                while file.read(&mut buffer).unwrap() > 0 {}
            }
        }
    }

    fn wait_until_loaded(&self) {
        let started = Instant::now();
        while Client::connect(self.port)
            .and_then(|mut client| client.try_call::<String>("PING"))
            .is_err()
        {
            assert!(started.elapsed() < START_TIMEOUT, "the server has not started");
            sleep(Duration::from_millis(5));
        }
    }

    fn kill(&mut self) {
        self.process.kill().unwrap();
        self.process.wait().unwrap();
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.kill();
    }
}

pub fn free_port() -> u16 {
    TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port()
}

pub fn pinned(core: Option<u32>, program: impl AsRef<std::ffi::OsStr>) -> Command {
    let Some(core) = core else { return Command::new(program) };
    let mut command = Command::new("taskset");
    command.args(["--cpu-list", &core.to_string()]).arg(program);
    command
}
