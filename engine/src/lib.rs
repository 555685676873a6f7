//! The DurableStore engine: a Redis-compatible server that never acknowledges what it could lose.
//!
//! `docs/architecture.md` shows how the modules fit together.

pub mod acl;
pub mod aof;
pub mod backup;
pub mod command;
mod courtesy;
pub mod disk;
pub mod feed;
pub mod geo;
pub mod glob;
pub mod hyperloglog;
pub mod keyspace;
pub mod listpack;
pub mod log;
pub mod memory;
pub mod number;
pub mod persistence;
pub mod rdb;
pub mod replication;
pub mod resp;
pub mod script;
pub mod server;
pub mod session;
pub mod store;
pub mod table;
pub mod time;
pub mod value;

pub const VERSION: &str = env!("CARGO_PKG_VERSION");
/// The version of Redis whose behaviour clients may expect. Libraries choose features by it.
pub const REDIS_VERSION: &str = "7.2.4";
