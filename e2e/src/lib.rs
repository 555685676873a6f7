//! Drives a real cluster as its users do: with `kubectl`, `helm` and a Redis client.
//!
//! The tests dial pod and Service addresses, so they run under `cluster exec`. `make e2e` sees to that.

mod api;
mod authority;
mod backup;
mod bucket;
mod chart;
mod client;
mod command;
mod faults;
mod instance;
mod load;
mod manifest;
mod namespace;
mod node;
mod operator;
mod outside;
mod recorded;
mod status;
mod store;
mod wait;
mod writers;

pub use authority::Authority;
pub use backup::Backup;
pub use bucket::Bucket;
pub use chart::Chart;
pub use client::{ask, open};
pub use command::{Background, run};
pub use instance::{Instance, Process};
pub use load::{Library, Load};
pub use manifest::{check_foreign, is_foreign, objects};
pub use namespace::Namespace;
pub use node::{Fault, Node};
pub use operator::Operator;
pub use outside::Outside;
pub use recorded::{Habit, History, Terms};
pub use status::{condition, is_current, is_ready};
pub use store::Store;
pub use wait::eventually;
pub use writers::Writers;

pub const CHECKOUT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/..");
/// The image under test. The operator knows it by another name.
pub const BUILD: &str = "localhost/durablestore:dev";
/// The engine as the dev profile builds it, alone in an image. `make other-image` makes it.
pub const OTHER_BUILD: &str = "localhost/durablestore:debug";

/// A number that the Makefile puts in the environment for a long series or a benchmark.
pub fn parameter(name: &str, otherwise: usize) -> usize {
    std::env::var(name).map_or(otherwise, |value| value.parse().expect(name))
}
