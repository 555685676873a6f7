//! Shards on loopback, with the test in the operator's place.

mod cluster;
mod stores;

mod faults;
mod libraries;
mod moves;
mod publishing;
mod routing;
mod topology;

pub use cluster::{Cluster, ClusterClient, key_in};
use stores::Stores;
