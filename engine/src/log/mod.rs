//! The one order of writes: the stream of what commands did, and how much of it is safe.

mod commit;
mod effects;
mod gate;
pub mod marks;
mod rewrites;

pub use commit::{CommitPoint, Committer, Progress, commit_point};
pub use effects::{Effects, Piece};
pub use gate::{Conditions, Gate};
pub use rewrites::Rewrites;

/// A position in the stream of effects, in bytes. It is also the replication offset.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Offset(pub u64);

impl std::fmt::Display for Offset {
    fn fmt(&self, formatter: &mut std::fmt::Formatter) -> std::fmt::Result {
        self.0.fmt(formatter)
    }
}
