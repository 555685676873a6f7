//! Client libraries and job queues, unmodified. Their programs are in `tests/clients/`.

use crate::harness::{Program, Server, WAIT_TIMEOUT};
use std::process::Command;

pub const CLIENTS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/clients");
const FLAGS: [&str; 4] = ["--requirepass", "secret", "--appendonly", "yes"];

/// Readies the programs that `durablestore_e2e::Load` starts.
pub fn install_load_programs() {
    let build = ["-c", "./install && flock install go build -o ../../../e2e/bin/ ./load"];
    assert!(Command::new("sh").args(build).current_dir(CLIENTS).status().unwrap().success());
}

/// Runs `program PORT argument`, which checks its own results and ends by printing `done`.
fn run(program: &str, server: &Server, argument: &str) {
    let script = format!(
        "./install && timeout {} {program} {} {argument}",
        5 * WAIT_TIMEOUT.as_secs(),
        server.port
    );
    let output = Command::new("sh").args(["-c", &script]).current_dir(CLIENTS).output().unwrap();
    let [out, err] = [&output.stdout, &output.stderr].map(|text| String::from_utf8_lossy(text));
    assert!(
        output.status.success() && out.ends_with("done\n"),
        "{script}: {}\n{out}\n{err}",
        output.status
    );
}

fn jobs_survive_a_kill(program: &str) {
    let server = Server::start(&FLAGS);
    run(program, &server, "begin");
    run(program, &server.restart_as(Program::Engine, &FLAGS), "finish");
}

#[test]
fn redis_py_works_in_both_protocols_and_caches_on_the_client() {
    ["2", "3"]
        .iter()
        .for_each(|protocol| run(".venv/bin/python redis_py.py", &Server::start(&FLAGS), protocol));
}

#[test]
fn go_redis_works() {
    run("go run go_redis.go", &Server::start(&FLAGS), "");
}

#[test]
fn ioredis_works() {
    run("node ioredis.mjs", &Server::start(&FLAGS), "");
}

#[test]
fn bullmq_jobs_survive_a_kill() {
    jobs_survive_a_kill("node bullmq.mjs");
}

#[test]
fn rq_jobs_survive_a_kill() {
    jobs_survive_a_kill(".venv/bin/python rq_queue.py");
}
