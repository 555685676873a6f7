//! The data in memory: the keyspace, the value types, and the allocator that counts them. Nothing here
//! knows of files, clients or commands.

pub mod dict;
pub mod geo;
pub mod hyperloglog;
pub mod keyspace;
pub mod listpack;
pub mod memory;
pub mod value;
