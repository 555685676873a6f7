//! The Kubernetes operator of DurableStore.
//!
//! `controller` calls `reconcile` for each store, which gathers an observation, hands it to `plan`,
//! and carries out the result. `plan` does no I/O, and nor do `validated_spec`, `settings` and
//! `resources`, which it uses. `backup` and `cluster` have more controllers of the same shape. All
//! send their writes through `write`.

mod backup;
mod cache;
mod cluster;
mod conditions;
pub mod controller;
mod engine;
mod event;
mod http;
pub mod leader;
mod metrics;
mod pass_queue;
mod plan;
mod reconcile;
pub mod resources;
mod scope;
mod settings;
mod validated_spec;
mod write;

pub use engine::tls_client_config;
