//! Upgrades as real client libraries see them, through a stand-in for the Service.

use super::*;
use crate::harness::Program;
use crate::real_clients::{CLIENTS, install_load_programs};
use crate::replication::wait_for_info;
use durablestore_e2e::{Background, Library, Load, LoadTarget, parameter};
use std::process::Command;

const GO_PROGRAMS: &str = "../../../e2e/bin/";
const FLAGS: [&str; 2] = ["--requirepass", "secret"];

#[test]
fn no_library_fails_a_command_or_misses_a_message_in_an_upgrade() {
    let programs = vec![Program::Engine; 1 + parameter("UPGRADES", 1)];
    let (store, load) = upgrade_through(&programs, &Library::ALL);
    for (library, verdict) in load.verify(&store) {
        assert_eq!(verdict.missed_messages, 0, "{library:?}");
    }
}

#[test]
fn bullmq_runs_each_job_once_across_upgrades() {
    let (store, load) = upgrade_through(&[Program::Engine; 3], &[Library::BullMq]);
    load.verify(&store);
}

#[test]
fn redis_py_subscribers_of_a_silent_channel_move_with_no_error() {
    let mut store = start(Program::Engine);
    let mut python = Command::new(format!("{CLIENTS}/.venv/bin/python"));
    python.args(["redis_py_listeners.py", &store.client_uri()]).current_dir(CLIENTS);
    let mut listeners = Background(python.spawn().unwrap());
    let mut wait_for_listeners = |store: &SoleStore| {
        wait_until("both have subscribed", || {
            assert_eq!(listeners.0.try_wait().unwrap(), None);
            store.primary.client().call("PUBSUB NUMSUB silent") == "['silent' :2]"
        })
    };
    wait_for_listeners(&store);
    // The second time, they first come back to the instance that they were asked to leave.
    for lag in [0, 1200] {
        store.service_lag = std::time::Duration::from_millis(lag);
        store.upgrade_to(Program::Engine);
        wait_for_listeners(&store);
    }
    store.primary.client().expect("PUBLISH silent heard => :2");
    assert!(listeners.0.wait().unwrap().success());
}

#[test]
fn go_redis_applies_a_pipeline_once_that_stays_blocked_through_a_handover_and_a_drain() {
    build_go_program("./blocked");
    let [a, b] = start_store_with(0, &["--shutdown-timeout", "60"]);
    let service = Service::start(&a);
    let mut go = Command::new(format!("{CLIENTS}/{GO_PROGRAMS}blocked"));
    let mut go = Background(go.arg(format!("127.0.0.1:{}", service.port)).spawn().unwrap());
    wait_for_info(&a.server, "blocked_clients", "1");
    let mut idle = a.client();
    idle.expect("GET n => '1'");
    hand_over(&a, &b);
    service.select(&b);
    a.obey(Order::Drain);
    assert_eq!(idle.try_read(), None);
    b.client().expect("RPUSH q x => :1");
    assert!(go.0.wait().unwrap().success());
    b.client().expect("GET n => '1'\nLLEN q => :0");
}

#[test]
#[ignore = "it needs the last release's engine in RELEASE_ENGINE"]
fn libraries_that_retry_fail_nothing_in_an_upgrade_from_the_last_release_and_back() {
    let programs = [Program::Release, Program::Engine, Program::Release];
    let libraries = [&Library::RECONNECTING[..], &[Library::Lettuce, Library::BullMq]].concat();
    let (store, load) = upgrade_through(&programs, &libraries);
    load.verify(&store);
}

impl LoadTarget for SoleStore {
    fn client_uri(&self) -> String {
        format!("redis://default:secret@127.0.0.1:{}", self.service.port)
    }
}

/// Starts a store on the first program, and upgrades it to each of the others under load.
fn upgrade_through(programs: &[Program], libraries: &[Library]) -> (SoleStore, Load) {
    let mut store = start(programs[0]);
    let mut load = Load::start(&store, libraries);
    for &program in &programs[1..] {
        store.upgrade_to(program);
        load.wait_for_replies(&store);
    }
    (store, load)
}

/// Also installs the other client programs.
fn build_go_program(package: &str) {
    let build = format!("./install && flock install go build -o {GO_PROGRAMS} {package}");
    let status = Command::new("sh").args(["-c", &build]).current_dir(CLIENTS).status();
    assert!(status.unwrap().success());
}

fn start(program: Program) -> SoleStore {
    install_load_programs();
    SoleStore::start(program, &FLAGS)
}
