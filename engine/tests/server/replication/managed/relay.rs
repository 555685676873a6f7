//! A session that is open on the former primary goes on at the new one as if nothing had happened.

use super::*;
use crate::replication::wait_for_info;
use std::time::{Duration, Instant};

#[test]
fn an_exported_session_keeps_its_database_name_protocol_and_user() {
    let [a, b] = start_store(0);
    let mut client = a.client();
    client.expect("ACL SETUSER app on >pw ~app:* +@all => OK");
    client.call("HELLO 3 AUTH app pw SETNAME worker");
    client.expect("SELECT 5 => OK\nHSET app:h f v => :1");
    hand_over(&a, &b);
    client.expect(
        "HGETALL app:h => %['f' 'v']
         CLIENT GETNAME => 'worker'
         ACL WHOAMI => 'app'
         SET other 1 => -NOPERM No permissions to access a key
         SET app:k 1 => OK",
    );
    b.client().expect("SELECT 5 => OK\nGET app:k => '1'");
}

#[test]
fn a_queued_transaction_runs_once_and_an_aborted_one_not_at_all() {
    let [a, b] = start_store(0);
    let [mut sound, mut spoiled] = [(); 2].map(|()| a.client());
    sound.expect("MULTI => OK\nINCR n => QUEUED");
    spoiled.expect(
        "MULTI => OK\nINCR n => QUEUED\nINCR => -ERR wrong number of arguments for 'incr' command",
    );
    hand_over(&a, &b);
    sound.expect("INCR n => QUEUED\nEXEC => [:1 :2]");
    spoiled.expect(
        "EXEC => -EXECABORT Transaction discarded because of previous errors.\nGET n => '2'",
    );
}

#[test]
fn an_exported_watch_commits_unless_its_key_changed_before_or_after_the_handover() {
    let [a, b] = start_store(0);
    let mut watchers = ["before", "after", "never"].map(|key| {
        let mut client = a.client();
        client.expect(&format!("WATCH {key} => OK\nMULTI => OK\nINCR {key} => QUEUED"));
        client
    });
    a.client().expect("SET before 7 => OK");
    hand_over(&a, &b);
    // A write to any key while a session is being exported would abort its `WATCH`.
    wait_until("the sessions have arrived", || {
        b.client().call("CLIENT LIST").text().matches(" multi=1 ").count() == watchers.len()
    });
    b.client().expect("SET after 7 => OK");
    let replies = watchers.each_mut().map(|client| client.call("EXEC"));
    assert_eq!(replies, ["nil-array", "nil-array", "[:1]"]);
    b.client().expect("MGET before after never => ['7' '7' '1']");
}

#[test]
fn blocked_commands_go_on_waiting_with_what_was_sent_behind_them() {
    let [a, b] = start_store(0);
    let [mut popper, mut reader, mut timed] = [(); 3].map(|()| a.client());
    a.client().expect("XADD s 1-1 f old => '1-1'");
    popper.send_bytes(b"BLPOP q 0\r\nINCR behind\r\n");
    reader.send("XREAD BLOCK 0 STREAMS s $");
    wait_for_info(&a.server, "blocked_clients", "2");
    timed.send("BLPOP never 2");
    hand_over(&a, &b);
    b.client().expect("XADD s 2-1 f new => '2-1'\nGET behind => nil\nRPUSH q x y => :2");
    assert_eq!([popper.read(), popper.read()], ["['q' 'x']", ":1"]);
    assert_eq!(reader.read(), "[['s' [['2-1' ['f' 'new']]]]]");
    assert_eq!(timed.read(), "nil-array");
    popper.expect("LRANGE q 0 -1 => ['y']");
}

#[test]
fn a_relayed_client_that_hangs_up_while_blocked_takes_nothing() {
    let [a, b] = start_store(0);
    let mut popper = a.client();
    popper.send("BLPOP q 0");
    wait_for_info(&a.server, "blocked_clients", "1");
    hand_over(&a, &b);
    wait_for_info(&b.server, "blocked_clients", "1");
    drop(popper);
    wait_for_info(&b.server, "blocked_clients", "0");
    b.client().expect("RPUSH q x => :1\nLLEN q => :1");
}

