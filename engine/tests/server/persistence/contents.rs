//! Data of every type, and a way to read all of it that works on any server.

use crate::harness::{Client, Program, Response, Server};
use std::collections::BTreeMap;

/// Maps each key, with its database, to its type, expiry and value as text. Function libraries are included
/// too.
pub type Contents = BTreeMap<String, String>;

/// Writes each type in its small and its large encoding, under keys that start with `prefix`.
pub fn fill(server: &Server, prefix: &str) {
    fill_first_database(server, prefix);
    run(server, "MULTI\nINCR @left\nSELECT 9\nDECR @right\nEXEC", prefix);
}

pub fn fill_first_database(server: &Server, prefix: &str) {
    let many = |item: fn(usize) -> String| (0..600).map(item).collect::<Vec<_>>().join(" ");
    let script = format!(
        r##"SET @text "caf\xc3\xa9 \x00\xff\r\n#TS:1"
        SET @number -70000
        SET @empty ""
        SET @long {long}
        SET @expiring later EX 3000000000
        INCRBYFLOAT @float 1.5
        SETBIT @bits 77 1
        PFADD @distinct a b c
        GEOADD @places 13.361389 38.115556 Palermo
        RPUSH @list a 1 -2 b
        RPUSH @long-list {items}
        LMOVE @long-list @list LEFT RIGHT
        BLPOP @list 0
        EXPIRE @list 3000000000
        SADD @integers 1 70000 -5000000000
        SADD @set a b c
        SADD @large-set {items}
        SPOP @large-set 3
        HSET @hash a 1 b two
        HINCRBYFLOAT @hash a 0.25
        HSET @large-hash {pairs}
        ZADD @ranked 1.5 a -inf b +inf c 1e100 d
        ZADD @large-ranked {pairs}
        ZPOPMIN @large-ranked
        XADD @stream 1-1 a 1
        XADD @stream 2-1 a 2 b 3
        XADD @stream 3-1 a 4
        XADD @stream * c 5
        XGROUP CREATE @stream workers 0
        XREADGROUP GROUP workers ann COUNT 2 STREAMS @stream >
        XGROUP CREATECONSUMER @stream workers bob
        XACK @stream workers 1-1
        XDEL @stream 3-1
        XGROUP CREATE @empty-stream idle $ MKSTREAM
        EVAL "redis.call('INCR', KEYS[1]) return redis.call('SPOP', KEYS[2])" 2 @scripted @set
        FUNCTION LOAD "#!lua name={library}\nredis.register_function{{function_name='{library}', callback=function() return 7 end, flags={{'no-writes'}}}}""##,
        library = format!("library_{}", prefix.replace([':', '{', '}'], "_")),
        long = "abcd".repeat(5000),
        items = many(|number| format!("item{number}")),
        pairs = many(|number| format!("{number} item{number}")),
    );
    run(server, &script, prefix);
}

/// Writes the values that `program` has and Redis 7.2 lacks, under keys that start with `prefix`. The commands
/// are varied, so that a log of them has the forms that the server rewrites them to.
pub fn fill_newer(server: &Server, program: Program, prefix: &str) {
    let expiring_fields = "HSET @expiring-hash x 1 y 2 c 3 w 4
        HEXPIRE @expiring-hash 3000000 NX FIELDS 2 x w
        HSETEX @expiring-hash PXAT 9000000000000 FIELDS 1 z 5
        HINCRBYFLOAT @expiring-hash x 0.5
        HGETEX @expiring-hash PERSIST FIELDS 1 w
        HGETDEL @expiring-hash FIELDS 1 c
        MSETEX 2 @one 1 @two 2 NX EX 3000000";
    let idempotent_streams = "XGROUP CREATE @once workers 0 MKSTREAM
        XCFGSET @once IDMP-DURATION 86400 IDMP-MAXSIZE 7
        XADD @once IDMP ann first * a 1
        XADD @once IDMP ann first * a 1
        XADD @once IDMPAUTO bo * a 1 bb 22 ccc 333
        XADD @once IDMPAUTO bo MAXLEN ~ 1000 * d 4
        HEXPIRE @expiring-hash 3000000 FIELDS 1 y NX";
    let jobs = String::from_iter((1..=9).map(|id| format!("XADD @jobs {id} job {id}\n")))
        + "XGROUP CREATE @jobs workers 0
        XREADGROUP GROUP workers ann COUNT 8 CLAIM 1000000 STREAMS @jobs >
        XACKDEL @jobs workers ACKED IDS 1 2
        XDELEX @jobs DELREF IDS 1 3
        XACK @jobs workers 4
        XTRIM @jobs MAXLEN 1 ACKED";
    let arrays_and_released = "XNACK @jobs workers FAIL IDS 3 7 5 6
        XNACK @jobs workers FATAL IDS 1 9 FORCE
        XREADGROUP GROUP workers bo COUNT 1 CLAIM 1000000 STREAMS @jobs >
        ARSET @array 0 short 'a longer element' '' 12 -4611686018427387904 1.5 -2.0 -0.0 0.1 007 0.001953125 216637717139998.12
        ARMSET @array 5000 far 18446744073709551614 last 70 gone 71 gone
        ARDEL @array 70
        ARDELRANGE @array 71 80
        ARSEEK @array 100
        ARINSERT @array x y
        ARRING @ring 3 a b c d
        ARRING @ring 2 e";
    let scripts = [expiring_fields, idempotent_streams, &jobs, arrays_and_released];
    let count = match program {
        Program::Valkey => 1,
        Program::Redis86 => 3,
        Program::Redis88 | Program::Engine => 4,
        _ => 0,
    };
    scripts[..count].iter().for_each(|script| run(server, script, prefix));
}

