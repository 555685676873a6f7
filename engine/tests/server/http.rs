use crate::harness::{Server, free_port, wait_until};
use rustix::process::Signal;
use std::io::{Read, Write};
use std::net::TcpStream;

/// Returns the status code and the body.
pub fn get(port: u16, path: &str) -> (u16, String) {
    let (mut stream, mut response) =
        (TcpStream::connect(("127.0.0.1", port)).unwrap(), String::new());
    write!(stream, "GET {path} HTTP/1.1\r\nHost: localhost\r\n\r\n").unwrap();
    stream.read_to_string(&mut response).unwrap();
    (response[9..12].parse().unwrap(), response.split_once("\r\n\r\n").unwrap().1.to_owned())
}

#[test]
fn metrics_follow_what_clients_do() {
    let port = free_port();
    let server = Server::start(&["--http-port", &port.to_string()]);
    server.client().expect("SET a 1 => OK\nSET b 1 EX 1000 => OK\nGET c => nil");
    let (status, metrics) = get(port, "/metrics");
    assert_eq!(status, 200);
    for line in [
        r#"durablestore_commands_total{command="set"} 2"#,
        r#"durablestore_keys{db="0"} 2"#,
        r#"durablestore_expiring_keys{db="0"} 1"#,
        "durablestore_keyspace_misses_total 1",
        "# EOF",
    ] {
        assert!(metrics.lines().any(|found| found == line), "no {line} in\n{metrics}");
    }
    assert_eq!(get(port, "/other").0, 404);
}

fn metric(port: u16, name: &str) -> Option<f64> {
    let start = format!("durablestore_{name} ");
    get(port, "/metrics").1.lines().find_map(|line| line.strip_prefix(&start)?.parse().ok())
}

#[test]
fn the_expiry_of_the_certificate_in_use_is_shown() {
    let (folder, port) = (tempfile::tempdir().unwrap(), free_port());
    let [chain, key] = ["own.crt", "own.key"].map(|name| folder.path().join(name));
    let issue = |days: &str| {
        let request = "req -x509 -newkey ed25519 -nodes -subj /CN=own -keyout own.key -out own.crt";
        let mut openssl = std::process::Command::new("openssl");
        openssl.args(request.split(' ')).args(["-days", days]).current_dir(folder.path());
        assert!(openssl.output().unwrap().status.success());
    };
    issue("2");
    let files =
        ["--tls-cert-file", chain.to_str().unwrap(), "--tls-key-file", key.to_str().unwrap()];
    let flags = ["--tls-on-port", "optional", "--tls-auth-clients", "no", "--http-port"];
    let _server = Server::start(&[&files[..], &flags, &[&port.to_string()]].concat());
    let days_left = |name| {
        let time = metric(port, &format!("certificate_{name}_timestamp_seconds")).unwrap();
        ((time - std::time::UNIX_EPOCH.elapsed().unwrap().as_secs_f64()) / 86400.0).round()
    };
    assert_eq!([days_left("start"), days_left("expiry")], [0.0, 2.0]);
    issue("30");
    wait_until("the renewal is shown", || days_left("expiry") == 30.0);
}

#[test]
fn a_write_is_shown_as_unsynced_and_ageing_until_it_is_synced() {
    let port = free_port();
    let flags = ["--http-port", &port.to_string(), "--appendonly", "yes", "--appendfsync", "no"];
    let server = Server::start(&flags);
    let mut client = server.client();
    let unsynced =
        || ["aof_unsynced_bytes", "aof_oldest_unsynced_seconds"].map(|name| metric(port, name));
    wait_until("a write has aged", || {
        client.expect("SET a 1 => OK");
        let in_info = ["aof_unsynced_bytes", "aof_oldest_unsynced_millis"]
            .map(|field| client.info(field).parse::<u64>().unwrap());
        let [bytes, seconds] = unsynced().map(Option::unwrap);
        in_info[0] > 0 && in_info[1] > 300 && bytes > 0.0 && seconds > 0.3
    });

    client.expect("CONFIG SET appendfsync always => OK\nSET a 2 => OK");
    assert_eq!(unsynced(), [Some(0.0); 2]);
    assert_eq!(client.info("aof_oldest_unsynced_millis"), "0");
    assert!(metric(port, "aof_fsync_duration_seconds_count") > Some(0.0));
    client.expect("CONFIG SET appendonly no => OK");
    assert_eq!(unsynced(), [None; 2]);
}

#[test]
fn a_frozen_replica_shows_as_lag_until_it_has_caught_up() {
    let port = free_port();
    let primary = Server::start(&["--http-port", &port.to_string()]);
    let replica = Server::start(&["--replicaof", "127.0.0.1", &primary.port.to_string()]);
    let lag = || ["bytes", "seconds"].map(|unit| metric(port, &format!("replication_lag_{unit}")));
    let mut client = primary.client();
    client.expect("SET a 1 => OK");
    wait_until("the replica has it", || client.call("WAIT 1 100").integer() == 1);

    replica.signal(Signal::STOP);
    wait_until("it is behind", || {
        client.expect("SET a 2 => OK");
        lag().iter().all(|lag| *lag > Some(0.3))
    });
    replica.signal(Signal::CONT);
    wait_until("it has caught up", || lag() == [Some(0.0); 2]);
    assert_eq!(metric(port, "connected_replicas"), Some(1.0));
}

#[test]
fn metrics_give_the_size_of_the_volume_and_the_room_on_it() {
    let port = free_port();
    let server = Server::start(&["--http-port", &port.to_string()]);
    wait_until("it has looked", || metric(port, "volume_size_bytes").is_some());
    let volume = rustix::fs::statvfs(server.dir()).unwrap();
    let size = (volume.f_blocks * volume.f_frsize) as f64;
    assert_eq!(metric(port, "volume_size_bytes"), Some(size));
    assert!((1.0..size).contains(&metric(port, "volume_free_bytes").unwrap()));
}

#[test]
fn probes_are_answered_while_a_command_holds_the_store_and_idle_connections_pile_up() {
    let port = free_port();
    let server =
        Server::start(&["--http-port", &port.to_string(), "--enable-debug-command", "yes"]);
    let mut sleeper = server.client();
    assert_eq!(sleeper.call("PING"), "PONG");
    sleeper.send("DEBUG SLEEP 100000");
    let _idle: Vec<_> =
        (0..100).map(|_| TcpStream::connect(("127.0.0.1", port)).unwrap()).collect();
    assert_eq!([get(port, "/healthz").0, get(port, "/readyz").0], [200, 200]);
}
