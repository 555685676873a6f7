//! How much memory the process holds, and giving it back without making a client wait.

mod ahead;
mod allocator;
mod buffers;
mod process;
mod reclaim;

pub use ahead::PagesAhead;
pub use allocator::{purge, purge_when_due, used};
pub use process::{container_limit, fit_to_container, process_usage, resident};
pub use reclaim::{free_in_background, frees_done, frees_pending};
