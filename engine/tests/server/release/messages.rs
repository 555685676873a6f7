//! The messages that the released operator, engines and archiver sent to one another on a cluster.

use super::read_json;
use crate::harness::Client;
use crate::replication::managed::{Member, start_store};
use durablestore_node::exec::SessionState;
use durablestore_node::state::backups::ArchiveStatus;
use durablestore_roles::{AddressedOrder, Heartbeat, HeartbeatAck, Report, backup};
use serde::Serialize;
use serde::de::DeserializeOwned;
use serde_json::Value;

#[test]
fn every_message_of_the_release_is_read_and_written_again_with_all_of_its_fields() {
    read_and_write::<AddressedOrder>("ORDER");
    read_and_write::<Report>("REPORT reply");
    read_and_write::<Heartbeat>("GREET");
    read_and_write::<HeartbeatAck>("GREET reply");
    read_and_write::<SessionState>("ADOPT");
    read_and_write::<ArchiveStatus>("ARCHIVED");
    read_and_write::<backup::Record>("SEAL reply");
}

#[test]
fn the_scripts_and_users_that_the_release_hands_over_are_taken() {
    let script = sha1_smol::Sha1::from("return 7").digest();
    successor().client().expect(&format!(
        "EVALSHA {script} 0 => :7
         AUTH worker busy => OK
         SET jobs:1 x => OK
         SET other x => -NOPERM No permissions to access a key"
    ));
}

/// `e2e/tests/release/fixtures.rs` has the commands that these sessions had sent.
#[test]
fn the_sessions_that_the_release_exported_go_on_where_they_were() {
    let member = successor();
    let [mut sound, mut spoiled, mut doomed, mut listener, mut cache, mut silent] =
        ["sound", "spoiled", "doomed", "listener", "cache", "silent"].map(|it| resume(&member, it));

    sound.expect(
        "EXEC => [:1 %[]]
         ACL WHOAMI => 'worker'
         CLIENT GETNAME => 'sound'",
    );
    let info = sound.call("CLIENT INFO").text();
    for part in [" flags=T ", " db=5 ", " lib-name=shop ", " lib-ver=1.2"] {
        assert!(info.contains(part), "{info}");
    }
    spoiled.expect("EXEC => nil-array");
    doomed.expect("EXEC => -EXECABORT Transaction discarded because of previous errors.");

    member.client().expect("PUBLISH news 1 => :2 \n SPUBLISH shard 2 => :1 \n SET jobs:3 x => OK");
    assert_eq!(listener.read(), "['message' 'news' '1']");
    assert_eq!(listener.read(), "['pmessage' 'n*' 'news' '1']");
    assert_eq!(listener.read(), "['smessage' 'shard' '2']");

    assert_eq!([cache.read(), cache.read()], [">['invalidate' _]", ">['invalidate' ['jobs:3']]"]);
    cache.expect("CLIENT TRACKINGINFO => %['flags' ~['on' 'bcast' 'noloop'] 'redirect' :0 'prefixes' ['jobs:3']]");

    silent.send("INCR n");
    silent.expect("CLIENT REPLY ON => OK \n GET n => '1'");

    let mut blocked = resume(&member, "blocked");
    // The exported session's remaining timeout, most of an hour, replaces this one.
    blocked.send("BLPOP queue 0.01");
    blocked.assert_no_reply_yet();
    member.client().call("RPUSH queue x");
    assert_eq!(blocked.read(), "['queue' 'x']");
}

fn messages(kind: &str) -> Vec<Value> {
    let all: Vec<Value> =
        serde_json::from_value(read_json::<Value>("messages.json")[kind].take()).expect(kind);
    assert!(!all.is_empty(), "{kind}");
    all
}

fn read_and_write<T: Serialize + DeserializeOwned>(kind: &str) {
    for message in messages(kind) {
        let read = T::deserialize(&message).unwrap_or_else(|error| panic!("{message}: {error}"));
        let written = serde_json::to_value(read).unwrap();
        // Fields may be added.
        assert_json_diff::assert_json_include!(actual: written, expected: message);
    }
}

/// Starts a primary that has the scripts and users that the release handed over.
fn successor() -> Member {
    let [member] = start_store(0);
    let message = messages("INHERIT").into_iter().find(|it| it["scripts"][0].is_array()).unwrap();
    assert_eq!(member.client().call_with(&["DURABLESTORE", "INHERIT", &message.to_string()]), "OK");
    member
}

fn resume(member: &Member, name: &str) -> Client {
    let session = messages("ADOPT").into_iter().find(|it| it["name"] == name).expect(name);
    let mut client = member.client();
    assert_eq!(client.call_with(&["DURABLESTORE", "ADOPT", &session.to_string()]), "OK");
    client
}
