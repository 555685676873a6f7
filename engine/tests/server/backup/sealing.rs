//! Sealing a BASE, with a copy of the data folder standing for a volume snapshot.

use super::*;

fn seal(server: &Server, arguments: &str) -> Value {
    let reply = server.client().call(&format!("DURABLESTORE SEAL {arguments}"));
    serde_json::from_slice(reply.bytes()).unwrap()
}

fn seal_files(server: &Server) -> Vec<String> {
    names_in(&server.dir()).into_iter().filter(|name| name.starts_with("sealed-")).collect()
}

fn restore(dir: &Path, name: &str) -> Command {
    let mut command = tool(&["restore", "--sealed", name, "--dir"]);
    command.arg(dir);
    command
}

#[test]
fn a_volume_restores_to_its_seal_however_late_it_was_copied() {
    for flags in
        [AOF, &["--appendonly", "yes", "--aof-use-rdb-preamble", "no"], crate::persistence::NO_LOG]
    {
        let mut server = Server::start(flags);
        let record = under_writes_and_rewrites(&server, || {
            let record = seal(&server, "nightly 600");
            let rewrites = || server.client().info("aof_rewrites").parse::<u64>().unwrap();
            let before = rewrites();
            wait_until("the BASE has been replaced", || rewrites() > before + 2);
            record
        });
        server.kill();

        let restored = Server::start_on(Program::Engine, AOF, |dir| {
            copy_folder(&server.dir(), dir);
            let outcome = result(
                restore(dir, "nightly").args(["--checksum", record["checksum"].as_str().unwrap()]),
            );
            assert_eq!(
                (&outcome["offset"], &outcome["digest"]),
                (&record["offset"], &record["digest"])
            );
        });
        assert_is_at(&restored, &record);
        assert_eq!(seal_files(&restored), [""; 0]);
    }
}

#[test]
fn a_store_that_was_restored_from_a_seal_restores_to_a_seal_of_its_own() {
    let mut server = Server::start(AOF);
    for name in ["first", "second"] {
        server.client().expect(&format!("SET a {name} => OK"));
        seal(&server, &format!("{name} 600"));
        server.client().expect("SET a later => OK");
        server.kill();
        result(&mut restore(&server.dir(), name));
        server = server.restart_as(Program::Engine, AOF);
        server.client().expect(&format!("GET a => '{name}'"));
    }
}

#[test]
fn a_damaged_or_missing_seal_stops_the_restore_and_drops_nothing() {
    let mut server = Server::start(AOF);
    server.client().expect("SET a 1 => OK");
    seal(&server, "nightly 600");
    server.kill();
    let (dir, before) = (server.dir(), names_in(&server.dir()));

    assert_fails(&mut restore(&dir, "other"), "the volume has no seal 'other'");
    assert_fails(restore(&dir, "nightly").args(["--checksum", "sha256:00"]), "it is damaged");
    flip_a_byte(&dir.join("sealed-nightly.rdb"));
    assert_fails(&mut restore(&dir, "nightly"), "it is damaged");
    assert_eq!(names_in(&dir), before);
}

#[test]
fn a_seal_outlasts_a_kill_and_ends_on_demand_or_by_itself() {
    let server = Server::start(AOF);
    let record = seal(&server, "kept 600");
    server.client().expect("SET a 1 => OK");
    let server = server.restart_as(Program::Engine, AOF);
    assert_eq!(seal(&server, "kept 600"), record);
    assert_eq!(server.client().info("seals"), "kept");

    server.client().expect("DURABLESTORE UNSEAL kept => OK\nDURABLESTORE UNSEAL kept => OK");
    assert_eq!(seal_files(&server), [""; 0]);
    assert_eq!(seal(&server, "forgotten 1")["keys"], 1);
    wait_until("the seal has ended", || seal_files(&server).is_empty());
}

#[test]
fn a_seal_that_is_withdrawn_while_it_is_made_leaves_no_file() {
    let server = Server::start(&["--appendonly", "yes", "--rdb-key-save-delay", "1000000"]);
    let (mut asker, mut client) = (server.client(), server.client());
    client.expect("SET a 1 => OK");
    asker.send("DURABLESTORE SEAL slow 600");
    wait_until("it has begun", || client.info("seals") == "slow");
    client.expect("DURABLESTORE UNSEAL slow => OK");
    wait_until("it has ended", || client.info("seals").is_empty());
    assert_eq!(seal_files(&server), [""; 0]);
}

#[test]
fn a_replica_made_from_a_copy_of_the_volume_needs_no_full_sync_however_small_the_backlog() {
    let primary = Server::start(&["--appendonly", "yes", "--repl-backlog-size", "100"]);
    let (mut client, copy) = (primary.client(), TempDir::new().unwrap());
    client.expect("INCR n => :1");
    seal(&primary, "seed 600 KEEPSTREAM");
    wait_until("the clean-up is over", || client.info("aof_rewrite_in_progress") == "0");
    copy_folder(&primary.dir(), copy.path());
    client.pipeline((0..999).map(|_| "INCR n".to_owned()));

    let flags = ["--appendonly", "yes", "--replicaof", "127.0.0.1", &primary.port.to_string()];
    let replica = Server::start_on(Program::Engine, &flags, |dir| copy_folder(copy.path(), dir));
    wait_until("it has caught up", || replica.client().call("GET n") == "'1000'");
    assert_eq!([client.info("sync_full"), client.info("sync_partial_ok")], ["0", "1"]);
}

#[test]
fn an_instance_that_has_yet_to_get_its_data_seals_nothing() {
    let server = Server::start(&["--appendonly", "yes", "--instance-name", "new"]);
    let refusal = "-MASTERDOWN This server has no data to seal yet.";
    server.client().expect(&format!("DURABLESTORE SEAL early 60 => {refusal}"));
}
