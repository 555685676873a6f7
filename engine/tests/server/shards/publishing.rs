//! Messages that reach the subscribers of other shards.

use super::{Cluster, Stores, key_in};
use crate::harness::{Client, Program, Server, wait_until};
use crate::replication::managed::{Member, hand_over, promote, terms};
use rustix::process::Signal;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

fn subscribed(mut client: Client) -> Client {
    client.expect("SUBSCRIBE news => ['subscribe' 'news' :1]");
    client
}

#[track_caller]
fn next_message(subscriber: &mut Client) -> String {
    subscriber.read().items().last().unwrap().text()
}

fn cluster_info(client: &mut Client, field: &str) -> u64 {
    let text = client.call("CLUSTER INFO").text();
    text.lines().find_map(|it| it.strip_prefix(field)?.strip_prefix(':')?.parse().ok()).unwrap()
}

/// Two shards, of which the first is a store whose primary waits for its replica.
fn start_with_replica() -> (Cluster, [Member; 2]) {
    let members = ["a", "b"].map(|name| Member::start(name, &["--shard-id", &Cluster::id(0)]));
    promote(&members[0], 1, terms(1, &[&members[0], &members[1]], 0));
    members[1].follow(1, &members[0]);
    members[1].catch_up(&members[0]);
    let mut cluster = Cluster::default();
    cluster.add(members[0].server.port);
    let other = Server::start(&["--shard-id", &Cluster::id(1)]);
    cluster.add(other.port);
    cluster.servers.push(other);
    cluster.wanted = 2;
    cluster.settle();
    (cluster, members)
}

#[test]
fn each_shard_gets_every_message_once_and_in_order_even_one_that_has_left_the_map() {
    let mut cluster = Cluster::start(3, &[]);
    cluster.resize(2);
    cluster.settle();
    let mut subscribers = Vec::from_iter(cluster.servers.iter().map(|it| subscribed(it.client())));
    for server in &cluster.servers {
        let mut publisher = server.client();
        let replies = publisher.pipeline((0..500).map(|number| format!("PUBLISH news {number}")));
        assert!(replies.iter().all(|reply| *reply == ":1"));
        publisher.expect(
            r#"MULTI => OK
            PUBLISH news 500 => QUEUED
            EXEC => [:1]
            EVAL "return redis.call('PUBLISH', 'news', 501)" 0 => :1"#,
        );
        for subscriber in &mut subscribers {
            (0..502).for_each(|number| assert_eq!(next_message(subscriber), number.to_string()));
        }
    }
    subscribers[0].assert_no_reply_yet();
}

#[test]
fn a_message_waits_for_the_write_before_it_and_reaches_the_read_port_too() {
    let (cluster, [primary, replica]) = start_with_replica();
    let (mut there, mut reader) =
        (subscribed(cluster.servers[0].client()), subscribed(replica.reader()));
    cluster.servers[0].client().expect("PUBLISH news inward => :1");
    assert_eq!([next_message(&mut there), next_message(&mut reader)], ["inward"; 2]);

    replica.server.signal(Signal::STOP);
    let mut writer = primary.client();
    writer.send(&format!("SET {} paid", key_in(&cluster.slots(0), 0)));
    writer.send("PUBLISH news paid");
    there.assert_no_reply_yet();
    replica.server.signal(Signal::CONT);
    assert_eq!(next_message(&mut there), "paid");
}

#[test]
fn transactions_that_publish_faster_than_they_commit_are_slowed_and_lose_no_message() {
    let (cluster, [primary, replica]) = start_with_replica();
    let (key, mut publisher) = (key_in(&cluster.slots(0), 0), primary.client());
    replica.server.signal(Signal::STOP);
    let sender = std::thread::spawn(move || {
        for _ in 0..20 {
            ["MULTI", &format!("INCR {key}")].into_iter().for_each(|line| publisher.send(line));
            publisher.send_with(&["PUBLISH", "news", &"x".repeat(1 << 20)]);
            publisher.send("EXEC");
        }
        (0..80).for_each(|_| _ = publisher.read());
    });
    let mut observer = primary.client();
    let mut executed = || observer.call("INFO commandstats").text().contains("_exec:calls=8,");
    wait_until("half of the queue is full", &mut executed);
    std::thread::sleep(std::time::Duration::from_millis(200));
    assert!(executed());
    replica.server.signal(Signal::CONT);
    sender.join().unwrap();
    let mut there = cluster.servers[0].client();
    wait_until("all have come", || {
        cluster_info(&mut there, "cluster_stats_messages_received") == 20
    });
}

