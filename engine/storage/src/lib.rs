//! Everything that is stored: the disk, the two file formats, and the stream of writes with the commit
//! point that says how much of it is safe. Nothing here knows of clients or commands.

pub mod aof;
pub mod backup;
pub mod commit;
pub mod disk;
pub mod rdb;
