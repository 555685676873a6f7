//! RDB files that other servers wrote, from the folder that `RDB_CORPUS` names.
//!
//! Beside each `NAME.rdb` lies `NAME.json` with its contents, as in `cases/` of
//! <https://github.com/HDT3213/rdb>.

use super::contents::{ask, field};
use super::{AOF, NO_LOG, jobs};
use crate::harness::{Client, Program, Response, Server};
use durablestore_storage::rdb::{Loaded, Reader, Record};
use serde_json::{Value, json};
use std::collections::BTreeMap;
use std::fs;
use std::path::Path;
use std::process::Command;

/// Each key's value by database and name. The code of a function library has `None` as its database.
type Described = BTreeMap<(Option<u64>, String), Value>;

#[test]
#[ignore = "`make corpus` runs it on files from outside the project"]
fn every_file_of_the_corpus_loads_to_its_contents_and_keeps_them_in_our_own_files() {
    let folder = std::env::var_os("RDB_CORPUS").expect("RDB_CORPUS names a folder");
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let paths: Vec<_> = paths.filter(|path| path.extension() == Some("rdb".as_ref())).collect();
    assert!(!paths.is_empty(), "the folder has no RDB files");
    let failed = |path: &&std::path::PathBuf| std::panic::catch_unwind(|| check(path)).is_err();
    let failures: Vec<_> = paths.iter().filter(failed).collect();
    assert!(failures.is_empty(), "{failures:?}");
    println!("{} files load to their contents", paths.len());
}

fn check(path: &Path) {
    let (bytes, json) = (fs::read(path).unwrap(), fs::read(path.with_extension("json")).unwrap());
    let mut items: Vec<Value> = serde_json::from_slice(&json).unwrap();
    items.retain(|item| item["type"] != "aux");
    for item in items.extract_if(.., |item| item.get("expiration").is_some()) {
        assert_holds_expired_string(&bytes, &item);
    }
    let expected: Described = items.iter().map(expected).collect();
    let assert_loaded = |server: &Server, source| {
        let found = found(&mut server.client());
        assert!(found.keys().eq(expected.keys()), "{path:?} from {source}: {:?}", found.keys());
        for (key, value) in &expected {
            assert_eq!(found[key], *value, "{key:?} of {path:?}, from {source}");
        }
    };

    let put = |dir: &Path| fs::write(dir.join("dump.rdb"), &bytes).unwrap();
    let server = Server::start_on(Program::Engine, NO_LOG, put);
    assert_loaded(&server, "the file itself");
    server.client().expect("SAVE => OK");
    let server =
        server.restart_as(Program::Engine, &[NO_LOG, &["--aof-use-rdb-preamble", "no"]].concat());
    assert_loaded(&server, "our dump.rdb");
    server.client().expect("CONFIG SET appendonly yes => OK");
    jobs::wait_until_idle(&mut server.client());
    assert_loaded(&server.restart_as(Program::Engine, AOF), "our BASE of commands");
}

/// A server drops an expired key as it loads, so only the RDB reader can show that key.
fn assert_holds_expired_string(file: &[u8], item: &Value) {
    let time = ["-d", item["expiration"].as_str().unwrap(), "+%s%3N"];
    let millis = String::from_utf8(Command::new("date").args(time).output().unwrap().stdout);
    let mut reader = Reader::new(file).unwrap();
    loop {
        if let Record::Key(key, Loaded::String(value)) = reader.next_record().unwrap().unwrap()
            && item["key"] == text(key.name)
        {
            assert_eq!(key.expires_at.map(|at| at.0), millis.unwrap().trim().parse().ok());
            return assert_eq!(item["value"], text(value));
        }
    }
}

fn expected(item: &Value) -> ((Option<u64>, String), Value) {
    let value = match item["type"].as_str().unwrap() {
        "functions" => return ((None, item["functionsLua"].as_str().unwrap().into()), Value::Null),
        "string" => item["value"].clone(),
        "list" => item["values"].clone(),
        "set" => sorted(each(&item["members"]).cloned()),
        "zset" => {
            sorted(each(&item["entries"]).map(|it| json!([it["member"], it["score"].as_f64()])))
        }
        "hash" => sorted(item["hash"].as_object().unwrap().iter().map(|(name, value)| {
            json!([name, value, item["expire"][name].as_i64().filter(|at| *at > 0).unwrap_or(-1)])
        })),
        "stream" => expected_stream(item),
        other => panic!("the corpus has the type {other}"),
    };
    ((item["db"].as_u64(), item["key"].as_str().unwrap().into()), json!([item["type"], value]))
}

