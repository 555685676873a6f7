//! What a drain does so that a client moves at no cost: notifications, the moment of the close, and
//! holding messages back for subscribers.

use super::*;
use crate::harness::Server;
use crate::replication::wait_for_info;

const ASK: &str = "CLIENT MAINT_NOTIFICATIONS ON moving-endpoint-type";

/// A RESP3 connection that has introduced itself as the library does, and has used the data.
fn connect_as(member: &Member, library: &str, endpoint_type: &str) -> Client {
    let mut client = member.client();
    client.call("HELLO 3");
    client.expect(&format!(
        "CLIENT SETINFO lib-name '{library}' => OK\n{ASK} {endpoint_type} => OK\nGET n => _"
    ));
    client
}

fn drain(former: &Member, successor: &Member) {
    hand_over(former, successor);
    former.obey(Order::Drain);
}

/// Increments until the connection ends, and returns whatever else it was sent.
fn work_until_closed(client: &mut Client, key: &str) -> Vec<String> {
    let mut others = Vec::new();
    loop {
        drop(std::io::Write::write_all(client.stream(), format!("INCR {key}\r\n").as_bytes()));
        loop {
            match client.try_read().map(|reply| reply.to_string()) {
                None => return others,
                Some(reply) if reply.starts_with(':') => break,
                Some(other) => others.push(other),
            }
        }
    }
}

#[test]
fn a_client_may_ask_for_notifications_with_any_known_type_of_endpoint() {
    Server::start(&[]).client().expect(&format!(
        "{ASK} internal-ip => OK
         {ASK} EXTERNAL-FQDN => OK
         CLIENT MAINT_NOTIFICATIONS ON => OK
         CLIENT MAINT_NOTIFICATIONS OFF => OK
         {ASK} elsewhere => -ERR syntax error
         {ASK} => -ERR syntax error
         CLIENT MAINT_NOTIFICATIONS MAYBE => -ERR syntax error"
    ));
}

#[test]
fn only_a_client_that_asked_and_moves_safely_is_told_to_and_it_is_closed_if_it_stays() {
    let [a, b] = start_store(0);
    let (moving, closing) =
        (">['MOVING' :2 :2 _]", "-TRYAGAIN this connection is closing; connect again");
    let cases = [
        ("go-redis(,go1.26.0)", "internal-ip", "PING", &[closing][..]),
        ("other", "none", "CLIENT MAINT_NOTIFICATIONS OFF", &[]),
        ("other", "none", "PING", &[moving]),
        ("other", "none", "HELLO 2", &[]),
        ("", "internal-ip", "PING", &[]),
        ("Lettuce(spring-data-redis_v4)", "none", "PING", &[]),
        ("ioredis", "none", "PING", &[]),
        ("redis-py", "none", "PING", &[]),
    ];
    std::thread::scope(|scope| {
        for (key, (library, endpoint_type, command, expected)) in cases.into_iter().enumerate() {
            let mut client = connect_as(&a, library, endpoint_type);
            client.call(command);
            scope.spawn(move || {
                let sent = work_until_closed(&mut client, &key.to_string());
                assert_eq!(sent, expected, "{library} after {command}");
            });
        }
        drain(&a, &b);
    });
}

#[test]
fn a_subscriber_of_redis_py_is_told_to_move_and_then_woken() {
    let [a, b] = start_store(0);
    let mut listener = connect_as(&a, "redis-py", "internal-ip");
    listener.expect("SUBSCRIBE news => >['subscribe' 'news' :1]");
    drain(&a, &b);
    assert_eq!(listener.read(), ">['MOVING' :2 :1 _]");
    assert_eq!(listener.read(), ">['FAILED_OVER' :2 '[]']");
    let later = std::iter::from_fn(|| listener.try_read());
    let others = Vec::from_iter(later.filter(|push| *push != ">['FAILED_OVER' :2 '[]']"));
    assert_eq!(others, [">['MOVING' :2 :1 _]"]);
}

