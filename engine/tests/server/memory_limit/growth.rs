//! Commands that add much data at once, or need much memory while they run.

use super::*;

const CACHE: [&str; 4] = ["--maxmemory-policy", "allkeys-lru", "--appendonly", "no"];

#[test]
fn eviction_keeps_pace_with_large_msets() {
    let server = start(&CACHE);
    let client = &mut server.client();
    for batch in 0..400 {
        let pair = |at| [format!("key:{batch}:{at}").into_bytes(), random_bytes(500)];
        let command =
            Vec::from_iter([b"MSET".to_vec()].into_iter().chain((0..1000).flat_map(pair)));
        assert_eq!(client.call_with(&command), "OK");
    }
    assert!(number(client, "used_memory") < MAXMEMORY + 3 * MB);
    assert_stayed_within_limit(&server);
}

#[test]
fn eviction_keeps_pace_with_large_values_among_small_ones() {
    let server = start(&CACHE);
    let client = &mut server.client();
    set_each(client, "small", 0..MAXMEMORY / 300, 300);
    for at in 0..200 {
        set_each(client, "large", at..at + 1, 500_000);
        assert!(number(client, "used_memory") < MAXMEMORY + 3 * MB);
    }
    assert_stayed_within_limit(&server);
}

#[test]
fn a_sort_with_a_limit_copies_no_more_than_it_needs() {
    let server = start(&["--appendonly", "no"]);
    let client = &mut server.client();
    let numbers = |at: usize| String::from_iter((0..20).map(|it| format!(" {:040}", 20 * at + it)));
    run_each(client, 0..60_000, |at| words(format!("RPUSH l{}", numbers(at))));
    let first = |client: &mut Client, options: &str| {
        client.call(&format!("SORT l {options} LIMIT 1 10")).items()[0].integer()
    };
    assert_eq!(first(client, "BY nosort"), 1);
    assert_eq!(first(client, "BY nosort DESC"), 1_199_998);
    assert_eq!(first(client, "ALPHA"), 1);
    assert_stayed_within_limit(&server);
}

#[test]
fn a_script_keeps_no_effects_that_nobody_will_read() {
    let server = start(&["--appendonly", "no"]);
    let client = &mut server.client();
    fill_up(client);
    let script = "local field = string.rep('f', 60) \
        for i = 1, 400000 do redis.call('HINCRBY', 'h', field, 1) end return redis.call('HVALS', 'h')";
    assert_eq!(client.call_with(&["EVAL", script, "0"]), "['400000']");
    assert_stayed_within_limit(&server);
}

#[test]
fn with_no_maxmemory_writes_are_refused_near_the_containers_limit() {
    const REFUSAL: &str =
        "-OOM command not allowed when it would pass the container's memory limit.";
    let server = Server::start_within(LIMIT, &[]);
    let client = &mut server.client();
    assert_eq!(client.call("SETBIT bitmap 4000000000 1"), REFUSAL);
    let value = random_bytes(20_000);
    let set = |at: usize| client.call_with(&[b"SET", at.to_string().as_bytes(), &value]);
    let mut replies = (0..2 * LIMIT / value.len()).map(set).enumerate();
    let (taken, refusal) = replies.find(|(_, reply)| *reply != "OK").expect("one is refused");
    assert_eq!(refusal, REFUSAL);
    assert!(taken * value.len() > LIMIT / 10 * 7, "it took only {taken}");
    run_each(client, 0..taken / 4, |at| words(format!("DEL {}", 4 * at)));
    set_each(client, "other", 0..10_000, 900);
    assert_stayed_within_limit(&server);
}
