//! The rules that decide which instance may write. The engines and the operator share them, and
//! they use no I/O and no clock.
//!
//! An engine runs an [`Instance`]. The operator reads each instance's [`Report`], asks the
//! [`arbiter`] for the next step, and either changes the [`Ledger`] by compare-and-swap or sends
//! [`Order`]s. Any message may be lost, late or repeated, and any process may restart.
//!
//! Invariants:
//!
//! 1. An epoch has at most one primary. It leads for one run of its process, unless it is the only
//!    member.
//! 2. No two instances hold the lease at once.
//! 3. Under [synchronous](QuorumConfig::is_synchronous) terms, a new primary holds every acknowledged write,
//!    unless a person has given [`Consent`]. Terms with no mode promise that only while no more than
//!    `sync_replicas` volumes are lost.
//!
//! If a [`Consent`] gives up a majority of the members, the second invariant rests on that person's
//! assurance that those instances have stopped.
//!
//! Times are readings of the caller's own monotonic clock, and are never compared across processes.

pub mod arbiter;
pub mod backup;
mod consent;
mod instance;
mod lease;
mod ledger;
mod message;
pub mod proof;
mod quorum;
pub mod shards;
pub mod standby;
pub mod users;

pub use consent::Consent;
pub use instance::{Instance, InstanceRecord, PersistedRole, RoleError};

pub use ledger::{Change, Ledger};
pub use message::{
    Address, AddressedOrder, Digest, HandoverFailure, Heartbeat, HeartbeatAck, Order, PROTOCOL,
    Position, Report, Role, Token,
};
pub use quorum::{LEASE, Mode, QuorumConfig, SHORT_LEASE};
pub use standby::{Source, Standby, StandbyAck, StandbyReport, StandbyStage};