/// Checks that the server knows the idempotent `XADD`s of [`fill_newer`], if `program` made any.
#[track_caller]
pub fn assert_catches_retries(server: &Server, program: Program, prefix: &str) {
    if matches!(program, Program::Redis86 | Program::Redis88) {
        let retries = "XADD @once IDMP ann first * other value
            XADD @once IDMPAUTO bo * ccc 333 a 1 bb 22
            XADD @once IDMPAUTO bo * d 4";
        run(server, retries, prefix);
        server.client().expect(&format!("XLEN {prefix}once => :3"));
    }
}

fn run(server: &Server, script: &str, prefix: &str) {
    let mut client = server.client();
    for line in script.lines().map(|line| line.trim().replace('@', prefix)) {
        let reply = client.call(&line);
        assert!(!matches!(reply, Response::Line('-', _)), "{line:.80} gave {reply}");
    }
}

pub fn contents(server: &Server) -> Contents {
    contents_through(server.client())
}

pub fn contents_through(mut client: Client) -> Contents {
    let mut contents = Contents::new();
    for db in 0..16 {
        client.call(&format!("SELECT {db}"));
        for key in client.call("KEYS *").items() {
            contents.insert(format!("{db} {key}"), describe(&mut client, key.bytes()));
        }
    }
    for library in client.call("FUNCTION LIST WITHCODE").items() {
        let name = field(library, "library_name").text();
        let result = client.call(&format!("FCALL {name} 0"));
        contents.insert(name, format!("{} gives {result}", field(library, "library_code")));
    }
    contents
}

#[track_caller]
pub fn assert_holds(server: &Server, expected: &Contents) {
    assert_same(&contents(server), expected);
}

#[track_caller]
pub fn assert_same(found: &Contents, expected: &Contents) {
    assert_eq!(found.keys().collect::<Vec<_>>(), expected.keys().collect::<Vec<_>>());
    for (key, value) in expected {
        assert_eq!(found[key], *value, "the key {key}");
    }
}

/// Runs `command`, whose `@` stands for the key.
pub fn ask(client: &mut Client, command: &str, key: &[u8]) -> Response {
    let words = command.split(' ').map(|word| if word == "@" { key } else { word.as_bytes() });
    client.call_with(&words.collect::<Vec<_>>())
}

/// The value under `name` in a reply of names and values.
#[track_caller]
pub fn field<'a>(reply: &'a Response, name: &str) -> &'a Response {
    let pair = reply.items().chunks(2).find(|pair| pair[0].bytes() == name.as_bytes());
    &pair.unwrap_or_else(|| panic!("{reply} has no {name}"))[1]
}

fn describe(client: &mut Client, key: &[u8]) -> String {
    let mut ask = |command| ask(client, command, key);
    let sorted = |reply: Response, width| {
        let mut groups: Vec<_> = reply.items().chunks(width).collect();
        groups.sort();
        Response::Items('*', groups.concat()).to_string()
    };
    let (kind, expiry) = (ask("TYPE @").text(), ask("PEXPIRETIME @"));
    let value = match &*kind {
        "string" => ask("GET @").to_string(),
        "list" => ask("LRANGE @ 0 -1").to_string(),
        "set" => sorted(ask("SMEMBERS @"), 1),
        "hash" => {
            // These are the fields whose expiry `fill_newer` sets.
            let times = ask("HPEXPIRETIME @ FIELDS 4 w x y z");
            let has_any = matches!(&times, Response::Items(_, times) if times.iter().any(|it| it.integer() > 0));
            sorted(ask("HGETALL @"), 2) + &if has_any { times.to_string() } else { String::new() }
        }
        "array" => format!("{} {}", ask("ARSCAN @ 0 18446744073709551614"), ask("ARNEXT @")),
        // Servers spell the same score with different numbers of digits.
        "zset" => (ask("ZRANGE @ 0 -1 WITHSCORES").items().chunks(2))
            .map(|pair| format!("{} {:e} ", pair[0], pair[1].text().parse::<f64>().unwrap()))
            .collect(),
        "stream" => describe_stream(&ask("XINFO STREAM @ FULL COUNT 0")),
        other => panic!("a key has the type {other}"),
    };
    format!("{kind} {expiry} {value}")
}

/// Leaves out what is never logged, such as when a consumer was last seen.
fn describe_stream(stream: &Response) -> String {
    let pick = |reply, names: &[&str]| -> String {
        names.iter().map(|name| format!("{name}={} ", field(reply, name))).collect()
    };
    let mut text =
        pick(stream, &["last-generated-id", "max-deleted-entry-id", "entries-added", "entries"]);
    if stream.items().iter().any(|name| *name == "'iids-tracked'")
        && *field(stream, "iids-tracked") != ":0"
    {
        text += &pick(stream, &["idmp-duration", "idmp-maxsize", "pids-tracked", "iids-tracked"]);
    }
    for group in field(stream, "groups").items() {
        text += &pick(group, &["name", "last-delivered-id", "pending"]);
        text.extend(field(group, "consumers").items().iter().map(|it| pick(it, &["name"])));
    }
    text
}
