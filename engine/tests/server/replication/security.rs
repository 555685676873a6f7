//! Passwords, users and TLS on the link.

use super::*;
use crate::harness::free_port;
use crate::tls::issue;

#[track_caller]
fn wait_for_log(server: &Server, reason: &str) {
    wait_until("the log says why", || server.log().contains(reason));
    assert_eq!(server.client().info("master_link_status"), "down");
}

#[test]
fn a_replica_says_why_it_is_refused_and_takes_a_new_password_live() {
    for_pairs(&PAIRS, |primary, replica| {
        let (primary, replica) =
            (start(primary, &["--requirepass", "two words"]), start(replica, &[]));
        primary.client().expect("AUTH 'two words' => OK\nSET k v => OK");
        follow(&replica, primary.port);
        wait_for_log(&replica, "NOAUTH");
        let mut client = replica.client();
        client.expect("CONFIG SET masterauth a-wrong-guess => OK");
        wait_for_log(&replica, "WRONGPASS");
        client.expect("CONFIG SET masterauth 'two words' => OK");
        wait_until("the data has come", || client.call("GET k") == "'v'");
        assert!(!replica.log().contains("a-wrong-guess") && !replica.log().contains("two words"));
    });
}

#[test]
fn a_user_needs_only_the_commands_of_replication_and_the_stream_is_held_to_no_acl() {
    for_pairs(&PAIRS, |primary, replica| {
        let primary = start(primary, &[]);
        let replica = start(replica, &["--masteruser", "copier", "--masterauth", "pw"]);
        let mut client = primary.client();
        client.expect("ACL SETUSER copier on >pw +replconf +ping => OK");
        replica.client().expect("ACL SETUSER default -@write => OK");
        follow(&replica, primary.port);
        wait_for_log(&replica, "NOPERM");
        client.expect("ACL SETUSER copier +psync => OK");
        catch_up(&replica, &primary);
        count(&primary, 3);
        assert_mirrors(&replica, &primary);
    });
}

/// Valkey is left out, since one on the path may have been built without TLS.
#[test]
fn the_link_runs_over_tls_with_a_certificate_that_each_side_checks() {
    let folder = tempfile::tempdir().unwrap();
    for (name, authority) in [("ca", None), ("own", Some("ca")), ("other-ca", None)] {
        issue(folder.path(), name, authority);
    }
    let [chain, key, ca, other_ca] = ["own.crt", "own.key", "ca.crt", "other-ca.crt"]
        .map(|name| folder.path().join(name).display().to_string());
    for_pairs(&[(Engine, Engine), (Redis, Engine), (Engine, Redis)], |primary, replica| {
        let port = free_port();
        let identity = ["--tls-cert-file", &chain, "--tls-key-file", &key, "--tls-ca-cert-file"];
        let primary =
            start(primary, &[&identity[..], &[&ca, "--tls-port", &port.to_string()]].concat());
        let replica =
            start(replica, &[&identity[..], &[&other_ca, "--tls-replication", "yes"]].concat());
        write_random_values(&primary, 1);
        follow(&replica, port);
        wait_for_log(&replica, "certificate");
        replica.client().expect(&format!("CONFIG SET tls-ca-cert-file {ca} => OK"));
        catch_up(&replica, &primary);
        primary.client().expect("INCR n => :1\nWAIT 1 0 => :1");
        assert_mirrors(&replica, &primary);
    });
}