#[test]
fn a_subscriber_gets_each_message_once_and_in_order_through_handovers() {
    let [a, b] = start_store(0);
    let (mut listener, mut speaker) = (a.client(), a.client());
    listener.expect(
        "SUBSCRIBE news => ['subscribe' 'news' :1]\nPSUBSCRIBE n* => ['psubscribe' 'n*' :2]",
    );
    let sent = std::thread::scope(|scope| {
        let handovers =
            scope.spawn(|| [(&a, &b), (&b, &a), (&a, &b)].map(|(from, to)| hand_over(from, to)));
        let mut sent = 0;
        while !handovers.is_finished() {
            speaker.call(&format!("PUBLISH news {sent}")).integer();
            sent += 1;
        }
        sent
    });
    b.client().call(&format!("PUBLISH news {sent}"));
    for number in 0..=sent {
        assert_eq!(listener.read(), &format!("['message' 'news' '{number}']")[..]);
        assert_eq!(listener.read(), &format!("['pmessage' 'n*' 'news' '{number}']")[..]);
    }
    listener.expect("UNSUBSCRIBE news => ['unsubscribe' 'news' :1]");
}

#[test]
fn scripts_are_known_to_the_successor_whenever_they_were_loaded() {
    let ([a], b) = (start_store(0), Member::start("b", &[]));
    let mut client = a.client();
    let early = client.call("SCRIPT LOAD 'return 1'").text();
    b.follow(1, &a);
    b.catch_up(&a);
    a.lead(1, terms(2, &[&a, &b], 0));
    let late = client.call("SCRIPT LOAD 'return 2'").text();
    client.expect("EVAL 'return 3' 0 => :3");
    let evaluated = sha1_smol::Sha1::from("return 3").digest().to_string();
    hand_over(&a, &b);
    for client in [&mut client, &mut b.client()] {
        client.expect(&format!(
            "EVALSHA {early} 0 => :1\nEVALSHA {late} 0 => :2\nEVALSHA {evaluated} 0 => :3"
        ));
    }
}

#[test]
fn a_cache_is_invalidated_after_a_handover() {
    let [a, b] = start_store(0);
    let mut cache = a.client();
    cache.call("HELLO 3");
    cache.expect("CLIENT TRACKING ON => OK\nGET k => _");
    hand_over(&a, &b);
    b.client().expect("SET k 1 => OK");
    let push = cache.read();
    assert!(push == ">['invalidate' ['k']]" || push == ">['invalidate' _]", "{push}");
}

#[test]
fn a_request_that_is_half_sent_and_a_reply_that_is_half_read_arrive_whole() {
    let [a, b] = start_store(0);
    let [mut sender, mut receiver] = [(); 2].map(|()| a.client());
    let large = vec![b'x'; 16 << 20];
    assert_eq!(receiver.call_with(&[b"SET", &b"large"[..], &large]), "OK");
    receiver.send_bytes(b"GET large\r\nINCR n\r\n");
    sender.send_bytes(b"*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$4\r\nha");
    sender.assert_no_reply_yet();
    hand_over(&a, &b);
    sender.send_bytes(b"lf\r\n");
    assert_eq!([sender.read(), sender.call("GET k")], ["OK", "'half'"]);
    assert!(receiver.read().bytes() == large);
    assert_eq!([receiver.read(), receiver.call("INCR n")], [":1", ":2"]);
}

#[test]
fn a_connection_that_reaches_a_replica_is_relayed_and_ends_with_the_primary() {
    let [mut a, b] = start_store(0);
    let mut client = b.client();
    client.expect("INCR n => :1\nGET n => '1'");
    assert_eq!(b.report().relayed, 1);
    a.reader().expect("GET n => '1'");
    a.server.kill();
    assert_eq!(client.try_read(), None);
    b.wait_for("nothing is relayed", |it| it.relayed == 0);
}

