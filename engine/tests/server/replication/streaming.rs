//! How a replica applies its primary's stream.

use super::*;
use crate::persistence::AOF;
use crate::persistence::contents::fill;

#[test]
fn every_type_arrives_by_full_sync_and_by_stream_in_place_of_the_replicas_own_data() {
    for_pairs(&PAIRS, |primary, replica| {
        let (primary, replica) = (start(primary, &[]), start(replica, &[]));
        fill(&replica, "stale:");
        fill(&primary, "before:");
        follow(&replica, primary.port);
        assert_mirrors(&replica, &primary);
        fill(&primary, "after:");
        primary.client().expect("SWAPDB 9 4 => OK\nMOVE after:text 2 => :1");
        assert_mirrors(&replica, &primary);
        primary.client().expect("FLUSHALL => OK\nFUNCTION FLUSH => OK\nSET last 1 => OK");
        assert_mirrors(&replica, &primary);
        assert_eq!(syncs(&primary), [1, 0]);
    });
}

#[test]
fn the_expiry_of_hash_fields_arrives_by_full_sync_and_by_stream() {
    for_pairs(&[(Engine, Engine), (Valkey, Engine), (Engine, Valkey)], |primary, replica| {
        let (primary, replica) = (start(primary, &[]), start(replica, &[]));
        let mut client = primary.client();
        client.expect("HSET h a 1 b 2 c 3 => :3\nHPEXPIREAT h 9000000000000 FIELDS 1 a => [:1]");
        fill(&primary, "other:");
        follow(&replica, primary.port);
        catch_up(&replica, &primary);
        client.expect(
            "HPEXPIREAT h 9000000000001 FIELDS 1 b => [:1]\nHPEXPIRE h 1 FIELDS 1 c => [:1]",
        );
        wait_until("the field has expired", || client.call("HLEN h") == ":2");
        assert_mirrors(&replica, &primary);
        let times = "[:9000000000000 :9000000000001 :-2]";
        replica.client().expect(&format!("HPEXPIRETIME h FIELDS 3 a b c => {times}"));
    });
}

#[test]
fn a_replica_hides_an_expired_key_and_leaves_its_deletion_to_the_primary() {
    for_pairs(&PAIRS, |primary, replica| {
        let (primary, replica) = start_pair(primary, replica, &[]);
        let (mut writer, mut reader) = (primary.client(), replica.client());
        writer.expect("DEBUG SET-ACTIVE-EXPIRE 0 => OK\nSET k v PX 200 => OK");
        catch_up(&replica, &primary);
        wait_until("the key is hidden", || reader.call("GET k") == "nil");
        reader.expect("EXISTS k => :0\nTTL k => :-2\nKEYS * => []\nDBSIZE => :1");
        writer.expect("GET k => nil");
        catch_up(&replica, &primary);
        reader.expect("DBSIZE => :0");
    });
}

#[test]
fn a_late_write_reaches_a_key_that_is_expired_by_the_replicas_clock() {
    for_pairs(&[(Valkey, Valkey), (Engine, Engine), (Redis, Engine)], |primary, replica| {
        let primary = start(primary, &[]);
        let (link, replica) = linked_replica(replica, &[], &primary);
        link.stall_after(0);
        let mut client = primary.client();
        let lines =
            ["MULTI", "SET k 5 PX 300", "INCR k", "PERSIST k", "SET clock 1 PX 300", "EXEC"];
        assert_eq!(client.pipeline(lines.map(String::from))[5], "[OK :6 :1 OK]");
        wait_until("the time has passed", || client.call("GET clock") == "nil");
        link.mend();
        catch_up(&replica, &primary);
        replica.client().expect("GET k => '6'");
    });
}

#[test]
fn a_promoted_replica_expires_keys_itself() {
    let (primary, replica) = start_pair(Engine, Engine, &[]);
    primary.client().expect("DEBUG SET-ACTIVE-EXPIRE 0 => OK\nSET k v PX 100 => OK");
    catch_up(&replica, &primary);
    let mut client = replica.client();
    client.expect("DBSIZE => :1\nREPLICAOF NO ONE => OK");
    wait_until("the key is deleted", || client.call("DBSIZE") == ":0");
}

