//! The commands: one table, and handlers by family.
//!
//! A handler takes arguments and leaves a reply and effects. It does no I/O and reads no clock:
//!
//! ```text
//! fn sadd(cx: &mut Context, args: Args) -> CommandResult {
//!     let set = cx.db.get_or_create::<Set>(args.at(1))?;    // look up; WRONGTYPE by `?`
//!     let added = ...;
//!     if added > 0 {
//!         cx.db.changed(args.at(1), EventClasses::SET, "sadd");    // so it is logged, as sent
//!     }
//!     cx.reply.count(added);
//!     Ok(())
//! }
//! ```
//!
//! It checks everything before it changes anything. If it fails, what it has replied is dropped.

mod context;
mod error;
pub mod parse;
pub mod run;
pub mod table;

mod acl;
mod backup;
mod bitfield;
mod bitmap;
mod client;
mod config;
mod connection;
mod databases;
mod debug;
mod dump;
mod eval;
mod expire;
mod function;
mod geo;
mod handshake;
mod hash;
mod hyperloglog;
mod info;
mod instance;
mod introspection;
mod keys;
mod latency;
mod lcs;
mod list;
mod memory;
mod migrate;
mod persistence;
mod pop;
mod pubsub;
mod replication;
mod sample;
mod scan;
mod set;
mod sort;
mod sorted_set;
mod standalone;
mod stream;
mod string;
mod transaction;
mod wait;

pub use context::{Context, Diversion, Origin, Resume, Task, Wait};
pub use dump::payload_of;
pub(crate) use error::err;
pub use error::{CommandError, CommandResult};

/// One line a family.
#[rustfmt::skip]
const FAMILIES: &[table::Family] = &[
    acl::FAMILY,
    backup::FAMILY,
    bitfield::FAMILY,
    bitmap::FAMILY,
    client::FAMILY,
    config::FAMILY,
    connection::FAMILY,
    databases::FAMILY,
    debug::FAMILY,
    dump::FAMILY,
    eval::FAMILY,
    expire::FAMILY,
    function::FAMILY,
    geo::FAMILY,
    handshake::FAMILY,
    hash::FAMILY,
    hash::expiry::FAMILY,
    hyperloglog::FAMILY,
    info::FAMILY,
    instance::FAMILY,
    introspection::FAMILY,
    keys::FAMILY,
    latency::FAMILY,
    lcs::FAMILY,
    list::FAMILY,
    memory::FAMILY,
    migrate::FAMILY,
    persistence::FAMILY,
    pubsub::FAMILY,
    replication::FAMILY,
    scan::FAMILY,
    set::FAMILY,
    sort::FAMILY,
    sorted_set::FAMILY,
    standalone::FAMILY,
    stream::FAMILY,
    string::FAMILY,
    transaction::FAMILY,
    wait::FAMILY,
];

/// What a family's file needs.
mod prelude {
    pub(super) use super::parse::{self, keyword};
    pub(super) use super::table::Flag::*;
    pub(super) use super::table::{Category, Command, Family, KeyUse, Keys, command};
    pub(super) use super::{CommandError, CommandResult, Context, err};
    pub(super) use crate::resp::{Args, Reply};
    pub(super) use durablestore_config::EventClasses;
}
