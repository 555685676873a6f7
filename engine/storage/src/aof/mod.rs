//! The append-only file, in Redis 7's layout: a manifest that lists one BASE and the INCR files that
//! continue it.
//!
//! This module knows nothing of the keyspace, and starts no thread. The caller steps each part and
//! supplies the clock: threads do so in the server, and a seeded scheduler does so in the simulator.
//!
//! Invariant: whichever manifest a crash leaves, the files it lists hold a prefix of the effect
//! stream that includes everything acknowledged as durable.

mod annotation;
mod base;
mod error;
mod folder;
mod frame;
mod incr;
mod layout;
mod manifest;
mod part;
mod read;
mod recovery;
pub mod repair;
mod stream;
mod writer;

pub use annotation::FileId;
pub use base::CommandBase;
pub use error::{LoadError, Remedy};
pub use folder::{AofFolder, BaseFormat, NewBase};
pub use incr::{Incr, IncrSize, headroom};
pub use layout::AofLayout;
pub use manifest::{AofFileKind, Manifest, ManifestEntry, ManifestError};
pub use part::{AofPart, PartReader, parts};
pub use read::{Commands, Flaw, LoadTarget, Parsed, Rejection, ScanResult, Trust, scan};
pub use recovery::{ReadLog, Recovered, read_log};
pub use stream::StreamReader;
pub use writer::{
    AofMetrics, AofPolicy, AofQueue, AofStatus, Fsync, NextStep, Syncer, Writer, open_log,
};
