//! The arguments in `COMMAND DOCS`, from which `redis-cli` makes its hints.

use crate::harness::{Program, Response, Server};
use crate::introspection::is_stock;
use std::collections::BTreeMap;

/// The commands of Redis to which Valkey has added options that the engine takes too.
const AS_IN_VALKEY: [&str; 7] =
    ["bgsave", "client|kill", "client|list", "geosearch", "geosearchstore", "hsetex", "zscan"];

pub fn field<'a>(map: &'a Response, name: &str) -> Option<&'a Response> {
    map.items().chunks(2).find(|pair| pair[0].text() == name).map(|pair| &pair[1])
}

/// All that a hint is made from, and the key specification of each key.
fn structure(parent: &Response) -> String {
    let describe = |argument: &Response| {
        let text = |name| field(argument, name).map(Response::to_string).unwrap_or_default();
        let is_value = !["'pure-token'", "'oneof'", "'block'"].contains(&&*text("type"));
        let shown =
            field(argument, "display_text").or(field(argument, "name")).filter(|_| is_value);
        let [token, kind, flags] = ["token", "type", "flags"].map(text);
        let keys = if kind == "'key'" { text("key_spec_index") } else { String::new() };
        let shown = shown.map(Response::text);
        format!("<{token} {kind} {keys} {flags} {shown:?} {}>", structure(argument))
    };
    field(parent, "arguments").into_iter().flat_map(Response::items).map(describe).collect()
}

fn documented(program: Program) -> BTreeMap<String, String> {
    let docs = Server::start_program(program, &[]).client().call("COMMAND DOCS");
    let commands = docs.items().chunks(2).flat_map(|command| {
        let subcommands = field(&command[1], "subcommands").into_iter();
        subcommands.flat_map(|it| it.items().chunks(2)).chain([command])
    });
    commands.map(|command| (command[0].text(), structure(&command[1]))).collect()
}

#[test]
fn each_command_has_the_arguments_that_redis_or_valkey_gives_it() {
    let [ours, redis, valkey] =
        [Program::Engine, Program::Redis88, Program::Valkey].map(documented);
    assert!(ours["set"].contains("'IFDEQ'"));
    for name in ours.keys().filter(|name| is_stock(name)) {
        let expected = redis.get(name).filter(|_| !AS_IN_VALKEY.contains(&&**name));
        assert_eq!(ours.get(name), expected.or(valkey.get(name)), "{name}");
    }
}

#[test]
fn redis_cli_shows_the_arguments() {
    let server = Server::start(&[]);
    let script = format!("echo help getex | redis-cli -h 127.0.0.1 -p {}", server.port);
    let output = std::process::Command::new("sh").args(["-c", &script]).output().unwrap();
    let help = String::from_utf8_lossy(&output.stdout);
    assert!(help.contains("key [EX seconds|PX milliseconds|"), "{help}");
}
