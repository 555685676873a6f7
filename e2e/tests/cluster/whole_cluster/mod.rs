//! Tests that each have the cluster to themselves. `.config/nextest.toml` sees to that.

mod api_server;
mod archiving;
mod installation;
mod memory;
mod nodes;
mod snapshots;
mod soak;
