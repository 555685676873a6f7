//! Keeps the store on disk: runs saves and rewrites, and loads the files at a start.
//!
//! [`IoThreads`] holds the parts that do the I/O. The server runs each on a thread, and the simulator
//! steps them.

mod blocking;
mod comparison;
mod export_sink;
mod fresh;
pub mod inventory;
mod io_threads;
mod loader;
mod newest;
mod offline;
mod phase;
mod reload;
mod replace;
mod rollback;
mod set_aside;
mod shutdown;
mod snapshot;
mod unarchived;
mod worker;

pub use fresh::{link_fresh_snapshot, save_export};
pub use io_threads::{IoThreads, start};
pub use offline::OfflineStore;
pub use reload::{reload_log, reload_snapshot};
pub use replace::{begin_replacing, replace_data};
pub use rollback::roll_back;
pub use set_aside::{AsideCopy, AsideReason, copies_set_aside, set_data_aside, set_tail_aside};
pub use shutdown::{abandon_busy_script, shut_down};
pub use unarchived::{read_stream, release_unarchived};
