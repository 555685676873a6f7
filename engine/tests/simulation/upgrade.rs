//! A single file from before Redis 7 moves into the folder, through two crashes in a row.

use crate::node::{ALWAYS, Node, empty_image, encode, path};
use durablestore_storage::disk::{Image, SimulatedDisk};
use std::sync::mpsc;

/// The disk before each operation of a start on `image`.
fn images_during_start(image: Image) -> Vec<Image> {
    let (disk, (sender, images)) = (SimulatedDisk::new(image), mpsc::channel());
    disk.observe(move |_, image| sender.send(image.clone()).map_or(None, |()| None));
    Node::start(disk, ALWAYS).unwrap();
    images.try_iter().collect()
}

#[test]
fn a_kill_at_any_step_and_then_a_power_cut_at_any_step_lose_nothing() {
    let (mut image, mut rng) = (empty_image(), fastrand::Rng::with_seed(0));
    image.put(&path("appendonly.aof"), &encode("SET a 1"));
    for image in images_during_start(image).into_iter().flat_map(images_during_start) {
        for _ in 0..6 {
            let mut node = Node::on(image.after_power_cut(&mut rng), ALWAYS).unwrap();
            assert_eq!(node.call("GET a"), "$1 1");
        }
    }
}
