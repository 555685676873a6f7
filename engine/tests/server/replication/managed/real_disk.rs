//! What instances report when their volumes stall or fail.

use super::*;
use crate::persistence::volume::Volume;

const STALLED: u64 = 3000;

fn pair_on(volumes: &[Volume; 2]) -> [Member; 2] {
    let start = |(name, volume): (_, &Volume)| {
        Member::start(name, &["--dir", volume.path().to_str().unwrap()])
    };
    let [a, b] = [("a", &volumes[0]), ("b", &volumes[1])].map(start);
    promote(&a, 1, terms(1, &[&a, &b], 0));
    b.follow(1, &a);
    b.catch_up(&a);
    a.client().expect("INCR n => :1");
    [a, b]
}

#[test]
fn a_stalled_primary_blames_no_replica_and_has_it_try_its_own_volume() {
    let volumes = [Volume::ext4(), Volume::ext4()];
    let [a, b] = pair_on(&volumes);
    let (mut client, stall) = (a.client(), volumes[0].stall());
    client.send("INCR n");
    a.wait_for("it has stalled, and b keeps up", |it| {
        it.stalled_millis > STALLED && it.behind_millis["b"] < 1000
    });
    b.wait_for("its volume works", |it| it.stalled_millis == 0);

    let second_stall = volumes[1].stall();
    b.wait_for("it has stalled too", |it| it.stalled_millis > STALLED);
    drop((stall, second_stall));
    assert_eq!(client.read(), ":2");
    for member in [a, b] {
        member.wait_for("the stall is over", |it| it.stalled_millis == 0);
    }
}

#[test]
fn a_volume_that_fails_counts_as_stalled() {
    let volumes = [Volume::ext4(), Volume::ext4()];
    let [a, b] = pair_on(&volumes);
    volumes[0].cut_power();
    assert!(a.client().call("INCR n").text().starts_with("MISCONF"));
    a.wait_for("it has stalled", |it| it.stalled_millis > STALLED);

    volumes[1].cut_power();
    b.wait_for("its probe has failed", |it| it.stalled_millis > STALLED);
}
