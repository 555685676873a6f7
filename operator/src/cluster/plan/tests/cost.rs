//! What the planner costs for a large cluster. `make bench-planner` runs it.

use super::world::World;
use crate::cluster::plan::plan;
use crate::write::ApiWrite;
use serde_json::json;
use std::time::Instant;

const ROUNDS: usize = 51;

fn measure(state: &str, world: &World) {
    let (seen, cluster) = (world.observe(), &world.cluster);
    let time = |_| {
        let start = Instant::now();
        let status = plan(&seen).status(cluster, world.now);
        std::hint::black_box(ApiWrite::patch_status(cluster, &cluster.status, &status));
        start.elapsed()
    };
    let mut times = Vec::from_iter((0..ROUNDS).map(time));
    times.sort();
    let (shards, bytes) = (world.stores.len(), json!(cluster.status).to_string().len());
    println!(
        "{shards} shards, {state}: {:.1?} a plan (median), status of {bytes} bytes",
        times[ROUNDS / 2]
    );
}

#[test]
#[ignore = "a benchmark"]
fn the_cost_of_planning_for_100_shards() {
    measure("settled", &World::ready(json!({"shards": 10, "template": {"tls": {}}})));
    let mut world = World::ready(json!({"shards": 99, "template": {"tls": {}}}));
    let actions = world.actions;
    world.patch_spec(json!({"shards": 100}));
    world.run_until(|world| world.map().moving.is_some());
    measure("during a move", &world);
    world.settle();
    world.assert_converged();
    measure("settled", &world);
    let moves = world.events.iter().filter(|reason| *reason == "MoveFinished").count();
    println!("99 to 100 shards: {moves} moves, {} writes and commands", world.actions - actions);
}