fn expected_stream(item: &Value) -> Value {
    let messages = each(&item["entries"]).flat_map(|node| each(&node["msgs"]));
    let entries =
        messages.filter(|it| it["deleted"] == false).map(|it| json!([it["id"], it["fields"]]));
    let groups = each(&item["groups"]).map(|group| {
        let pending = each(&group["pending"]);
        let pending = pending.map(|it| json!([it["id"], it["deliveryTime"], it["deliveryCount"]]));
        let consumers = each(&group["consumers"]);
        let consumers =
            consumers.map(|it| json!([it["name"], sorted(each(&it["pending"]).cloned())]));
        json!([group["name"], group["lastId"], sorted(pending), sorted(consumers)])
    });
    json!([item["lastId"], entries.collect::<Value>(), sorted(groups)])
}

fn found(client: &mut Client) -> Described {
    let mut found = Described::new();
    for db in 0..16 {
        client.call(&format!("SELECT {db}"));
        for key in client.call("KEYS *").items() {
            found.insert((Some(db), text(key.bytes())), found_value(client, key.bytes()));
        }
    }
    for library in client.call("FUNCTION LIST WITHCODE").items() {
        found.insert((None, field(library, "library_code").text()), Value::Null);
    }
    found
}

fn found_value(client: &mut Client, key: &[u8]) -> Value {
    assert_eq!(ask(client, "PTTL @", key), ":-1");
    let kind = ask(client, "TYPE @", key).text();
    let value = match &*kind {
        "string" => string(&ask(client, "GET @", key)),
        "list" => ask(client, "LRANGE @ 0 -1", key).items().iter().map(string).collect(),
        "set" => sorted(ask(client, "SMEMBERS @", key).items().iter().map(string)),
        "zset" => sorted(
            (ask(client, "ZRANGE @ 0 -1 WITHSCORES", key).items().chunks(2))
                .map(|it| json!([string(&it[0]), it[1].text().parse::<f64>().unwrap()])),
        ),
        "hash" => sorted(ask(client, "HGETALL @", key).items().chunks(2).map(|it| {
            let expiry = client.call_with(&[b"HPEXPIRETIME", key, b"FIELDS", b"1", it[0].bytes()]);
            json!([string(&it[0]), string(&it[1]), expiry.items()[0].integer()])
        })),
        _ => found_stream(&ask(client, "XINFO STREAM @ FULL COUNT 0", key)),
    };
    json!([kind, value])
}

fn found_stream(stream: &Response) -> Value {
    let rows = |reply, name| field(reply, name).items().iter().map(Response::items);
    let entries = rows(stream, "entries").map(|entry| {
        let fields = entry[1].items().chunks(2).map(|it| (text(it[0].bytes()), string(&it[1])));
        json!([string(&entry[0]), fields.collect::<Value>()])
    });
    let groups = field(stream, "groups").items().iter().map(|group| {
        let pending = rows(group, "pending")
            .map(|it| json!([string(&it[0]), it[2].integer(), it[3].integer()]));
        let consumers = field(group, "consumers").items().iter().map(|consumer| {
            let pending = rows(consumer, "pending").map(|it| string(&it[0]));
            json!([string(field(consumer, "name")), sorted(pending)])
        });
        let [name, last] = ["name", "last-delivered-id"].map(|name| string(field(group, name)));
        json!([name, last, sorted(pending), sorted(consumers)])
    });
    json!([string(field(stream, "last-generated-id")), entries.collect::<Value>(), sorted(groups)])
}

fn each(list: &Value) -> impl Iterator<Item = &Value> {
    list.as_array().into_iter().flatten()
}

fn sorted(values: impl Iterator<Item = Value>) -> Value {
    let mut values: Vec<_> = values.collect();
    values.sort_by_cached_key(Value::to_string);
    values.into()
}

fn string(reply: &Response) -> Value {
    text(reply.bytes()).into()
}

/// As in the JSON files, each byte that is not UTF-8 becomes one U+FFFD.
fn text(bytes: &[u8]) -> String {
    let chunks = bytes.utf8_chunks();
    chunks.map(|it| it.valid().to_owned() + &"\u{fffd}".repeat(it.invalid().len())).collect()
}
