//! Moving in from an outside cluster.
//!
//! Each of the first shards follows one of the source's primaries, as a store follows a server, and
//! reports what that node says of its cluster. The first shard begins at the node that the spec names.
//! At the cut-over each store waits for its own source's last writes, and the first map gives each shard
//! the slots that its source had then. After that, the cluster moves on to `spec.shards`.

use super::view::{ClusterView, ShardView, has_seen_spec};
use super::{Finding, Plan};
use durablestore_api::{
    Bootstrap, ClusterFollowing, ClusterReason, DurableStore, FollowSource, READY, ShardStage,
    StoreReason,
};
use durablestore_roles::shards::{SLOT_COUNT, SlotSet, SourceCluster, SourcePrimary};

/// Makes a shard's store follow its primary of the source, or cut over.
pub(super) fn point(view: &ClusterView, shard: &ShardView, store: &mut DurableStore) {
    let Some(following) = view.following() else { return };
    let Some((_, primary)) = pairs(view, following).find(|(it, _)| it.name == shard.name) else {
        return;
    };
    let mut follow =
        FollowSource { host: primary.host.clone(), port: primary.port, ..following.source.clone() };
    // A certificate seldom names the address that a cluster announces.
    if let Some(tls) =
        follow.tls.as_mut().filter(|_| primary.host.parse::<std::net::IpAddr>().is_ok())
    {
        tls.server_name.get_or_insert_with(|| following.source.host.clone());
    }
    // A store that has never been told of its source would start empty.
    let knows_source = store.status.as_ref().is_some_and(|it| it.following.is_some());
    let cuts_over = following.is_cutting_over && (knows_source || store.has_had_a_primary());
    store.spec.bootstrap =
        (!cuts_over).then(|| Bootstrap { follow: Some(follow), ..Bootstrap::default() });
}

/// Runs after the shards have been named. Returns whether the map may change.
pub(super) fn advance(view: &ClusterView, plan: &mut Plan) -> bool {
    let wanted = view.cluster.followed_source();
    // The volumes of an earlier cluster come before any source.
    if view.map.epoch > 0 || plan.next.stores.iter().any(|it| it.stage == ShardStage::Found) {
        plan.next.following = None;
        return true;
    }
    let outcome = match (view.following(), wanted) {
        (None, None) => Ok(()),
        (None, Some(source)) if view.shards.is_empty() => {
            plan.next.stores.clear();
            let (source, primaries) = (source.clone(), vec![seed(source)]);
            plan.next.following =
                Some(ClusterFollowing { source, primaries, is_cutting_over: false });
            Err(Finding::waiting(ClusterReason::Syncing, "Asking the source for its shards."))
        }
        (None, Some(_)) => Err(Finding::stalled(
            ClusterReason::CannotFollow,
            "The shards have stores or volumes already. Delete the cluster and its volume claims to \
             follow the source, or remove spec.bootstrap to start on those.",
        )),
        (Some(following), wanted)
            if following.is_cutting_over
                && (wanted.is_none() || view.stores().any(DurableStore::has_had_a_primary)) =>
        {
            final_slots(view, following).map(drop)
        }
        (Some(_), _) if view.stores().any(DurableStore::has_had_a_primary) => {
            Err(Finding::stalled(
                ClusterReason::CannotFollow,
                "The cut-over was taken back after a shard had stopped following. The source is untouched. Delete \
             this cluster and its volume claims, and follow it again.",
            ))
        }
        (Some(following), wanted) => {
            let mut next = revised(view, following, wanted);
            let finding = progress(view, &next, wanted.is_some());
            next.is_cutting_over =
                wanted.is_none() && next == *following && may_cut_over(view, &next);
            plan.next.following = Some(next);
            Err(finding)
        }
    };
    let is_done = outcome.is_ok();
    plan.findings.splice(..0, outcome.err());
    is_done
}

/// Gives the first map, if the plan has it, the slots that the shards have copied.
pub(super) fn finish(view: &ClusterView, plan: &mut Plan) {
    let Some((following, map)) = view.following().zip(plan.next.map.as_mut()) else { return };
    if let Some(slots) = final_slots(view, following).ok().filter(|_| !map.recovering) {
        map.shards.iter_mut().zip(slots).for_each(|(shard, slots)| shard.slots = slots);
    }
    plan.next.following = None;
}

/// Whether the store follows its source, and has no trouble of its own to report.
pub(super) fn is_following(shard: &ShardView) -> bool {
    let ready = shard.store.filter(|it| has_seen_spec(it)).and_then(|it| it.condition(READY));
    ready.is_some_and(|ready| ready.reason == StoreReason::Following)
}

fn seed(source: &FollowSource) -> SourcePrimary {
    SourcePrimary { host: source.host.clone(), port: source.port, slots: SlotSet::default() }
}

fn pairs<'v, 'a>(
    view: &'v ClusterView<'a>,
    following: &'v ClusterFollowing,
) -> impl Iterator<Item = (&'v ShardView<'a>, &'v SourcePrimary)> {
    view.staying().zip(&following.primaries)
}

