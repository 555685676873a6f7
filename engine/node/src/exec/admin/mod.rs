//! The commands that are not about a data type: those on the connection, the server, scripts and
//! replication. A handler here sees the whole server. A handler does no I/O itself, but may have
//! its client wait for a task that does.

mod acl;
mod backup;
mod client;
mod cluster;
mod command_log;
mod config;
mod connection;
mod debug;
mod eval;
mod function;
mod handshake;
mod hot_keys;
mod info;
mod instance;
mod introspection;
mod latency;
mod memory;
mod migrate;
mod module;
mod persistence;
mod prelude;
mod pubsub;
mod replication;
mod shard;
mod transaction;
mod wait;

pub use handshake::{Hello, WRONG_PASSWORD, client_name};
pub use introspection::HELP;
pub use prelude::Handler;

/// A new family needs a line here.
#[rustfmt::skip]
pub const FAMILIES: &[prelude::Family] = &[
    acl::FAMILY,
    backup::FAMILY,
    client::FAMILY,
    cluster::FAMILY,
    command_log::FAMILY,
    config::FAMILY,
    connection::FAMILY,
    debug::FAMILY,
    eval::FAMILY,
    function::FAMILY,
    handshake::FAMILY,
    hot_keys::FAMILY,
    info::FAMILY,
    instance::FAMILY,
    introspection::FAMILY,
    latency::FAMILY,
    memory::FAMILY,
    migrate::FAMILY,
    module::FAMILY,
    persistence::FAMILY,
    pubsub::FAMILY,
    replication::FAMILY,
    shard::FAMILY,
    transaction::FAMILY,
    wait::FAMILY,
];
