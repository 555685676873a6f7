//! The archive, when a node is lost.

use std::time::Instant;

use durablestore_e2e::{Store, eventually};

use crate::archiving::{archiver, has_no_gap_through, mark_a_second};

#[test]
fn the_archive_has_no_gap_through_the_loss_of_the_primarys_node() {
    has_no_gap_through(2, |store, _| lose_the_primarys_node(store));
}

#[test]
#[ignore = "it waits for Kubernetes to give up on a node"]
fn the_archive_has_no_gap_when_the_primary_and_the_archiver_are_lost_together() {
    has_no_gap_through(3, |store, _| {
        store.wait_for_instances(3);
        let (node, former) = (archiver(store).node(), store.primary());
        let neighbour = store.instances().into_iter().find(|it| it.node() == node).unwrap();
        if neighbour.name != former.name {
            store.ask_to_promote(&neighbour.name);
            store.primary_other_than(&former.name);
            store.wait_for_instances(3);
        }
        assert_eq!(store.primary().node(), node);
        lose_the_primarys_node(store)
    });
}

fn lose_the_primarys_node(store: &Store) -> String {
    let former = store.primary();
    let fault = former.node().freeze();
    store.primary_other_than(&former.name);
    let second = mark_a_second(store);
    store.wait_until_archived();
    fault.undo();
    second
}

#[test]
#[ignore = "it waits for Kubernetes to give up on a node"]
fn the_archiver_leaves_a_lost_node() {
    has_no_gap_through(1, |store, _| {
        let (fault, began) = (archiver(store).node().freeze(), Instant::now());
        let second = mark_a_second(store);
        eventually("another archiver", || {
            let pods = store.namespace().list("pod", "durablestore.io/archiver");
            (pods.len() > 1).then_some(()).ok_or(())
        });
        println!("It was replaced after {:?}", began.elapsed());
        store.wait_until_archived();
        fault.undo();
        second
    });
}
