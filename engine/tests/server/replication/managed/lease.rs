//! A primary serves only while the operator or a majority of the members keeps renewing its lease.

use super::*;
use durablestore_roles::{LEASE, SHORT_LEASE};
use rustix::process::Signal;

fn wait_for_lapse(primary: &Member) {
    primary.wait_for("the lease has lapsed", |it| it.lease_millis == Some(0));
}

#[test]
fn a_majority_keeps_the_lease_alive_with_no_operator() {
    let [a, _b, mut c] = start_store(0);
    c.server.kill();
    let end = a.report().token.0 + LEASE.as_millis() as u64;
    a.wait_for("the operator's grant is long over", |it| it.token.0 > end + 500);
    a.client().expect("INCR n => :1");
}

#[test]
fn the_only_member_comes_back_from_a_restart_unaided() {
    let [mut a] = start_store(0);
    a.client().expect("INCR n => :1");
    a.restart();
    a.client().expect("INCR n => :2");
    assert_eq!(a.report().lease_millis, None);
}

#[test]
fn an_isolated_primary_answers_no_write_and_no_read_on_open_sessions_and_closes_them() {
    let [a, b, c] = start_store(0);
    let [mut writer, mut reader] = [(); 2].map(|()| a.client());
    writer.expect("INCR n => :1");
    reader.expect("GET n => '1'");
    [&b, &c].iter().for_each(|replica| replica.server.signal(Signal::STOP));
    wait_for_lapse(&a);
    reader.send("GET n");
    writer.send("INCR n");
    a.reader().expect("PING => PONG");
    [&mut writer, &mut reader].into_iter().for_each(assert_not_served);
}

#[test]
fn a_held_write_goes_through_when_the_operator_or_a_replica_renews_the_lease() {
    let [a, mut b] = start_store(0);
    b.server.kill();
    let mut client = a.client();
    wait_for_lapse(&a);
    client.send("INCR n");
    client.assert_no_reply_yet();
    a.lead(1, without(&["b"], terms(2, &[&a, &b], 0)));
    assert_eq!(client.read(), ":1");
    wait_for_lapse(&a);
    client.send("INCR n");
    client.assert_no_reply_yet();
    b.restart();
    assert_eq!(client.read(), ":2");
}

#[test]
fn a_renewal_that_was_held_up_grants_nothing() {
    let [a, mut b] = start_store(0);
    let token = a.report().token;
    b.server.kill();
    wait_for_lapse(&a);
    a.wait_for("the token is old", |it| it.token.0 > token.0 + LEASE.as_millis() as u64);
    a.obey(Order::Lead { epoch: 1, terms: terms(1, &[&a, &b], 0), token });
    assert_eq!(a.report().lease_millis, Some(0));
}

#[test]
fn fenced_replicas_and_replicas_that_are_no_members_renew_nothing() {
    let ([a, b], learner) = (start_store(0), Member::start("learner", &[]));
    learner.follow(1, &a);
    learner.catch_up(&a);
    b.obey(Order::Fence { epoch: 2 });
    let fenced = b.report();
    assert!(fenced.saved && !fenced.link_is_up, "{fenced:?}");
    wait_for_lapse(&a);
    assert_eq!(b.report().position, fenced.position);
}

#[test]
fn a_primary_that_thaws_after_a_failover_acknowledges_nothing_of_its_own() {
    let [a, b, c] = start_store(1);
    let mut client = a.client();
    client.expect("INCR n => :1");
    [&b, &c].iter().for_each(|replica| replica.catch_up(&a));
    a.server.signal(Signal::STOP);
    [&b, &c].iter().for_each(|replica| replica.obey(Order::Fence { epoch: 2 }));
    let end = b.report().token.0 + LEASE.as_millis() as u64;
    b.wait_for("the lease is waited out", |it| it.token.0 > end);
    b.lead(2, terms(1, &[&a, &b, &c], 1));
    c.follow(2, &b);
    b.client().expect("INCRBY n 10 => :11");
    client.send("GET n");
    a.server.signal(Signal::CONT);
    client.assert_no_reply_yet();
    a.follow(2, &b);
    let reply = client.try_read();
    assert!(reply.as_ref().is_none_or(|it| *it == "'11'"), "it answered {reply:?}");
    a.client().expect("INCR n => :12");
}

#[test]
fn a_write_that_no_member_has_synced_is_never_acknowledged() {
    let ([a, mut b], learner) = (start_store(1), Member::start("learner", &[]));
    learner.follow(1, &a);
    learner.catch_up(&a);
    b.server.kill();
    a.lead(1, terms(1, &[&a, &b], 1));
    let mut client = a.client();
    client.send("INCR n");
    client.assert_no_reply_yet();
    a.obey(Order::Fence { epoch: 2 });
    assert_not_served(&mut client);
}

#[test]
fn new_terms_are_secured_only_once_they_hold_for_earlier_writes() {
    let ([a], b) = (start_store(0), Member::start("b", &[]));
    a.client().expect("INCR n => :1");
    a.lead(1, terms(2, &[&a, &b], 1));
    let report = a.report();
    assert_eq!((report.revision, report.saved, report.secured), (2, true, false));
    b.follow(1, &a);
    a.wait_for("the terms are secured", |it| it.secured);
    b.reader().expect("GET n => '1'");
}

#[test]
fn only_replicas_renew_a_short_lease_and_they_know_when_it_ends() {
    let [a, b] = start_store(0);
    let short = QuorumConfig { short_lease: true, ..terms(2, &[&a, &b], 0) };
    a.lead(1, short.clone());
    a.client().expect("INCR n => :1");
    b.obey(Order::Fence { epoch: 2 });
    b.wait_for("the lease is over", |it| it.supported_millis > SHORT_LEASE.as_millis() as u64);
    a.lead(1, short);
    assert_eq!(a.report().lease_millis, Some(0));
    a.lead(1, without(&["b"], terms(3, &[&a, &b], 0)));
    a.client().expect("INCR n => :2");
}
