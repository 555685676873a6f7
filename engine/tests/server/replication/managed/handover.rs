//! A handover only pauses clients, even if it cannot finish.

use super::*;
use crate::replication::link::Link;
use crate::replication::load::Load;
use crate::replication::syncs;
use durablestore_roles::Address;
use rustix::process::Signal;

#[test]
fn handovers_under_load_fail_lose_and_repeat_no_write() {
    for sync_replicas in [0, 1] {
        let members: [_; 3] = start_store(sync_replicas);
        let load = Load::on(&members[0].server);
        // From the first member to the second and back, and then through all three.
        for [from, to] in [[0, 1], [1, 0], [0, 1], [1, 2], [2, 0], [0, 2]] {
            hand_over(&members[from], &members[to]);
            load.wait_for_more();
        }
        let [a, b, c] = &members;
        load.finish(&c.server);
        for replica in [a, b] {
            replica.catch_up(c);
            assert_eq!(replica.contents(), c.contents());
        }
        assert_eq!(members.each_ref().map(|it| syncs(&it.server)[0]), [2, 0, 0]);
    }
}

#[test]
fn a_former_primary_that_restarts_follows_its_successor() {
    let [mut a, b] = start_store(0);
    hand_over(&a, &b);
    a.restart();
    let report = a.report();
    assert_eq!((report.epoch, report.role), (2, Role::Replica(b.address())));
    a.client().expect("INCR n => :1");
    b.reader().expect("GET n => '1'");
}

/// A primary, its replica behind a link that has stalled, and a third member that renews the lease.
fn with_stalled_successor() -> ([Member; 3], Link) {
    let [a, b, c] = start_store(0);
    let link = Link::to(a.server.port);
    b.obey(Order::Follow {
        epoch: 1,
        has_acknowledged_writes: false,
        primary: Address { port: link.port, ..a.address() },
    });
    wait_until("it has come through the link", || syncs(&a.server)[1] == 1);
    b.catch_up(&a);
    link.stall_after(0);
    a.client().expect("INCR n => :1");
    ([a, b, c], link)
}

#[test]
fn the_pause_ends_by_itself_when_the_successor_does_not_catch_up() {
    let ([a, b, c], link) = with_stalled_successor();
    let order = Order::HandOver { epoch: 1, revision: 1, to: b.address() };
    a.obey(order.clone());
    let mut client = a.client();
    client.expect("INCR n => :2");
    a.wait_for("the handover has failed", |it| it.failed_handover.is_some());
    client.expect("INCR n => :3");
    assert_eq!((a.report().role, b.report().epoch), (Role::Primary, 1));
    assert_ne!(a.order(order), "OK", "a repeat of the order must not pause writes again");

    link.mend();
    a.lead(1, terms(2, &[&a, &b, &c], 0));
    a.wait_for("it is in sync", |it| it.in_sync.contains("b"));
    a.obey(Order::HandOver { epoch: 1, revision: 2, to: b.address() });
    b.wait_for("it leads", |it| it.role == Role::Primary);
    client.expect("INCR n => :4");
}

#[test]
fn a_successor_that_is_frozen_or_dead_leaves_the_primary_serving() {
    for signal in [Signal::STOP, Signal::KILL] {
        let [a, b, _c] = start_store(0);
        let load = Load::on(&a.server);
        b.server.signal(signal);
        a.obey(Order::HandOver { epoch: 1, revision: 1, to: b.address() });
        let report = a.wait_for("the handover has failed", |it| it.failed_handover.is_some());
        assert_eq!(report.role, Role::Primary);
        load.finish(&a.server);
    }
}

#[test]
fn new_terms_withdraw_a_handover() {
    let ([a, b, c], link) = with_stalled_successor();
    a.obey(Order::HandOver { epoch: 1, revision: 1, to: b.address() });
    a.lead(1, terms(2, &[&a, &b, &c], 0));
    link.mend();
    a.client().expect("INCR n => :2");
    b.catch_up(&a);
    assert_eq!((a.report().role, b.report().epoch), (Role::Primary, 1));
}

#[test]
fn a_primary_that_is_told_to_stop_serves_until_it_has_handed_over() {
    let [mut a, b] = start_store_with(0, &["--shutdown-timeout", "100"]);
    let mut client = a.client();
    assert!(!a.report().stopping);
    a.server.signal(Signal::TERM);
    a.wait_for("it says that it is stopping", |it| it.stopping);
    client.expect("INCR n => :1");
    a.obey(Order::HandOver { epoch: 1, revision: 1, to: b.address() });
    b.wait_for("it leads", |it| it.role == Role::Primary);
    assert!(a.server.wait_until_ended().success());
    b.lead(2, without(&["a"], terms(2, &[&a, &b], 0)));
    b.client().expect("INCR n => :2");
}

#[test]
fn a_primary_that_is_told_to_stop_does_so_when_no_handover_comes() {
    let [mut a, b] = start_store_with(0, &["--shutdown-timeout", "1"]);
    a.client().expect("INCR n => :1");
    assert!(a.server.terminate().success());
    b.reader().expect("GET n => '1'");
}