#[test]
fn a_drain_closes_connections_between_requests_and_spares_the_operators() {
    let [a, b] = start_store(0);
    let [mut idle, mut busy, mut queued, mut operator] = [(); 4].map(|()| a.client());
    idle.expect("GET n => nil");
    busy.expect("GET n => nil");
    queued.expect("MULTI => OK\nINCR queued => QUEUED");
    operator.call("DURABLESTORE REPORT");
    hand_over(&a, &b);
    a.wait_for("three are relayed", |it| it.relayed == 3);
    let acknowledged = std::thread::scope(|scope| {
        let writer = scope.spawn(|| {
            let mut count = 0;
            while std::io::Write::write_all(busy.stream(), b"INCR n\r\n").is_ok()
                && let Some(reply) = busy.try_read()
            {
                count += 1;
                assert_eq!(reply.integer(), count);
            }
            count
        });
        wait_until("it is under way", || b.client().call("EXISTS n") == ":1");
        a.obey(Order::Drain);
        assert_eq!(idle.try_read(), None);
        queued.expect("EXEC => [:1]");
        assert_eq!(queued.try_read(), None);
        writer.join().unwrap()
    });
    assert_eq!(b.client().call("GET n").integer(), acknowledged, "a write got no reply");
    a.wait_for("nothing is relayed", |it| it.relayed == 0);
    assert!(operator.call("DURABLESTORE REPORT").text().contains(r#""name":"a""#));
}

#[test]
fn a_drain_tells_go_redis_of_the_close_or_waits_until_it_would_look() {
    let [a, b] = start_store(0);
    let [mut busy, mut idle] = [(); 2].map(|()| a.client());
    for client in [&mut busy, &mut idle] {
        client.expect("CLIENT SETINFO lib-name go-redis(,go1.26.0) => OK\nGET n => nil");
    }
    let last_used = Instant::now();
    idle.expect("GET n => nil");
    hand_over(&a, &b);
    a.obey(Order::Drain);
    let mut count = 0;
    let last = loop {
        match busy.call("INCR n") {
            reply if reply == &*format!(":{}", count + 1) => count += 1,
            other => break other,
        }
    };
    assert_eq!(last, "-TRYAGAIN this connection is closing; connect again");
    assert_eq!(busy.try_read(), None);
    assert_eq!(b.client().call("GET n").integer(), count);
    assert_eq!(idle.try_read(), None);
    assert!(last_used.elapsed() > Duration::from_secs(5));
}

#[test]
fn a_drain_ends_even_with_a_blocked_client_and_a_subscriber() {
    let [a, b] = start_store(0);
    let [mut popper, mut listener] = [(); 2].map(|()| a.client());
    listener.expect("SUBSCRIBE news => ['subscribe' 'news' :1]");
    popper.send("BLPOP q 0");
    wait_for_info(&a.server, "blocked_clients", "1");
    hand_over(&a, &b);
    a.obey(Order::Drain);
    assert_eq!(listener.try_read(), None);
    assert!(popper.try_read().is_none_or(|reply| reply == "nil-array"));
    a.wait_for("nothing is relayed", |it| it.relayed == 0);
    b.client().expect("RPUSH q x => :1\nLLEN q => :1");
}

#[test]
fn a_connection_that_comes_during_a_drain_is_answered_before_it_is_closed() {
    let [a, b] = start_store(0);
    hand_over(&a, &b);
    let mut early = a.client();
    early.expect("INCR early => :1");
    a.obey(Order::Drain);
    assert!(early.try_read().is_none());

    for count in 1..=3 {
        let mut late = a.client();
        assert_eq!(late.call("INCR n").integer(), count);
        assert!(late.try_read().is_none());
    }
}

#[test]
fn a_user_that_was_removed_or_changed_stays_so_when_the_role_comes_back() {
    let [a, b] = start_store(0);
    a.client().expect("ACL SETUSER gone on >old => OK\nACL SETUSER changed on >old => OK");
    hand_over(&a, &b);
    b.client().expect("ACL DELUSER gone => :1\nACL SETUSER changed resetpass >new => OK");
    hand_over(&b, &a);

    let refusal = "-WRONGPASS invalid username-password pair or user is disabled.";
    a.client().expect(&format!(
        "AUTH gone old => {refusal}\nAUTH changed old => {refusal}\nAUTH changed new => OK"
    ));
}
