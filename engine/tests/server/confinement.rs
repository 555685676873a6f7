//! The ACL rules that the manual and the API's help give for a user who is confined to a prefix.

use crate::harness::{Client, Server};
use durablestore_base::command::Flag;
use durablestore_node::exec::command_table;

/// Returns the ACL rules that a page quotes, and the prefix of the names that they allow.
fn rules_in(page: &str) -> (String, String) {
    let path = format!("{}/../{page}", env!("CARGO_MANIFEST_DIR"));
    let text = std::fs::read_to_string(path).unwrap().replace('\\', "");
    let quoted = text.split('"').find(|part| part.starts_with('~')).expect("it shows rules");
    let words: Vec<_> = quoted.split_whitespace().collect();
    (words.join(" "), words[0].trim_matches(['~', '*']).into())
}

fn for_each_page(check: impl Fn(&mut Client, &str)) {
    for page in ["docs/security.md", "crds/durablestores.yaml"] {
        let (rules, prefix) = rules_in(page);
        let server = Server::start(&["--acl-pubsub-default", "allchannels"]);
        server.client().expect(&format!(
            r##"SET secret 1 => OK
               FUNCTION LOAD "#!lua name=shop\nredis.register_function('peek', function() return redis.call('GET', 'secret') end)" => 'shop'
               ACL SETUSER confined on >pw {rules} => OK"##
        ));
        let mut client = server.client();
        client.expect("AUTH confined pw => OK");
        check(&mut client, &prefix);
    }
}

#[test]
fn the_confined_user_can_neither_see_nor_harm_what_is_not_its_own() {
    for_each_page(|client, own| {
        for command in [
            "FLUSHALL",
            "FLUSHDB",
            "SWAPDB 0 1",
            "KEYS *",
            "SCAN 0",
            "RANDOMKEY",
            "GET secret",
            &format!("COPY secret {own}1"),
            &format!("SORT {own}1 GET secret*"),
            &format!("MIGRATE 127.0.0.1 0 {own}1 0 1"),
            r##"FUNCTION LOAD REPLACE "#!lua name=shop\nredis.register_function('peek', function() end)""##,
            "FUNCTION DELETE shop",
            "FUNCTION LIST WITHCODE",
            "FUNCTION DUMP",
            "FUNCTION KILL",
            "FCALL peek 0",
            "SCRIPT FLUSH",
            "SCRIPT KILL",
            r#"EVAL "return redis.call('KEYS', '*')" 0"#,
            r#"EVAL "return redis.call('GET', 'secret')" 0"#,
            "CLIENT TRACKING ON BCAST",
            "CLIENT LIST",
            "PSUBSCRIBE __key*",
            "PUBLISH news 1",
            "PUBSUB CHANNELS",
            "MONITOR",
            "SLOWLOG GET",
        ] {
            let reply = client.call(command).to_string();
            assert!(
                reply.starts_with("-NOPERM") || reply.contains("ACL failure"),
                "{command}: {reply}"
            );
        }
    });
}

/// ACL key patterns restrict only the keys that a command names.
#[test]
fn the_confined_user_has_no_command_that_uses_keys_without_naming_them() {
    for_each_page(|client, _| {
        let uses_data =
            command_table().all().iter().filter(|it| it.is(Flag::Write) || it.is(Flag::ReadOnly));
        let unnamed = uses_data.filter(|it| it.keys.is_empty() && it.key_finder.is_none());
        // `DBSIZE` is allowed, since `INFO` shows the number of keys too.
        for command in unnamed.filter(|it| !["dbsize", "lolwut"].contains(&it.name)) {
            let mut words: Vec<_> = command.full_name.split('|').collect();
            words.resize(command.arity.unsigned_abs() as usize, "0");
            assert!(client.call_with(&words).to_string().starts_with("-NOPERM"), "{words:?}");
        }
    });
}

#[test]
fn the_confined_user_has_what_an_application_needs() {
    for_each_page(|client, own| {
        client.expect(&format!(
            r#"CLIENT SETINFO lib-name shop => OK
               RPUSH {own}q a b => :2
               MULTI => OK
               LPOP {own}q => QUEUED
               EXEC => ['a']
               EVAL "return redis.call('LLEN', KEYS[1])" 1 {own}q => :1
               PUBLISH {own}news 1 => :0"#
        ));
        assert_eq!(client.call("SCRIPT LOAD 'return 1'").text().len(), 40);
        assert_eq!(client.info("loading"), "0");
    });
}