#[test]
fn a_blocked_command_is_answered_before_its_connection_is_closed() {
    let [a, b] = start_store_with(0, &["--shutdown-timeout", "60"]);
    let [mut popper, mut idle] = [(); 2].map(|()| a.client());
    popper.send("BLPOP q 0");
    wait_for_info(&a.server, "blocked_clients", "1");
    idle.expect("GET n => nil");
    drain(&a, &b);
    assert_eq!(idle.try_read(), None);
    b.client().expect("RPUSH q x => :1");
    assert_eq!(popper.read(), "['q' 'x']");
    assert_eq!(popper.try_read(), None);
}

#[test]
fn publishers_wait_for_a_subscriber_that_was_closed_but_not_for_ever() {
    let [a, b] = start_store(0);
    let mut listener = a.client();
    listener.expect("SUBSCRIBE news gone => ['subscribe' 'news' :1]");
    assert_eq!(listener.read(), "['subscribe' 'gone' :2]");
    hand_over(&a, &b);
    let [mut plain, mut queued, mut other, mut returned] = [(); 4].map(|()| b.client());
    queued.expect("MULTI => OK\nPUBLISH news second => QUEUED");
    a.obey(Order::Drain);
    assert_eq!(listener.try_read(), None);

    plain.send("PUBLISH news first");
    queued.send("EXEC");
    other.expect("PUBLISH sport goal => :0");
    returned.expect("SUBSCRIBE news => ['subscribe' 'news' :1]");
    assert_eq!([plain.read(), queued.read()], [":1", "[:1]"]);
    other.expect("PUBLISH gone unheard => :0");
}

#[test]
fn a_publisher_does_not_wait_on_and_on_for_subscribers_that_leave_one_after_another() {
    let [a, b] = start_store(0);
    // A drain closes each listener only once its transaction has ended.
    let mut listeners = [(); 20].map(|()| {
        let mut listener = connect_as(&a, "ioredis", "none");
        listener.expect("SUBSCRIBE news => >['subscribe' 'news' :1]\nMULTI => OK");
        listener
    });
    drain(&a, &b);
    let mut leave = listeners.iter_mut().map(|listener| {
        listener.send("DISCARD");
        while listener.try_read().is_some() {}
    });
    leave.next();
    let mut publisher = b.client();
    let published = std::thread::spawn(move || publisher.call("PUBLISH news first"));
    while !published.is_finished() {
        leave.next().expect("the publisher has waited for all of them");
        std::thread::sleep(std::time::Duration::from_millis(250));
    }
    assert!(published.join().unwrap().integer() > 0);
}

#[test]
fn an_entry_waits_for_a_reader_that_was_closed_and_asks_again_from_the_end() {
    let [a, b] = start_store(0);
    let mut reader = connect_as(&a, "ioredis", "none");
    reader.send("XREAD BLOCK 0 STREAMS events $");
    wait_for_info(&a.server, "blocked_clients", "1");
    hand_over(&a, &b);
    let [mut writer, mut returned] = [(); 2].map(|()| b.client());
    a.obey(Order::Drain);
    assert_eq!(reader.try_read(), None);

    writer.send("XADD events 1-1 kind paid");
    returned.expect("XLEN events => :0");
    returned.expect("XREAD BLOCK 5000 STREAMS events $ => [['events' [['1-1' ['kind' 'paid']]]]]");
    assert_eq!(writer.read(), "'1-1'");
}

#[test]
fn a_wait_with_a_timeout_is_ended_for_lettuce_so_that_it_is_not_sent_again() {
    let [a, b] = start_store(0);
    let [mut timed, mut endless] = [(); 2].map(|()| connect_as(&a, "Lettuce", "none"));
    timed.send("BLPOP jobs 50");
    endless.send("BLPOP jobs 0");
    wait_for_info(&a.server, "blocked_clients", "2");
    drain(&a, &b);
    assert_eq!(timed.read(), "_");
    assert_eq!((timed.try_read(), endless.try_read()), (None, None));
}
