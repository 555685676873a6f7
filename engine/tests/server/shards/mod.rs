//! Shards on loopback, with the test in the operator's place.

mod cluster;

mod faults;
mod moves;
mod routing;

pub use cluster::{Cluster, ClusterClient, key_in};
