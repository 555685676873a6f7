//! The one order of writes: the stream of what commands did, and how much of it is safe.

mod backlog;
mod effects;
mod gate;
mod history;
pub mod marks;
mod point;
mod rewrites;
mod trail;

pub use backlog::Backlog;
pub use effects::{Effects, Piece};
pub use gate::{Conditions, Gate};
pub use history::{Era, History, Place, random_id};
pub use point::{CommitPoint, Committer, Progress, commit_point};
pub use rewrites::Rewrites;
pub use trail::Trail;
