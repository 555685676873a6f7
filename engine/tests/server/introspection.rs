use crate::harness::{Program, Response, Server, wait_until};
use std::collections::BTreeMap;

/// For each command, by full name: its arity, the flags that decide how it is run, its keys, its
/// categories, and how a cluster client routes it.
fn described(program: Program) -> BTreeMap<String, String> {
    let server = Server::start_program(program, &[]);
    let all = server.client().call("COMMAND");
    let commands =
        all.items().iter().flat_map(|command| command.items()[9].items().iter().chain([command]));
    let line = |command: &Response| {
        let [name, arity, flags, first, last, step, categories, tips, ..] = command.items() else {
            panic!("{command}")
        };
        let decisive = [
            "write",
            "readonly",
            "denyoom",
            "admin",
            "noscript",
            "no_auth",
            "no_multi",
            "movablekeys",
        ];
        let flags: Vec<_> = decisive
            .into_iter()
            .filter(|flag| flags.items().iter().any(|given| given == flag))
            .collect();
        let policies = tips.items().iter().map(Response::text).filter(|it| it.contains("_policy:"));
        let policies = Vec::from_iter(policies);
        (name.text(), format!("{arity} {flags:?} {first} {last} {step} {categories} {policies:?}"))
    };
    commands.map(line).collect()
}

/// Whether a command of the engine should be as Redis or Valkey describes it.
pub fn is_stock(name: &str) -> bool {
    let own = ["cluster", "trimslots", "durablestore", "client|maint_notifications"];
    !own.iter().any(|start| name.starts_with(start))
}

/// The commands of Redis 8.8 that the engine lacks, by the start of their names, and why.
const LEFT_OUT: &[(&str, &str)] =
    &[("V", "vector sets are a module"), ("module|", "modules cannot be loaded")];

#[test]
fn the_command_table_agrees_with_redis_8_8_or_else_valkey_9() {
    let [ours, redis, valkey] = [Program::Engine, Program::Redis88, Program::Valkey].map(described);
    let differs = |(name, line): (&String, &String)| {
        // A client can subscribe while memory is full, as it can on Valkey.
        let expected =
            redis.get(name).filter(|_| !name.ends_with("subscribe")).or(valkey.get(name));
        (is_stock(name) && expected != Some(line))
            .then(|| format!("{name}: {line}, not {expected:?}"))
    };
    let differing: Vec<_> = ours.iter().filter_map(differs).collect();
    assert!(differing.is_empty(), "{differing:#?}");
}

#[test]
fn every_command_of_redis_8_8_exists_or_is_left_out_for_a_reason() {
    let [ours, redis] = [Program::Engine, Program::Redis88].map(described);
    let mut missing: Vec<_> = redis.keys().filter(|name| !ours.contains_key(*name)).collect();
    for (prefix, reason) in LEFT_OUT {
        let explained = missing.extract_if(.., |name| name.starts_with(prefix)).count();
        assert!(explained > 0, "no command is left out because {reason}");
    }
    assert!(missing.is_empty(), "{missing:?}");
}

#[test]
fn keys_are_picked_out_of_commands_whose_options_move_them() {
    crate::harness::like_redis(
        "COMMAND GETKEYS SORT list BY store LIMIT 0 1 STORE out => ['list' 'out']
         COMMAND GETKEYS XREADGROUP GROUP g c COUNT 1 STREAMS a b > > => ['a' 'b']
         COMMAND GETKEYS ZUNIONSTORE out 2 a b WEIGHTS 1 2 => ['out' 'a' 'b']
         COMMAND GETKEYS GEORADIUS places 0 0 1 km STORE out => ['places' 'out']
         COMMAND GETKEYSANDFLAGS LMOVE a b LEFT LEFT => [['a' [RW access delete]] ['b' [RW insert]]]
         COMMAND GETKEYS PING x => -ERR The command has no key arguments",
    );
}

#[test]
fn clients_are_listed_and_killed_by_their_properties() {
    let server = Server::start(&[]);
    let (mut admin, mut worker) = (server.client(), server.client());
    worker.expect("CLIENT SETNAME worker => OK\nCLIENT SETINFO lib-name ours => OK\nSELECT 3 => OK\nSUBSCRIBE c => ['subscribe' 'c' :1]");
    let list = admin.call("CLIENT LIST TYPE pubsub").text();
    for field in [
        "name=worker",
        "flags=P",
        "db=3",
        "sub=1",
        "cmd=subscribe",
        "user=default",
        "lib-name=ours",
    ] {
        assert!(list.split(' ').any(|given| given == field), "{field} is not in {list}");
    }
    admin.expect("CLIENT KILL USER default => :1\nCLIENT KILL TYPE pubsub => :0\nCLIENT KILL nowhere => -ERR No such client");
    assert_eq!(worker.try_read(), None);
}

