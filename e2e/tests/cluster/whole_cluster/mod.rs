//! Tests that each need the cluster to themselves. `.config/nextest.toml` runs them one at a time.

mod api_server;
mod archiving;
mod installation;
mod memory;
mod nodes;
mod snapshots;
mod soak;
mod steadiness;
