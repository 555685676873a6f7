//! The engine's storage: the disk, the AOF and RDB formats, the stream of writes, and the commit point,
//! which says how much of that stream may be acknowledged. This crate knows nothing of clients or
//! commands.

pub mod aof;
pub mod backup;
pub mod commit;
pub mod disk;
pub mod rdb;
