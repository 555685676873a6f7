//! Importing data: from an external server, or from the folder of an unmanaged engine.

use super::*;
use crate::harness::Program::{Engine, Redis, Valkey};
use crate::persistence::AOF;
use crate::persistence::contents::{contents, fill};
use crate::replication::link::Link;
use crate::replication::{catch_up, count, for_pairs, start, write_random_values};
use std::time::Instant;

#[test]
fn a_store_follows_an_outside_server_until_its_first_election() {
    for_pairs(&[(Redis, Engine), (Valkey, Engine)], |program, _| {
        let source = start(program, &[]);
        fill(&source, "before:");
        let [a, b] = ["a", "b"].map(|name| Member::start(name, &[]));
        let import = Order::Import { host: "127.0.0.1".into(), port: source.port };
        for member in [&a, &b] {
            member.obey(import.clone());
            member.wait_for("it follows", |it| it.link_is_up && it.position.is_some());
        }
        fill(&source, "after:");
        catch_up(&a.server, &source);
        let moved = contents(&source);
        assert_eq!(a.contents(), moved);

        a.obey(Order::Fence { epoch: 1 });
        count(&source, 10);
        catch_up(&b.server, &source);
        a.lead(1, terms(1, &[&a, &b], 0));
        b.follow(1, &a);
        b.catch_up(&a);
        assert_eq!([a.contents(), b.contents()], [moved.clone(), moved]);
        b.client().expect("INCR n => :1");
        assert_ne!(a.order(import), "OK");
    });
}

#[test]
fn an_importing_instance_says_when_it_last_lacked_nothing_or_why_it_cannot_tell() {
    for_pairs(&[(Redis, Engine), (Valkey, Engine)], |program, _| {
        let (source, a) = (start(program, &[]), Member::start("a", &[]));
        let link = Link::to(source.port);
        a.obey(Order::Import { host: "127.0.0.1".into(), port: link.port });
        a.wait_for("it has caught up", |it| it.caught_up_millis.is_some());
        let has_all_before = |then: Instant| {
            let age = then.elapsed().as_millis() as u64;
            a.report().caught_up_millis.is_some_and(|millis| millis < age)
        };

        link.stall_after(1 << 16);
        write_random_values(&source, 2);
        let written = Instant::now();
        link.wait_until_stalled();
        let report = a.wait_for("it is a second behind", |it| it.caught_up_millis > Some(1000));
        assert!(report.link_is_up && !has_all_before(written));
        link.mend();
        wait_until("it has caught up again", || has_all_before(written));
        assert_eq!(a.contents(), contents(&source));

        source.client().expect("ACL SETUSER default -info => OK");
        let report = a.wait_for("it is refused", |it| it.offset_error.is_some());
        assert!(report.offset_error.unwrap().starts_with("NOPERM"));
    });
}

#[test]
fn the_data_of_an_unmanaged_engine_counts_as_the_stores() {
    let mut a = Member::start("a", &[]);
    a.server.restart_in_place(AOF);
    fill(&a.server, "");
    let data = contents(&a.server);
    a.restart();
    assert!(a.report().position.is_some());
    promote(&a, 1, terms(1, &[&a], 0));
    assert_eq!(contents(&a.server), data);
}
