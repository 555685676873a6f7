//! The operator as a child process, and what it uses.

use std::fs::{self, File};
use std::io::Write;
use std::net::TcpStream;
use std::process::Command;
use std::time::Duration;

use durablestore_e2e::{Background, cluster_file, eventually};

use crate::requests::Requests;

const ADDRESS: &str = "127.0.0.1:8080";
/// The unit of the times in `/proc/PID/stat`.
const TICK: Duration = Duration::from_millis(10);
const LOG_LINES_SHOWN: usize = 20;

/// The process is killed when this is dropped.
pub struct Operator(Background);

pub struct Memory {
    now_mib: f64,
    pub peak_mib: f64,
}

impl Operator {
    /// Starts the operator with the chart's role, and waits until it leads.
    pub fn start(program: &str) -> Self {
        // Some container runtimes start a process with this soft limit on open files.
        let child = Command::new("prlimit")
            .args(["--nofile=1024:", program, "run", "--default-image=localhost/durablestore:mock"])
            .args(["--listen", ADDRESS])
            .env("KUBECONFIG", cluster_file("operator"))
            .stdout(File::create(cluster_file("operator.log")).unwrap())
            .spawn();
        let operator = Self(Background(child.unwrap()));
        eventually("the operator to lead", || match operator.count("leader ") {
            0 => Err(()),
            _ => Ok(()),
        });
        operator
    }

    pub fn ready_stores(&self) -> usize {
        self.count("store_ready{")
    }

    /// How many stores this process has passed over.
    pub fn reconciled_stores(&self) -> usize {
        self.count("reconciles_total{")
    }

    pub fn requests(&self) -> Requests {
        Requests::parse(&self.metrics())
    }

    pub fn memory(&self) -> Memory {
        let status = self.read_proc("status");
        let [now_mib, peak_mib] = ["VmRSS:", "VmHWM:"].map(|field| {
            let value = status.lines().find_map(|it| it.strip_prefix(field)?.strip_suffix("kB"));
            value.expect("the operator runs").trim().parse::<f64>().unwrap() / 1024.0
        });
        Memory { now_mib, peak_mib }
    }

    pub fn cpu_time(&self) -> Duration {
        let stat = self.read_proc("stat");
        // `utime` and `stime` are the 12th and the 13th field after the program's name.
        let times = stat.rsplit(") ").next().unwrap().split(' ').skip(11).take(2);
        times.map(|ticks| TICK * ticks.parse::<u32>().unwrap()).sum()
    }

    /// Counts the series that start with `durablestore_operator_` and then `series`, and are not 0.
    fn count(&self, series: &str) -> usize {
        let start = format!("durablestore_operator_{series}");
        self.metrics().lines().filter(|it| it.starts_with(&start) && !it.ends_with(" 0")).count()
    }

    fn metrics(&self) -> String {
        eventually("the operator's metrics", || {
            let mut socket = TcpStream::connect(ADDRESS)?;
            socket.write_all(b"GET /metrics HTTP/1.0\r\n\r\n")?;
            std::io::read_to_string(socket)
        })
    }

    fn read_proc(&self, file: &str) -> String {
        fs::read_to_string(format!("/proc/{}/{file}", self.0.0.id())).unwrap()
    }
}

impl Drop for Operator {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let log = fs::read_to_string(cluster_file("operator.log")).unwrap_or_default();
            let earlier = log.lines().count().saturating_sub(LOG_LINES_SHOWN);
            log.lines().skip(earlier).for_each(|line| eprintln!("{line}"));
        }
    }
}

impl std::fmt::Display for Memory {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(out, "{:.1} MiB, and {:.1} MiB at its peak", self.now_mib, self.peak_mib)
    }
}
