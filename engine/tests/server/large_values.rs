//! Large strings are sent without a copy, and freed memory goes back to the system.

use crate::harness::{Program, Server, on_both, wait_until};

/// The longest string that is stored inside its entry, and one that is allocated separately and exceeds a
/// socket's buffers.
const SIZES: [usize; 2] = [65_535, 8 << 20];

fn random_bytes(size: usize) -> Vec<u8> {
    let mut bytes = vec![0; size];
    fastrand::Rng::with_seed(size as u64).fill(&mut bytes);
    bytes
}

#[test]
fn a_reply_that_is_not_yet_read_keeps_the_value_as_it_was() {
    on_both(Program::Redis, &["--appendonly", "yes"], |server| {
        let (mut reader, mut writer) = (server.client(), server.client());
        for value in SIZES.map(random_bytes) {
            let same_size = vec![b'x'; value.len()];
            let changes: [&[&[u8]]; 5] = [
                &[b"SET", b"k", &same_size],
                &[b"SETRANGE", b"k", b"60000", b"changed"],
                &[b"APPEND", b"k", b"more"],
                &[b"DEL", b"k"],
                &[b"FLUSHALL"],
            ];
            let reads = (16 << 20) / value.len() + 1;
            for change in changes {
                writer.call_with(&[&b"SET"[..], b"k", &value]);
                writer.call("DEL done");
                reader.send("MULTI");
                reader.send(&format!("MGET{}", " k absent".repeat(reads)));
                reader.send("SET done 1");
                reader.send("EXEC");
                wait_until("it has run", || writer.call("EXISTS done").integer() == 1);
                writer.call_with(change);

                let reply = std::iter::repeat_with(|| reader.read()).nth(3).unwrap();
                let values = reply.items()[0].items();
                assert_eq!(values.len(), 2 * reads);
                assert!(values.iter().step_by(2).all(|it| it.bytes() == value));
            }
        }
    });
}

#[test]
fn a_large_value_reaches_a_script_and_no_client_that_has_turned_replies_off() {
    on_both(Program::Redis, &[], |server| {
        let (mut client, value) = (server.client(), random_bytes(20_000));
        client.call_with(&[&b"SET"[..], b"k", &value]);
        assert!(client.call_with(&["EVAL", "return redis.call('GET', 'k')", "0"]).bytes() == value);
        client.send_bytes(b"GET k\r\nCLIENT REPLY SKIP\r\nGET k\r\nSTRLEN k\r\n");
        assert!(client.read().bytes() == value);
        assert_eq!(client.read().integer(), 20_000);
    });
}

#[test]
fn large_values_count_against_the_output_buffer_limit() {
    let server = Server::start(&["--client-output-buffer-limit", "normal 1mb 0 0"]);
    let (mut client, mut other) = (server.client(), server.client());
    client.call_with(&[&b"SET"[..], b"k", &random_bytes(600_000)]);
    assert_eq!(client.call("GET k").bytes().len(), 600_000);
    client.send("MGET k k");
    assert!(client.try_read().is_none());
    assert_eq!(other.info("client_output_buffer_limit_disconnections"), "1");
}

#[test]
fn an_idle_server_gives_freed_memory_back() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.pipeline((0..4000).map(|key| format!("SETRANGE {key} 50000 x")));
    let mut resident = || client.info("used_memory_rss").parse::<usize>().unwrap();
    let full = resident();
    server.client().expect("FLUSHALL => OK");
    wait_until("the memory is given back", || resident() < full - 150_000_000);
}

#[test]
fn a_string_of_many_chunks_behaves_as_in_redis_and_moves_to_it_and_back() {
    const LEN: usize = 3 << 20;
    let flags = ["--appendonly", "no", "--save", "1000 1"];
    let servers = [Program::Engine, Program::Redis].map(|it| Server::start_program(it, &flags));
    let mut clients = servers.each_ref().map(Server::client);
    let mut on_each = |words: &[&[u8]]| {
        let [ours, theirs] = clients.each_mut().map(|client| client.call_with(words));
        assert!(ours == theirs, "{:.100}", words.join(&b' ').escape_ascii().to_string());
    };
    on_each(&[b"SET", b"a", &random_bytes(LEN)]);
    on_each(&[b"SET", b"b", &random_bytes(1000).repeat(1000)]);
    let mut random = fastrand::Rng::with_seed(7);
    for _ in 0..400 {
        // Most positions are next to a chunk boundary.
        let [at, to] = [(); 2].map(|()| (random.usize(1..LEN >> 14) << 14) + random.usize(..5) - 2);
        let (key, bit) = (random.choice(["a", "b", "c"]).unwrap(), 8 * at - random.usize(..20));
        let line = match random.u8(..14) {
            0 => format!("SETBIT {key} {bit} {}", random.u8(..2)),
            1 => format!("SETRANGE {key} {at} {}", "patch".repeat(random.usize(1..8000))),
            2 => format!("APPEND {key} {}", "tail".repeat(random.usize(1..8000))),
            3 => format!("GETRANGE {key} {at} {}", at + random.usize(..40_000)),
            4 => format!("BITCOUNT {key} {bit} {} BIT", 8 * to),
            5 => format!("BITPOS {key} {} {at}", random.u8(..2)),
            6 => format!("BITFIELD {key} INCRBY i40 {bit} 123456789 GET u63 {}", bit - 9),
            7 => format!("GETBIT {key} {bit}"),
            8 => {
                format!("{} {key}", random.choice(["INCR", "PFADD", "PFCOUNT", "STRLEN"]).unwrap())
            }
            9 if random.u8(..4) == 0 => format!("BITOP {} c a b", ["AND", "OR", "XOR"][at % 3]),
            10 if random.u8(..4) == 0 => format!("COPY {key} c REPLACE"),
            11 if random.u8(..4) == 0 => format!("GETEX {key}"),
            _ => continue,
        };
        on_each(&Vec::from_iter(line.split(' ').map(str::as_bytes)));
    }
    let values = clients[1].call("MGET a b c");
    for (mut server, other) in servers.into_iter().zip([Program::Redis, Program::Engine]) {
        server.client().expect("SAVE => OK");
        let dump = std::fs::metadata(server.dir().join("dump.rdb")).unwrap().len();
        assert!(dump < 8 << 20, "what repeats is compressed, yet the dump has {dump} bytes");
        server = server.restart_as(other, &flags);
        assert!(server.client().call("MGET a b c") == values, "in {other:?}");
    }
}
