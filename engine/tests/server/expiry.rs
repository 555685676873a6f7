use crate::harness::{Server, like_redis, wait_until};

#[test]
fn conditions_treat_no_expiry_as_the_latest() {
    like_redis(
        "SET k v => OK
         EXPIRE k 1000 XX => :0
         EXPIRE k 1000 GT => :0
         EXPIREAT k 99999999999 LT => :1
         EXPIREAT k 99999999998 GT => :0
         EXPIRE k 5 NX => :0
         EXPIRETIME k => :99999999999
         EXPIRE k 1 NX GT => -ERR NX and XX, GT or LT options at the same time are not compatible
         EXPIRE k 9223372036854775807 => -ERR invalid expire time in 'expire' command
         EXPIRE k -1 => :1
         TTL k => :-2",
    );
}

#[test]
fn keys_that_nobody_reads_expire_too() {
    let server = Server::start(&[]);
    let mut client = server.client();
    client.pipeline((0..5000).map(|key| format!("SET {key} v PX {}", 1 + key % 50)));
    client.pipeline(
        ["SET kept v PX 1000000", "SET persisted v PX 1000000", "SET persisted w"]
            .map(String::from),
    );
    wait_until("they have expired", || client.info("expired_keys") == "5000");
    assert!(client.info("db0").starts_with("keys=2,expires=1,"));
}

#[test]
fn an_expired_key_is_never_seen_even_before_it_is_deleted() {
    let server = Server::start(&["--enable-debug-command", "yes"]);
    server.client().expect(
        "DEBUG SET-ACTIVE-EXPIRE 0 => OK
         SET a 5 PX 1 => OK
         SET b 5 PX 1 => OK
         DEBUG SLEEP 0.01 => OK
         DBSIZE => :2
         KEYS * => []
         SCAN 0 => ['0' []]
         INCR a => :1
         TTL a => :-1
         GET b => nil
         DBSIZE => :1",
    );
}
