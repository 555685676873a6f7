//! Stores under other platforms' rules, and beside the real tools that users run. Run with `make test-platforms`.
//!
//! The tests whose names contain `empty_spec` run a second time, on an IPv6 cluster. `.config/nextest.toml` lists
//! the modules whose tests run alone.

mod autoscalers;
mod cluster_backups;
mod drivers;
mod flux;
mod following;
mod growth;
mod ip_families;
mod life_cycle;
mod load_balancers;
mod meshes;
mod network_policy;
mod notes;
mod openshift;
mod prometheus;
mod quotas;
mod sharding;
mod spread;
mod standby;
mod workload_identity;
