//! A script that exceeds a limit gets an error, and the server keeps running.

use super::{assert_fails, eval};
use crate::harness::Server;

#[rustfmt::skip]
const EXCESSES: &[(&str, &str)] = &[
    ("return unpack({}, 0, 2^31 - 1)", "too many results to unpack"),
    ("return unpack({}, -2^31, 2^31 - 1)", "too many results to unpack"),
    ("return ('a'):rep(300000):find(('a?'):rep(300000))", "pattern too complex"),
    ("for _ in ('a'):gmatch(('.-'):rep(300000)) do end", "pattern too complex"),
    ("local function f() ('a'):gsub('a', f) end f()", "C stack overflow"),
    ("local function f() coroutine.wrap(f)() end f()", "C stack overflow"),
    ("return assert(loadstring(('('):rep(100000)))", "too many syntax levels"),
    ("return cmsgpack.unpack(('\\145'):rep(100000))", "Too many nested"),
    ("return cmsgpack.unpack(('\\1'):rep(100000))", "too many return values"),
    ("return cmsgpack.unpack('\\129\\192\\1')", "table index is nil"),
    ("return struct.unpack(('b'):rep(9000), ('x'):rep(9000))", "too many results"),
    ("local json = cjson.new() json.decode_max_depth(2^30) json.decode(('['):rep(100000))", "too many nested"),
    ("local json, t = cjson.new(), {} t.t = t json.encode_max_depth(2^30) json.encode(t)", "excessive nesting"),
    ("local s, t = ('x'):rep(2^20), {} for i = 1, 5000 do t[i] = s end return cmsgpack.pack(t)", "longer than 512 MiB"),
    ("local s = ('x'):rep(2^20) for _ = 1, 6 do s = s .. s end return s .. s .. s .. s .. s .. s .. s .. s .. s .. s .. s .. s .. s .. s .. s .. s .. s .. s .. s .. s .. s .. s .. s .. s .. s .. s .. s .. s .. s .. s .. s .. s .. s", "not enough memory"),
    ("local code = string.dump(function() end) assert(load(function() local piece = code code = nil return piece end))", "binary chunk"),
    ("getmetatable('').__index.rep = nil", "readonly table"),
    ("getmetatable('').__index = nil", "readonly table"),
    ("setfenv(0, {})", "nonexistent global variable"),
    ("newproxy(true)", "nonexistent global variable"),
    ("error({})", "unknown error"),
];

#[test]
fn each_excess_is_named_and_leaves_the_interpreter_working() {
    let server = Server::start(&[]);
    let mut client = server.client();
    for (script, cause) in EXCESSES {
        assert_fails(eval(&mut client, script), cause);
        assert_eq!(eval(&mut client, "return ('a'):rep(2)"), "'aa'", "after {script}");
    }
    assert_fails(eval(&mut client, "\x1bLua"), "binary chunk");
}

#[test]
fn every_command_gives_a_script_a_reply_or_an_error() {
    let server = Server::start(&[]);
    let mut client = server.client();
    let script = "redis.setresp(3) redis.pcall(unpack(ARGV)) return 'survived'";
    for name in client.call("COMMAND LIST").items().iter().map(|name| name.text().replace('|', " "))
    {
        let calls = (0..6).map(|count| format!("EVAL \"{script}\" 0 {name}{}", " 1".repeat(count)));
        assert!(client.pipeline(calls).iter().all(|reply| *reply == "'survived'"), "{name}");
    }
}

#[test]
fn a_result_that_holds_itself_is_cut_short() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.send_with(&["EVAL", "local t = {} t[1] = t return t", "0"]);
    let expected = "*1\r\n".repeat(1000) + "-ERR reached lua stack limit\r\n";
    let mut reply = vec![0; expected.len()];
    std::io::Read::read_exact(client.stream(), &mut reply).unwrap();
    assert_eq!(String::from_utf8_lossy(&reply), expected);
}

#[test]
fn a_result_that_doubles_without_end_drops_only_its_client() {
    let server = Server::start(&["--client-output-buffer-limit", "normal 1mb 0 0"]);
    let mut client = server.client();
    client.send_with(&["EVAL", "local t = {} t[1], t[2] = t, t return t", "0"]);
    assert_eq!(client.try_read(), None);
    server.client().expect("PING => PONG");
}

#[test]
fn eval_evicts_its_least_recently_used_scripts_and_never_a_loaded_one() {
    let server = Server::start(&[]);
    let mut client = server.client();
    let loaded = client.call("SCRIPT LOAD 'return 0'").text();
    let [unused, used] = ["return 'unused'", "return 'used'"].map(|script| {
        eval(&mut client, script);
        client.call_with(&["EVAL_RO", "return redis.sha1hex(ARGV[1])", "0", script]).text()
    });
    client.pipeline(
        (1..=600).flat_map(|n| [format!("EVAL 'return {n}' 0"), format!("EVALSHA {used} 0")]),
    );
    assert_eq!(client.call(&format!("SCRIPT EXISTS {loaded} {used} {unused}")), "[:1 :1 :0]");
    assert_eq!(client.info("number_of_cached_scripts"), "501");
}
