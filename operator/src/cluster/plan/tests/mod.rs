//! The planner of clusters, run against the model in `world`.

mod access;
mod cost;
mod deletion;
mod follow;
mod resharding;
mod restore;
mod rollout;
mod world;
