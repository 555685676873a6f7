//! What the engine loads when it starts, and what it refuses.

use super::contents::{assert_holds, contents, fill};
use super::{AOF, NO_LOG, jobs};
use crate::harness::{Program, Server, wait_until};
use std::net::TcpStream;

#[test]
fn a_second_engine_on_the_same_folder_is_refused() {
    let server = Server::start(AOF);
    server.client().expect("SET a 1 => OK");
    for flags in [AOF, NO_LOG] {
        assert!(server.refusal(flags).contains("another engine is using it"));
    }
    server.client().expect("SET b 2 => OK");
    server.restart_as(Program::Engine, AOF).client().expect("MGET a b => ['1' '2']");
}

#[test]
fn turning_the_log_on_over_a_dump_makes_the_dump_the_base() {
    let server = Server::start(NO_LOG);
    fill(&server, "");
    server.client().expect("SAVE => OK");
    let expected = contents(&server);
    let server = server.restart_as(Program::Engine, &[]);
    assert_holds(&server, &expected);
    std::fs::remove_file(server.dir().join("dump.rdb")).unwrap();
    assert_holds(&server.restart_as(Program::Engine, AOF), &expected);
}

#[test]
fn with_both_on_the_log_is_what_loads() {
    let flags = [AOF, &["--save", "3600 1"]].concat();
    let server = Server::start(&flags);
    server.client().expect("SET a saved => OK \n SAVE => OK \n SET a logged => OK");
    server.restart_as(Program::Engine, &flags).client().expect("GET a => 'logged'");
}

#[test]
fn loading_reports_its_progress_over_all_files_and_serves_no_data() {
    let server = Server::start(AOF);
    let mut client = server.client();
    client.pipeline((0..500).map(|key| format!("SET base{key} 1")));
    jobs::rewrite(&mut client);
    client.pipeline((0..500).map(|key| format!("SET incr{key} 1")));
    client.expect("WAITAOF 1 0 0 => [:1 :0]");
    let size: u64 = client.info("aof_current_size").parse().unwrap();

    // At one key a second, loading lasts longer than any test waits.
    let mut server = server.begin_restart(&[AOF, &["--key-load-delay", "1000000"]].concat());
    wait_until("it listens", || TcpStream::connect(("127.0.0.1", server.port)).is_ok());
    let mut client = server.client();
    wait_until("it has loaded a key", || client.info("rdb_last_load_keys_loaded") != "0");
    assert_eq!(client.info("loading"), "1");
    let [loaded, total] = ["loading_loaded_bytes", "loading_total_bytes"]
        .map(|field| client.info(field).parse::<u64>().unwrap());
    assert!(0 < loaded && loaded < size && size <= total, "{loaded} of {total}, for {size}");
    assert!(client.call("GET base1").text().starts_with("LOADING"));

    assert!(server.terminate().success());
    server.restart_as(Program::Engine, AOF).client().expect("DBSIZE => :1000");
}
