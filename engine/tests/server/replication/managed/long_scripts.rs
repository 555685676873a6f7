//! An instance keeps its role, its lease and its links while a script runs.

use super::*;
use durablestore_roles::LEASE;
use durablestore_roles::users::OPERATOR_USER;
use std::time::{Duration, Instant};

/// Longer than the lease, and than the `repl-timeout` of [`SHORT_REPL_TIMEOUT`].
const SCRIPT_DURATION: Duration = LEASE.saturating_add(Duration::from_secs(1));
const SHORT_REPL_TIMEOUT: &[&str] = &["--repl-timeout", "2", "--repl-ping-replica-period", "1"];
const WAITS: &str = "local function now() local time = redis.call('TIME') return time[1] + time[2] / 1e6 end \
                     redis.log(redis.LOG_WARNING, 'it has begun') \
                     local start = now() while now() < start + ARGV[1] do end";

fn begin(member: &Member, client: &mut Client, before: &str, after: &str, time: Duration) {
    let script = format!("{before} {WAITS} {after}");
    client.send_with(&["EVAL", &script, "0", &time.as_secs().to_string()]);
    wait_until("the script runs", || member.server.log().contains("it has begun"));
}

/// Repeats `check` until the script that has just begun is nearly over.
fn throughout(mut check: impl FnMut()) {
    let start = Instant::now();
    wait_until("the time is up", || {
        check();
        start.elapsed() > SCRIPT_DURATION
    });
}

#[test]
fn a_primary_keeps_its_lease_and_its_links_and_answers_the_operator_during_a_script() {
    let flags = [SHORT_REPL_TIMEOUT, &["--busy-reply-threshold", "0"]].concat();
    let [mut a, b, c] = start_store_with(0, &flags);
    let [mut client, mut other, mut operator] = [(); 3].map(|()| a.client());
    client.expect("SELECT 2 => OK\nSET k before => OK");
    let syncs = crate::replication::syncs(&a.server);
    let (first, last) = ("redis.call('SET', 'k', 'script')", "return redis.call('INCR', 'n')");
    begin(&a, &mut client, first, last, SCRIPT_DURATION + Duration::from_secs(1));
    other.send("INCR n");
    throughout(|| {
        assert!(a.report().lease_millis > Some(0));
        assert!(b.report().link_is_up && c.report().link_is_up);
        assert_eq!(operator.info("connected_slaves"), "2");
    });
    operator.expect("CONFIG GET hz => ['hz' '10']");
    a.lead(1, terms(2, &[&a, &b, &c], 0));
    b.reader().expect("SELECT 2 => OK\nGET k => 'before'");

    assert_eq!([client.read(), other.read()], [":1", ":1"]);
    assert_eq!(crate::replication::syncs(&a.server), syncs);
    b.catch_up(&a);
    let data = a.contents();
    assert_eq!(b.contents(), data);
    a.server.restart_in_place(&[]);
    assert_eq!(crate::persistence::contents::contents(&a.server), data);
}

#[test]
fn a_replica_renews_its_primarys_lease_during_a_script() {
    let [a, b] = start_store_with(0, SHORT_REPL_TIMEOUT);
    let (mut reader, syncs) = (b.reader(), crate::replication::syncs(&a.server));
    begin(&b, &mut reader, "", "return 1", SCRIPT_DURATION + Duration::from_secs(1));
    throughout(|| assert!(a.report().lease_millis > Some(0)));
    assert!(b.report().link_is_up);
    assert_eq!(reader.read(), ":1");
    assert_eq!(crate::replication::syncs(&a.server), syncs);
}

#[test]
fn a_fence_ends_a_script_and_takes_back_its_writes() {
    let [a] = start_store(0);
    let mut client = a.client();
    client.expect("SET k kept => OK");
    begin(&a, &mut client, "redis.call('SET', 'k', 'spoiled')", "", Duration::from_secs(999));
    assert_ne!(a.order(Order::Fence { epoch: 0 }), "OK");
    client.assert_no_reply_yet();
    wait_until("it is fenced", || a.order(Order::Fence { epoch: 2 }) == "OK");
    assert_not_served(&mut client);
    a.lead(2, terms(1, &[&a], 0));
    a.client().expect("GET k => 'kept'");
}

#[test]
fn no_command_of_the_operators_waits_for_long() {
    let operator_user = ["--user", OPERATOR_USER, "on", "nopass", "+@all"];
    let [a] = start_store_with(0, &[&operator_user[..], &["--busy-reply-threshold", "0"]].concat());
    let [mut client, mut operator] = [(); 2].map(|()| a.client());
    operator.expect(&format!("AUTH {OPERATOR_USER} any => OK"));
    begin(&a, &mut client, "", "", Duration::from_secs(999));
    assert!(operator.call("CONFIG SET hz 20").text().starts_with("BUSY"));
    operator.expect("PING => PONG\nSCRIPT KILL => OK");
}

#[test]
fn a_handover_waits_for_a_script() {
    let [a, b] = start_store(0);
    let mut client = a.client();
    begin(&a, &mut client, "redis.call('SET', 'k', 1)", "return 1", Duration::from_secs(1));
    hand_over(&a, &b);
    assert_eq!(client.read(), ":1");
    b.client().expect("GET k => '1'");
}
