//! The demo's resharding: gives the cluster `orders` other numbers of shards while go-redis works on it.
//!
//! The arguments are the cluster's namespace and those numbers.

use durablestore_e2e::{Library, Load, Namespace};

fn main() {
    let [_, namespace, counts @ ..] = &Vec::from_iter(std::env::args())[..] else {
        panic!("the arguments are a namespace and numbers of shards");
    };
    let namespace = Namespace::existing(namespace);
    let cluster = namespace.cluster();
    let mut load = Load::start(&cluster, &[Library::GoRedis]);
    println!(
        "go-redis is sending increments, pipelines, transactions, scripts, jobs and messages."
    );
    for count in counts {
        println!("$ kubectl scale durablestorecluster/orders --replicas={count}");
        cluster.scale(count.parse().expect("a number of shards"));
        cluster.wait_until_ready();
        load.wait_for_replies(&cluster);
    }
    println!();
    load.verify(&cluster);
}