#[test]
fn a_replica_evicts_only_what_its_primary_does() {
    let (primary, replica) = start_pair(Engine, Engine, &["--maxmemory-policy", "allkeys-random"]);
    replica.client().expect("CONFIG SET maxmemory 1 => OK");
    write_random_values(&primary, 2);
    assert_mirrors(&replica, &primary);
    primary.client().expect("CONFIG SET maxmemory 1 => OK");
    wait_until("the evictions have arrived", || replica.client().call("DBSIZE") == ":0");
}

#[test]
fn messages_and_keyspace_events_reach_a_replicas_subscribers() {
    for_pairs(&PAIRS, |primary, replica| {
        let flags = [AOF, &["--notify-keyspace-events", "E$"]].concat();
        let (primary, replica) = start_pair(primary, replica, &flags);
        let mut listener = replica.client();
        listener.expect(
            "SUBSCRIBE news => ['subscribe' 'news' :1]
             SUBSCRIBE __keyevent@0__:set => ['subscribe' '__keyevent@0__:set' :2]
             SSUBSCRIBE shard => ['ssubscribe' 'shard' :1]",
        );
        primary.client().expect(
            r#"PUBLISH news ephemeral => :0
               SPUBLISH shard b => :0
               EVAL "return redis.call('PUBLISH', 'news', 'c')" 0 => :0
               SET k v => OK"#,
        );
        let expected = [
            "['message' 'news' 'ephemeral']",
            "['smessage' 'shard' 'b']",
            "['message' 'news' 'c']",
            "['message' '__keyevent@0__:set' 'k']",
        ];
        assert_eq!(expected.map(|_| listener.read()), expected);
    });
}

#[test]
fn the_stream_wakes_readers_breaks_watches_and_invalidates_caches_on_a_replica() {
    for_pairs(&PAIRS[..2], |primary, replica| {
        let (primary, replica) = start_pair(primary, replica, &[]);
        let [mut reader, mut watcher, mut cache] = [(); 3].map(|()| replica.client());
        reader.send("XREAD BLOCK 0 STREAMS s 0");
        wait_for_info(&replica, "blocked_clients", "1");
        watcher.expect("WATCH k => OK\nMULTI => OK\nGET k => QUEUED");
        cache.call("HELLO 3");
        cache.expect("CLIENT TRACKING ON => OK\nGET k => _");
        primary.client().expect("SET k v => OK\nXADD s 1-1 f v => '1-1'");
        assert_eq!(reader.read(), "[['s' [['1-1' ['f' 'v']]]]]");
        assert_eq!(cache.read(), ">['invalidate' ['k']]");
        watcher.expect("EXEC => nil-array");
    });
}

#[test]
fn a_chain_passes_the_stream_on_byte_for_byte_and_outlives_its_head() {
    for_pairs(&PAIRS, |ends, middle| {
        let (mut head, middle) = start_pair(ends, middle, &[]);
        let mut client = head.client();
        client.expect("SELECT 5 => OK\nSET early 1 => OK");
        catch_up(&middle, &head);
        let tail = start(ends, &[]);
        follow(&tail, middle.port);
        catch_up(&tail, &middle);
        // The head sends no SELECT before this, so the snapshot must have named the database.
        client.expect("SET late 1 => OK");
        fill(&head, "chained:");
        assert_mirrors(&tail, &head);

        head.kill();
        middle.client().expect("REPLICAOF NO ONE => OK");
        count(&middle, 10);
        assert_mirrors(&tail, &middle);
        assert_eq!(syncs(&middle), [1, 1]);
    });
}

#[test]
fn a_full_sync_in_the_middle_of_a_chain_reaches_its_tail() {
    let (middle, tail) = start_pair(Engine, Engine, &[]);
    fill(&middle, "old:");
    let head = start(Engine, &[]);
    fill(&head, "new:");
    follow(&middle, head.port);
    assert_mirrors(&tail, &head);
}
