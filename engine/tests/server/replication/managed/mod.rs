//! Managed instances, with the test in the operator's place.

mod member;
mod service;
mod sole_store;

mod arbitration;
mod caches;
mod digests;
mod handoffs;
mod handover;
mod identity;
mod importing;
mod impostors;
mod in_sync;
mod lease;
mod libraries;
mod long_scripts;
mod read_port;
mod real_disk;
mod relay;
mod rights;
mod scans;
mod secured;
mod sentinel;
mod standby;

use crate::harness::{Client, wait_until};
use durablestore_roles::{Mode, Order, QuorumConfig, Role};
pub use member::Member;
pub use service::Service;
pub use sole_store::SoleStore;

const STORE: &str = "the store";

/// Starts a store in epoch 1 whose first member is primary, with the others in sync.
pub fn start_store<const N: usize>(sync_replicas: u32) -> [Member; N] {
    start_store_with(sync_replicas, &[])
}

fn start_store_with<const N: usize>(sync_replicas: u32, flags: &[&str]) -> [Member; N] {
    let members = std::array::from_fn(|index| Member::start(["a", "b", "c"][index], flags));
    let all: Vec<_> = members.iter().collect();
    promote(all[0], 1, terms(1, &all, sync_replicas));
    all[1..].iter().for_each(|replica| replica.follow(1, all[0]));
    all[1..].iter().for_each(|replica| replica.catch_up(all[0]));
    members
}

pub fn terms(revision: u64, members: &[&Member], sync_replicas: u32) -> QuorumConfig {
    let members = members.iter().map(|member| member.name.clone()).collect();
    QuorumConfig {
        revision,
        members,
        sync_replicas,
        mode: Some(Mode::Synchronous),
        ..QuorumConfig::default()
    }
}

fn without(names: &[&str], terms: QuorumConfig) -> QuorumConfig {
    QuorumConfig { out_of_sync: names.iter().map(|name| name.to_string()).collect(), ..terms }
}

/// Gives the orders that end an election.
#[track_caller]
pub fn promote(member: &Member, epoch: u64, terms: QuorumConfig) {
    member.obey(Order::Fence { epoch });
    member.lead(epoch, terms);
}

/// Returns once the successor is primary.
#[track_caller]
pub fn hand_over(primary: &Member, successor: &Member) {
    let report =
        primary.wait_for("the successor is in sync", |it| it.in_sync.contains(&successor.name));
    let (epoch, revision) = (report.epoch, report.revision);
    primary.obey(Order::HandOver { epoch, revision, to: successor.address() });
    successor.wait_for("the successor leads", |it| {
        assert_eq!(primary.report().failed_handover, None);
        (it.epoch, &it.role) == (epoch + 1, &Role::Primary)
    });
}

/// Checks that the connection is closed or the command refused, with nothing acknowledged.
#[track_caller]
fn assert_not_served(client: &mut Client) {
    let reply = client.try_read().map(|reply| reply.to_string());
    assert!(reply.as_ref().is_none_or(|it| it.starts_with('-')), "it answered {reply:?}");
}