fn source_of<'a>(shard: &ShardView<'a>) -> Option<&'a SourceCluster> {
    shard.store.filter(|it| has_seen_spec(it))?.status.as_ref()?.source_cluster.as_ref()
}

fn is_whole<'a>(sets: impl Iterator<Item = &'a SlotSet> + Clone) -> bool {
    let all = sets.clone().fold(SlotSet::default(), |all, slots| all.union(slots));
    [all.len(), sets.map(SlotSet::len).sum()] == [SLOT_COUNT; 2]
}

/// Follows the source's failovers and reshardings. A shard keeps the primary that has most of its slots,
/// so that it can go on from the copy that it has.
fn revised(
    view: &ClusterView,
    following: &ClusterFollowing,
    wanted: Option<&FollowSource>,
) -> ClusterFollowing {
    let source = wanted.unwrap_or(&following.source).clone();
    let mut primaries = following.primaries.clone();
    if seed(&source) != seed(&following.source) {
        primaries = vec![seed(&source)];
    } else if let Some(seen) = pairs(view, following)
        .filter(|(shard, primary)| is_pointed_at(shard, primary))
        .filter_map(|(shard, _)| source_of(shard))
        .find(|seen| is_whole(seen.primaries.iter().map(|it| &it.slots)))
    {
        let mut left = seen.primaries.clone();
        let mut take_heir = |old: &SourcePrimary| {
            let lost = |(_, new): &(usize, &SourcePrimary)| old.slots.without(&new.slots).len();
            let heir = left.iter().enumerate().min_by_key(lost).map(|(index, _)| index);
            heir.map(|index| left.remove(index))
        };
        primaries = primaries.iter().filter_map(&mut take_heir).collect();
        primaries.append(&mut left);
    }
    ClusterFollowing { source, primaries, is_cutting_over: false }
}

fn is_pointed_at(shard: &ShardView, primary: &SourcePrimary) -> bool {
    let store = shard.store.filter(|it| has_seen_spec(it));
    let following = store.and_then(|store| store.status.as_ref()?.following.as_ref());
    following.is_some_and(|it| (&it.host, it.port) == (&primary.host, primary.port))
}

/// A shard whose link is down holds up nothing here. Its store waits for the link, or for consent.
fn may_cut_over(view: &ClusterView, following: &ClusterFollowing) -> bool {
    let agrees = |(shard, primary): &(&ShardView, &SourcePrimary)| {
        is_pointed_at(shard, primary)
            && source_of(shard).is_none_or(|seen| seen.slots == primary.slots && !seen.is_moving)
    };
    is_whole(following.primaries.iter().map(|it| &it.slots))
        && pairs(view, following).filter(agrees).count() == following.primaries.len()
}

fn progress(view: &ClusterView, following: &ClusterFollowing, is_in_spec: bool) -> Finding {
    let FollowSource { host, port, .. } = &following.source;
    let count = following.primaries.len();
    let copies =
        pairs(view, following).filter(|(it, to)| is_following(it) && is_pointed_at(it, to));
    let copies = copies.count();
    let (reason, message) = if !is_whole(following.primaries.iter().map(|it| &it.slots)) {
        let message = format!(
            "{host}:{port} has yet to name a primary for every slot. Its user must be allowed \
             CLUSTER NODES."
        );
        (ClusterReason::Syncing, message)
    } else if !is_in_spec {
        let message = "The cut-over begins once no slot of the source is moving or failing over.";
        (ClusterReason::CuttingOver, message.into())
    } else if copies < count {
        (ClusterReason::Syncing, format!("{copies} of the source's {count} shards are copied."))
    } else {
        let message = format!(
            "The cluster follows the {count} shards of {host}:{port}, and serves no client. Remove \
             spec.bootstrap to cut over."
        );
        (ClusterReason::Following, message)
    };
    Finding::waiting(reason, message)
}

/// The slots of each shard, once all have cut over.
fn final_slots(view: &ClusterView, following: &ClusterFollowing) -> Result<Vec<SlotSet>, Finding> {
    let done = pairs(view, following)
        .filter(|(it, _)| it.store.is_some_and(DurableStore::has_had_a_primary));
    let (mut slots, mut is_moving) = (Vec::new(), false);
    for (shard, primary) in done {
        let seen = shard.store.and_then(|store| store.status.as_ref()?.source_cluster.as_ref());
        is_moving |= seen.is_some_and(|seen| seen.is_moving);
        slots.push(seen.map_or(&primary.slots, |seen| &seen.slots).clone());
    }
    if slots.len() < following.primaries.len() {
        let message = "The shards wait until they have every write of the source.";
        return Err(Finding::waiting(ClusterReason::CuttingOver, message));
    }
    match is_whole(slots.iter()) && !is_moving {
        true => Ok(slots),
        false => Err(Finding::stalled(
            ClusterReason::CannotFollow,
            "The source failed over or moved slots during the cut-over, so keys may be missing here. \
             The source is untouched. Delete this cluster and its volume claims, and follow it again.",
        )),
    }
}
