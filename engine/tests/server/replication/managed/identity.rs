//! An instance follows no other store, no lower epoch, and no primary that has lost its history.

use super::*;
use crate::harness::Server;
use crate::persistence::contents::fill;
use crate::persistence::files::{in_log_folder, read_all};
use crate::replication::syncs;
use durablestore_roles::{Address, AddressedOrder};

#[track_caller]
fn assert_refused(reply: crate::harness::Response, reason: &str) {
    assert!(reply.to_string().starts_with('-') && reply.text().contains(reason), "{reply}");
}

#[test]
fn an_empty_instance_has_no_role_and_holds_commands_until_it_is_given_one() {
    let a = Member::start("a", &[]);
    let report = a.report();
    assert_eq!(
        (report.role, report.epoch, report.store, report.position),
        (Role::Idle, 0, None, None)
    );
    let mut client = a.client();
    client.expect("PING => PONG");
    client.send("INCR n");
    client.assert_no_reply_yet();
    promote(&a, 1, terms(1, &[&a], 0));
    assert_eq!(client.read(), ":1");
}

#[test]
fn orders_for_another_store_another_run_or_a_past_epoch_change_nothing() {
    let [mut a] = start_store(0);
    let (run, fence) = (a.report().run, Order::Fence { epoch: 9 });
    let foreign =
        AddressedOrder { store: "another".into(), run: run.clone(), order: fence.clone() };
    assert_refused(a.send(&foreign), "another store");
    a.restart();
    assert_refused(a.send(&AddressedOrder { store: STORE.into(), run, order: fence }), "restarted");
    assert_refused(a.order(Order::Fence { epoch: 1 }), "epoch 1");
    for json in ["", "{", "[]", r#"{"store":"s","run":"r","order":"abdicate"}"#] {
        assert_refused(a.client().call_with(&["DURABLESTORE", "ORDER", json]), "");
    }
    a.client().expect("INCR n => :1");
    assert_eq!(a.report().epoch, 1);
}

#[test]
fn only_the_operator_changes_a_managed_instances_role_and_only_such_an_instance_obeys() {
    let [a, b] = start_store(0);
    assert_refused(a.client().call(&format!("REPLICAOF 127.0.0.1 {}", b.server.port)), "");
    assert_refused(a.client().call("FAILOVER"), "");
    assert_refused(b.reader().call("REPLICAOF NO ONE"), "");
    assert_refused(b.client().call("REPLICAOF NO ONE"), "");
    assert_eq!([a.report().role, b.report().role], [Role::Primary, Role::Replica(a.address())]);
    let envelope = AddressedOrder {
        store: STORE.into(),
        run: String::new(),
        order: Order::Fence { epoch: 1 },
    };
    let order = ["DURABLESTORE", "ORDER", &serde_json::to_string(&envelope).unwrap()];
    assert_refused(Server::start(&[]).client().call_with(&order), "");
}

#[test]
fn a_restart_keeps_the_epoch_and_a_replicas_role_but_not_a_primarys() {
    let [mut a, mut b] = start_store(0);
    a.client().expect("INCR n => :1");
    b.catch_up(&a);
    b.restart();
    a.client().expect("INCR n => :2");
    b.catch_up(&a);
    b.reader().expect("GET n => '2'");
    assert_eq!(syncs(&a.server), [1, 1]);

    let position = a.report().position.unwrap();
    a.restart();
    let report = a.report();
    assert_eq!((report.role, report.epoch, report.store), (Role::Idle, 1, Some(STORE.into())));
    assert!(report.position >= Some(position), "{:?} is before {position:?}", report.position);

    b.obey(Order::Fence { epoch: 2 });
    promote(&a, 2, terms(1, &[&a, &b], 0));
    b.follow(2, &a);
    b.catch_up(&a);
    a.client().expect("INCR n => :3");
    assert_eq!(syncs(&a.server), [0, 1]);
}

#[test]
fn a_copy_of_a_volume_under_another_name_inherits_no_role() {
    let [mut a] = start_store(0);
    a.client().expect("INCR n => :1");
    a.name = "copy".into();
    a.restart();
    let report = a.report();
    assert_eq!((report.role, report.position.map(|it| it.epoch)), (Role::Idle, Some(1)));
}

