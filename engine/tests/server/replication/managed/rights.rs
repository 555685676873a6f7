//! What the store's internal users may do, and how revoking a password closes its connections.

use super::secured::Secrets;
use super::*;
use durablestore_roles::AddressedOrder;
use durablestore_roles::users::{BACKUP_USER, CLOSE_REVOKED, OPERATOR_USER, PEER_USER};
use serde_json::json;

fn signed_in(member: &Member, user: &str, password: &str) -> Client {
    let mut client = member.client();
    assert_eq!(client.call_with(&["AUTH", user, password]), "OK");
    client
}

#[track_caller]
fn assert_denied(client: &mut Client, command: &[&str]) {
    let reply = client.call_with(command).to_string();
    assert!(reply.starts_with("-NOPERM"), "{command:?}: {reply}");
}

#[test]
fn a_peer_cannot_become_an_internal_user_or_give_the_operators_orders() {
    let secrets = Secrets::new();
    let [a, _b] = secrets.start_store();
    let mut peer = signed_in(&a, PEER_USER, &secrets.peer_password);
    for user in [OPERATOR_USER, PEER_USER, BACKUP_USER] {
        let session = json!({"user": user.as_bytes()}).to_string();
        let reply = peer.call_with(&["DURABLESTORE", "ADOPT", &session]).to_string();
        assert!(reply.starts_with("-ERR") && reply.contains("is not relayed"), "{user}: {reply}");
    }
    let order = Order::Fence { epoch: 9 };
    let fence =
        json!(AddressedOrder { store: STORE.into(), run: a.report().run, order }).to_string();
    assert_denied(&mut peer, &["DURABLESTORE", "ORDER", &fence]);
    assert_denied(&mut peer, &["DURABLESTORE", "SEAL", "name", "60"]);
    assert_eq!(a.report().role, Role::Primary);
}

#[test]
fn the_backup_user_only_reads_the_stream_and_counts_as_no_replica() {
    let secrets = Secrets::new();
    let [a, _b] = secrets.start_store();
    let mut backup = signed_in(&a, BACKUP_USER, &secrets.backup_password);
    for subcommand in ["ORDER", "GREET", "INHERIT", "ADOPT", "UNSEAL"] {
        assert_denied(&mut backup, &["DURABLESTORE", subcommand, "{}"]);
    }
    assert_denied(&mut backup, &["SET", "k", "v"]);
    backup.send("PSYNC ? -1");
    assert!(backup.read().text().starts_with("FULLRESYNC"));
    wait_until("it has the snapshot", || {
        a.client().call("INFO replication").text().matches("state=online").count() == 2
    });
    assert_eq!(a.client().call("ROLE").items()[2].items().len(), 1);
}

#[test]
fn the_operators_user_is_told_that_a_replica_does_not_relay_for_it() {
    let secrets = Secrets::new();
    let [_a, b] = secrets.start_store();
    let mut operator = signed_in(&b, OPERATOR_USER, "operator");
    let reply = operator.call("GET k").to_string();
    assert!(reply.contains("is not relayed"), "{reply}");
    operator.expect("PING => PONG");
}

#[test]
fn the_hashes_that_would_sign_in_as_an_internal_user_are_not_shown() {
    let secrets = Secrets::new();
    let [a, _b] = secrets.start_store();
    let hash = hex::encode(durablestore_roles::proof::hash(b"operator"));
    for command in ["ACL LIST", &format!("ACL GETUSER {OPERATOR_USER}")] {
        let reply = a.client().call(command).to_string();
        assert!(reply.contains("+@all") && !reply.contains(&hash), "{reply}");
    }
}

#[test]
fn a_revoked_password_loses_its_connections_and_relayed_ones_too() {
    let secrets = Secrets::new();
    let [a, b] = secrets.start_store();
    secrets.write("user app on >new >old ~* &* +@all", &[&a, &b]);
    let connect = |password| {
        let [direct, relayed, again] = [&a, &b, &b].map(|it| signed_in(it, "app", password));
        let mut clients = [direct, relayed, again, a.reader()];
        // Only the primary sees that this client signs in again.
        clients[2].expect("AUTH app new => OK\nGET k => nil");
        clients[2..].iter_mut().for_each(|it| it.expect(&format!("AUTH app {password} => OK")));
        clients.iter_mut().for_each(|client| client.expect("GET k => nil"));
        clients
    };
    let (mut old, mut new) = (connect("old"), connect("new"));

    secrets.write("user app on >new ~* &* +@all", &[&a, &b]);
    old.iter_mut().for_each(|client| client.expect("GET k => nil"));

    secrets.write(&format!("{CLOSE_REVOKED}\nuser app on >new ~* &* +@all"), &[&a, &b]);
    for client in &mut old {
        client.send("PING");
        assert_eq!(client.try_read(), None);
    }
    new.iter_mut().for_each(|client| client.expect("GET k => nil"));
}

#[test]
fn the_primary_closes_a_revoked_session_that_its_relay_knows_nothing_of() {
    let secrets = Secrets::new();
    let [a, _b] = secrets.start_store();
    secrets.write("user app on >new >old ~* +@all", &[&a]);
    let adopt = |session: serde_json::Value| {
        let mut relay = signed_in(&a, PEER_USER, &secrets.peer_password);
        let reply = relay.call_with(&["DURABLESTORE", "ADOPT", &session.to_string()]);
        (relay, reply)
    };
    let with = |password: &[u8]| json!({"user": b"app", "passwordHash": durablestore_roles::proof::hash(password)});
    // An engine of the last release does not say which password a session used.
    let [mut old, mut unknown, mut new] =
        [with(b"old"), json!({"user": b"app"}), with(b"new")].map(|it| adopt(it).0);
    secrets.write(&format!("{CLOSE_REVOKED}\nuser app on >new ~* +@all"), &[&a]);
    assert_eq!([old.try_read(), unknown.try_read()], [None, None]);
    new.expect("GET k => nil");
    assert!(adopt(with(b"old")).1.to_string().contains("revoked"));
}
