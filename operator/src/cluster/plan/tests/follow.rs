//! New clusters that follow an outside cluster, and cut over.

use super::world::World;
use durablestore_roles::shards::{SLOT_COUNT, SourcePrimary};
use serde_json::json;

fn primaries(list: &[(&str, &str)]) -> Vec<SourcePrimary> {
    let primary = |(host, slots): &(&str, &str)| SourcePrimary {
        host: host.to_string(),
        port: 6379,
        slots: slots.parse().unwrap(),
    };
    list.iter().map(primary).collect()
}

fn following(shards: u32) -> World {
    let mut world =
        World::new(json!({"shards": shards, "bootstrap": {"follow": {"host": "seed"}}}));
    world.source = (0..SLOT_COUNT as u16).step_by(97).collect();
    world.acknowledged.clone_from(&world.source);
    world.source_primaries =
        primaries(&[("a", "0-99,9000-16383"), ("b", "100-4999"), ("c", "5000-8999")]);
    world
}

fn followed(world: &World) -> Vec<String> {
    let stores = world.stores.values().filter_map(|it| it.spec.bootstrap.clone()?.follow);
    stores.map(|it| it.host).collect()
}

fn reason(world: &World) -> String {
    world.cluster.condition("Ready").unwrap().reason.clone()
}

#[test]
fn each_primary_is_followed_and_the_cut_over_ends_on_the_wanted_shards_wherever_the_operator_dies()
{
    for crash_after in (1..).step_by(7) {
        let mut world = following([2, 3, 4][crash_after % 3]);
        world.crash_after = Some(crash_after);
        world.settle();
        assert_eq!(
            (followed(&world), reason(&world)),
            (["a", "b", "c"].map(String::from).into(), "Following".into())
        );
        world.patch_spec(json!({"bootstrap": null}));
        world.settle();
        world.assert_converged();
        if world.crash_after.is_some() {
            break;
        }
    }
}

#[test]
fn the_sources_failovers_and_reshardings_are_followed() {
    let mut world = following(2);
    world.settle();
    for (list, hosts) in [
        (
            &[("c", "5000-8999"), ("a", "0-99,9000-16383"), ("b2", "100-4999")][..],
            &["a", "b2", "c"][..],
        ),
        (
            &[("d", "0-99"), ("a", "9000-16383"), ("b2", "100-4999"), ("c", "5000-8999")],
            &["a", "b2", "c", "d"],
        ),
        (&[("a", "0-99,5000-16383"), ("b2", "100-4999")], &["a", "b2"]),
    ] {
        world.source_primaries = primaries(list);
        world.settle();
        assert_eq!(followed(&world), hosts);
    }
    world.patch_spec(json!({"bootstrap": null}));
    world.settle();
    world.assert_converged();
}

#[test]
fn no_map_is_made_if_the_source_changes_between_the_cut_overs_of_two_shards() {
    let mut world = following(3);
    world.settle();
    world.patch_spec(json!({"bootstrap": null}));
    world.run_until(|world| followed(world).is_empty());
    let status = world.stores.get_mut("orders-shard-1").unwrap().status.as_mut().unwrap();
    status.source_cluster.as_mut().unwrap().slots = "100-4998".parse().unwrap();
    world.settle();
    world.assert_stalled("CannotFollow", "moved slots during the cut-over");
    assert_eq!(world.cluster.map(), None);
}

#[test]
fn a_source_that_was_never_reached_does_not_become_an_empty_cluster() {
    let mut world = following(3);
    world.source_primaries.clear();
    world.settle();
    world.patch_spec(json!({"bootstrap": null}));
    world.settle();
    assert_eq!((followed(&world), world.cluster.map()), (vec!["seed".into()], None));
}