#[test]
fn a_replica_does_not_join_whoever_has_its_primarys_address() {
    let [a, b] = start_store(0);
    fill(&a.server, "ours:");
    b.catch_up(&a);
    let (ours, stranger, unmanaged) = (b.contents(), Member::start("a", &[]), Server::start(&[]));
    let report = stranger.report();
    let lead = Order::Lead { epoch: 1, terms: terms(1, &[&stranger], 0), token: report.token };
    for order in [Order::Fence { epoch: 1 }, lead] {
        let envelope = AddressedOrder { store: "another".into(), run: report.run.clone(), order };
        assert_eq!(stranger.send(&envelope), "OK");
    }
    for server in [&stranger.server, &unmanaged] {
        b.follow(1, &a);
        b.wait_for("the link is sound", |it| it.link_is_up && it.link_error.is_none());
        b.obey(Order::Follow {
            epoch: 1,
            has_acknowledged_writes: false,
            primary: Address { port: server.port, ..a.address() },
        });
        b.wait_for("it is refused", |it| it.link_error.is_some() && !it.link_is_up);
        assert_eq!(syncs(server), [0, 0]);
        assert_eq!(b.contents(), ours);
    }
}

#[test]
fn a_primary_that_restarts_empty_wipes_no_replica_and_is_rebuilt() {
    let [mut a, b] = start_store(0);
    fill(&a.server, "");
    b.catch_up(&a);
    let data = b.contents();
    a.restart_empty();
    b.wait_for("the link is down", |it| it.link_error.is_some());
    assert_eq!((a.report().role, a.report().position), (Role::Idle, None));
    promote(&b, 2, terms(1, &[&a, &b], 0));
    a.follow(2, &b);
    a.catch_up(&b);
    assert_eq!([a.contents(), b.contents()], [data.clone(), data]);
}

#[test]
fn a_replica_refuses_a_primary_that_has_lost_writes_of_their_epoch() {
    let ([mut a], b) = (start_store(0), Member::start("b", &[]));
    b.follow(1, &a);
    b.catch_up(&a);
    a.client().expect("INCR n => :1");
    let before_the_tail = read_all(&in_log_folder(&a.server, ""));
    a.client().expect("INCR lost => :1");
    b.catch_up(&a);
    a.server.kill();
    for (name, bytes) in before_the_tail {
        std::fs::write(in_log_folder(&a.server, &name), bytes).unwrap();
    }
    a.restart();
    crate::replication::count(&a.server, 100);
    b.wait_for("it says that it is ahead", |it| it.is_ahead && !it.link_is_up);
    b.reader().expect("MGET n lost => ['1' '1']");

    promote(&a, 2, terms(1, &[&a], 0));
    b.follow(2, &a);
    b.catch_up(&a);
    assert_eq!((b.contents(), b.report().is_ahead), (a.contents(), false));
}

#[test]
fn a_former_primary_sets_its_diverged_tail_aside_and_follows() {
    let [mut a, b, c] = start_store(0);
    a.client().expect("INCR n => :1");
    b.catch_up(&a);
    b.obey(Order::Fence { epoch: 2 });
    a.client().expect("SET diverged only-on-the-old-primary => OK");
    c.catch_up(&a);
    crate::persistence::jobs::rewrite(&mut a.client());
    a.server.kill();
    b.lead(2, terms(1, &[&a, &b, &c], 0));
    c.follow(2, &b);
    c.catch_up(&b);
    b.client().expect("INCR n => :2");
    a.restart();
    a.follow(2, &b);
    for replica in [&a, &c] {
        replica.catch_up(&b);
        replica.reader().expect("MGET n diverged => ['2' nil]");
    }
    let copies = crate::replication::set_aside::started_on_copies(&a.server);
    copies[0].client().expect("MGET n diverged => ['1' 'only-on-the-old-primary']");
}

#[test]
fn peers_log_in_with_the_stores_password_and_orders_need_it() {
    let [a, b] = start_store_with(1, &["--requirepass", "secret"]);
    a.server.client().expect("DURABLESTORE REPORT => -NOAUTH Authentication required.");
    let (mut client, mut stranger) = (a.client(), a.server.client());
    client.expect("INCR n => :1");
    hand_over(&a, &b);
    client.expect("INCR n => :2");
    for stranger in [&mut stranger, &mut a.server.client()] {
        stranger
            .expect("GET n => -NOAUTH Authentication required.\nAUTH secret => OK\nGET n => '2'");
    }
}