#[test]
fn a_shard_that_is_frozen_is_given_up_on_and_misses_only_the_oldest_messages() {
    let cluster = Cluster::start(3, &[]);
    let [mut live, mut frozen] = [1, 2].map(|index| subscribed(cluster.servers[index].client()));
    let mut publisher = cluster.servers[0].client();
    cluster.servers[2].signal(Signal::STOP);
    for number in 0..40 {
        publisher.call_with(&["PUBLISH", "news", &(format!("{number:02}") + &"x".repeat(1 << 20))]);
        assert_eq!(next_message(&mut live)[..2], format!("{number:02}"));
    }
    assert_eq!(cluster_info(&mut publisher, "cluster_stats_messages_dropped"), 24);
    cluster.servers[2].signal(Signal::CONT);
    let mut numbers = std::iter::repeat_with(|| next_message(&mut frozen)[..2].parse().unwrap());
    assert!(numbers.by_ref().skip_while(|it: &u32| *it < 24).take(16).eq(24..40));
}

#[test]
fn no_message_is_lost_or_overtaken_in_a_handover_of_the_publishers_shard() {
    let (cluster, [primary, successor]) = start_with_replica();
    let mut subscriber = subscribed(cluster.servers[0].client());
    let count = publish_during(primary.client(), || hand_over(&primary, &successor));
    (0..count).for_each(|number| assert_eq!(next_message(&mut subscriber), number.to_string()));
}

#[test]
fn a_subscriber_that_comes_back_at_once_misses_no_message_in_an_upgrade_of_its_shard() {
    let mut shards = Stores::start(2);
    let (publisher, port) = (shards.stores[0].primary.client(), shards.stores[1].service.port);
    let connect = move || {
        let mut client = Client::new(std::net::TcpStream::connect(("127.0.0.1", port)).unwrap());
        client.expect("AUTH secret => OK");
        subscribed(client)
    };
    let mut subscriber = connect();
    let listener = std::thread::spawn(move || {
        let (mut heard, mut connections) = (0, 1);
        loop {
            match subscriber.try_read().map(|message| message.items()[2].text()) {
                None => (subscriber, connections) = (connect(), connections + 1),
                Some(message) if message == "end" => return (heard, connections),
                Some(message) => {
                    assert_eq!(message, heard.to_string());
                    heard += 1;
                }
            }
        }
    });
    let count = publish_during(publisher, || shards.stores[1].upgrade_to(Program::Engine));
    shards.stores[0].primary.client().call("PUBLISH news end");
    assert_eq!(listener.join().unwrap(), (count, 2));
}

#[test]
fn a_publisher_waits_for_the_subscriber_of_a_shard_channel_that_has_moved() {
    let mut cluster = Cluster::start(2, &[]);
    let (channel, mut subscriber) = (key_in(&cluster.slots(1), 0), cluster.servers[1].client());
    subscriber.call(&format!("SSUBSCRIBE {channel}"));
    let (mut publisher, mut returned) = (cluster.servers[0].client(), cluster.servers[0].client());
    cluster.resize(1);
    cluster.step_until("the move is recorded", |it| it.map.moving.is_some());
    cluster.step();
    assert_eq!(subscriber.read().items()[0], "'sunsubscribe'");
    publisher.send(&format!("SPUBLISH {channel} hello"));
    publisher.assert_no_reply_yet();
    returned.call(&format!("SSUBSCRIBE {channel}"));
    assert_eq!(publisher.read(), ":1");
}

#[test]
fn messages_for_another_shard_or_malformed_ones_are_refused() {
    let cluster = Cluster::start(1, &[]);
    let (own, other) = (Cluster::id(0), Cluster::id(1));
    let mut client = cluster.servers[0].client();
    client.expect(&format!(
        "DURABLESTORE PUBLISH {other} news hello => -ERR the messages are for another shard
        DURABLESTORE PUBLISH {own} news => -ERR syntax error
        DURABLESTORE PUBLISH {own} news hello => OK"
    ));
    assert_eq!(cluster_info(&mut client, "cluster_stats_messages_received"), 1);
}

/// Publishes 0, 1, 2 and so on before, during and after a disturbance. Returns how many that were.
fn publish_during(mut publisher: Client, disturb: impl FnOnce()) -> usize {
    let (is_over, mut count) = (AtomicBool::new(false), 0);
    let mut publish = || {
        publisher.pipeline((count..count + 5).map(|number| format!("PUBLISH news {number}")));
        count += 5;
        std::thread::sleep(std::time::Duration::from_millis(1));
    };
    publish();
    std::thread::scope(|scope| {
        scope.spawn(|| {
            while !is_over.load(Relaxed) {
                publish();
            }
        });
        let disturbed = std::panic::catch_unwind(std::panic::AssertUnwindSafe(disturb));
        is_over.store(true, Relaxed);
        disturbed.unwrap();
    });
    publish();
    count
}