#[test]
fn a_connection_counts_its_bytes_and_its_commands() {
    crate::harness::on_both(Program::Redis88, &[], |server| {
        let mut client = server.client();
        client.expect("SET k value => OK\nGET k => 'value'");
        let info = client.call("CLIENT INFO").text();
        assert!(info.contains(" tot-net-in=77 tot-net-out=16 tot-cmds=2 "), "{info}");
    });
}

#[test]
fn a_client_that_was_killed_no_longer_counts_as_connected() {
    crate::harness::on_both(Program::Redis88, &[], |server| {
        let (mut admin, mut other) = (server.client(), server.client());
        other.expect("PING => PONG");
        admin.expect("MULTI => OK\nCLIENT KILL SKIPME yes => QUEUED\nINFO clients => QUEUED");
        let info = admin.call("EXEC").items()[1].text();
        assert!(info.contains("connected_clients:1\r"), "{info}");
    });
}

#[test]
fn a_pause_holds_writes_back_and_lets_reads_through() {
    let server = Server::start(&[]);
    let (mut admin, mut writer) = (server.client(), server.client());
    admin.call("CLIENT PAUSE 1000000 WRITE");
    writer.send("SET k v");
    wait_until("the write is held", || admin.info("blocked_clients") == "1");
    admin.expect("GET k => nil\nCLIENT UNPAUSE => OK");
    assert_eq!([writer.read(), admin.call("GET k")], ["OK", "'v'"]);
}

#[test]
fn replies_can_be_turned_off_and_skipped() {
    let server = Server::start(&[]);
    let mut client = server.client();
    ["CLIENT REPLY OFF", "INCR n", "CLIENT REPLY ON", "CLIENT REPLY SKIP", "INCR n", "INCR n"]
        .iter()
        .for_each(|line| client.send(line));
    assert_eq!([client.read(), client.read()], ["OK", ":3"]);
}

#[test]
fn a_slow_command_shows_in_the_slow_log_the_latency_events_and_the_histograms() {
    let server =
        Server::start(&["--enable-debug-command", "yes", "--latency-monitor-threshold", "50"]);
    let mut client = server.client();
    client.call("DEBUG SLEEP 0.06");
    assert!(
        client
            .call("SLOWLOG GET -1")
            .items()
            .iter()
            .any(|entry| entry.items()[3] == "['DEBUG' 'SLEEP' '0.06']"
                && entry.items()[2].integer() >= 60_000)
    );
    assert!(client.call("LATENCY HISTORY command").items()[0].items()[1].integer() >= 60);
    assert!(
        client
            .call("LATENCY HISTOGRAM debug")
            .to_string()
            .starts_with("['debug' ['calls' :1 'histogram_usec' [:")
    );
    assert!(client.info("latency_percentiles_usec_debug").starts_with("p50="));
}

#[test]
fn clients_whose_buffers_pass_maxmemory_clients_are_dropped_largest_first() {
    let server = Server::start(&["--maxmemory-clients", "1mb"]);
    let (mut small, mut large) = (server.client(), server.client());
    small.expect("MULTI => OK\nSET k v => QUEUED");
    large.call("MULTI");
    large.send_with(&[&b"SET"[..], b"k", &[0; 2 << 20]]);
    while large.try_read().is_some() {}
    small.expect("EXEC => [OK]");
    assert_eq!(small.info("evicted_clients"), "1");
}

#[test]
fn info_counts_the_hashes_with_expiring_fields_and_an_unknown_command_is_named() {
    crate::harness::on_both(Program::Redis88, &[], |server| {
        let mut client = server.client();
        client.expect(
            "HSETEX h EX 1000 FIELDS 2 a 1 b 2 => :1
             HSET lasting a 1 => :1
             NOTHING => -ERR unknown command 'NOTHING'",
        );
        assert_eq!(client.info("db0"), "keys=2,expires=0,avg_ttl=0,subexpiry=1");
    });
}

#[test]
fn the_version_that_is_reported_is_that_of_the_reference() {
    let [ours, theirs] = [Program::Engine, Program::Redis88].map(|program| {
        let server = Server::start_program(program, &[]);
        let mut client = server.client();
        let versions = [
            client.info("redis_version"),
            client.call("HELLO").items()[3].text(),
            client.call("EVAL 'return redis.REDIS_VERSION' 0").text(),
        ];
        versions.map(|version| version.rsplit_once('.').unwrap().0.to_owned())
    });
    assert_eq!(ours, theirs);
}
