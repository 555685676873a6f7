//! The one order of writes: the stream of what commands did, and how much of it is safe.

mod backlog;
mod effects;
mod gate;
mod history;
pub mod marks;
mod point;
mod propagation;
mod recovered;

pub use backlog::Backlog;
pub use effects::{Effects, SpanKind};
pub use gate::{Conditions, Gate};
pub use history::{Era, History, StreamPosition, random_id};
pub use point::{CommitPoint, Committer, Progress, commit_point};
pub use propagation::Propagation;
pub use recovered::RecoveredReplicationState;
