//! Changing the slot map as [`decide`] says, sending it to the shards, and reporting how the moves go.

use super::view::{ClusterView, ShardView};
use super::{Plan, addresses, stores};
use crate::engine::ShardCommand;
use crate::event::Event;
use durablestore_api::{ClusterEventReason, ClusterReason, Resharding};
use durablestore_roles::shards::{
    Decision, MapOrder, Move, MoveProgress, MoveStage, Obstacle, Shard, ShardReport, SlotMap,
    decide, slots_to_move,
};
use std::collections::BTreeMap;

/// `may_move` is `None` if the map may change only to end the move that is under way.
pub(super) fn advance(view: &ClusterView, may_move: Option<bool>, plan: &mut Plan) {
    let wanted = view.shards.iter().filter(|shard| shard.is_wanted);
    let wanted = Vec::from_iter(wanted.map(|shard| addresses::member(view, shard)));
    if wanted.is_empty() {
        return;
    }
    let heard = view.shards.iter().filter(|shard| is_heard(view, shard));
    let reports =
        BTreeMap::from_iter(heard.filter_map(|it| Some((it.id.clone(), with_growth(it)?))));
    let Decision { record, send_to, obstacle } =
        decide(view.map, &wanted, &reports, may_move == Some(true));

    for shard in view.shards.iter().filter(|shard| send_to.contains(&shard.id)) {
        let order = MapOrder { run: reports[&shard.id].run.clone(), map: view.map.clone() };
        plan.commands.push((shard.name.into(), ShardCommand::Map(order)));
        plan.is_moving |= shard.seen.answer.as_ref().is_some_and(|it| it.refusal.is_none());
    }
    let may_record = |next: &SlotMap| match view.found().next() {
        // Any shard that is silent may have the newest map of the earlier cluster.
        Some(_) => next.recovering && view.found().all(|shard| shard.report.is_some()),
        None if next.recovering || view.map.recovering || view.map.moving.is_some() => true,
        None => may_move.is_some() && wanted.len() == view.wanted_count(),
    };
    let record = record.filter(may_record).or_else(|| own_change(view, may_move));
    if let Some(next) = &record {
        plan.events.extend(match next.recovering {
            true => {
                let note = format!("The shards have a slot map of epoch {}.", next.epoch);
                vec![Event::normal(ClusterEventReason::MapRecovered, note)]
            }
            false => events(view, next),
        });
        (plan.next.map, plan.is_moving) = (Some(next.clone()), true);
    }
    let map = record.as_ref().unwrap_or(view.map);
    plan.next.shards = Some(map.shards.iter().filter(|it| !it.slots.is_empty()).count() as i32);
    report_progress(view, map, &wanted, obstacle, plan);
}

/// The shard's report, with the size that its volume may grow to by itself.
fn with_growth(shard: &ShardView) -> Option<ShardReport> {
    let most = shard.store.and_then(|store| store.spec.storage.max_size.as_ref()?.bytes());
    let report = shard.report?.clone();
    Some(ShardReport { volume_bytes: report.volume_bytes.max(most.unwrap_or(0)), ..report })
}

/// A new shard joins the map only once it is Ready, so that it has its replicas before it has keys.
fn is_heard(view: &ClusterView, shard: &ShardView) -> bool {
    let is_joining = shard.is_wanted && !shard.is_in_map && view.found().next().is_none();
    !is_joining || (shard.is_ready() && !addresses::is_awaited(view, shard))
}

/// The changes of the map that the rules leave to their caller.
fn own_change(view: &ClusterView, may_move: Option<bool>) -> Option<SlotMap> {
    let next = SlotMap { epoch: view.map.epoch + 1, ..view.map.clone() };
    // A move that keeps failing would hold up the change of the template that may be its remedy.
    let is_failing = progress(view).is_some_and(|progress| progress.error.is_some());
    match &view.map.moving {
        _ if view.map.recovering => None,
        Some(moving)
            if moving.stage == MoveStage::Running && is_failing && may_move == Some(false) =>
        {
            let moving = Some(Move { stage: MoveStage::Withdrawn, ..moving.clone() });
            Some(SlotMap { moving, ..next })
        }
        _ => (view.map.epoch > 0 && stores::has_spent_consent(view)).then_some(next),
    }
}

fn progress<'a>(view: &ClusterView<'a>) -> Option<&'a MoveProgress> {
    let moving = view.map.moving.as_ref()?;
    let source = view.shards.iter().find(|shard| shard.id == moving.from)?;
    source.report.filter(|report| report.epoch >= moving.id)?.moving.as_ref()
}

fn report_progress(
    view: &ClusterView,
    map: &SlotMap,
    wanted: &[Shard],
    obstacle: Option<Obstacle>,
    plan: &mut Plan,
) {
    let left = slots_to_move(map, wanted).max(map.moving.as_ref().map_or(0, |it| it.slots.len()));
    let progress = progress(view).filter(|_| map.moving == view.map.moving);
    // Each change of the status is a write, so the share is given in coarse steps.
    let percent = |it: &MoveProgress| (it.keys_copied * 10 / it.keys_total.max(1)).min(10) * 10;
    plan.next.resharding = (left > 0).then(|| Resharding {
        slots_to_move: left as u32,
        keys: progress.map(|it| it.keys_total),
        percent_copied: progress.map(|it| percent(it) as u32),
    });

    if let Some(message) = obstacle.as_ref().and_then(|it| lack_of_room(view, it)) {
        plan.stall(ClusterReason::DoesNotFit, message);
    } else if let Some(moving) = &map.moving {
        let what = describe(view, moving);
        match progress.and_then(|it| it.error.as_deref()) {
            None => plan.wait(ClusterReason::Resharding, format!("Moving {what}.")),
            Some(error) => {
                let message = format!("Could not move {what}: {}.", error.trim_end_matches('.'));
                plan.wait(ClusterReason::MoveFailing, message)
            }
        }
        plan.is_moving |= obstacle == Some(Obstacle::Moving);
    } else if left > 0 {
        plan.wait(ClusterReason::Resharding, format!("{left} slots have yet to move."));
        plan.is_moving |= matches!(obstacle, Some(Obstacle::Purging(_)));
    }
}

fn lack_of_room(view: &ClusterView, obstacle: &Obstacle) -> Option<String> {
    let (shard, needed, room, noun, remedy) = match obstacle {
        Obstacle::DoesNotFit { shard, needed_bytes, max_bytes } => {
            (shard, needed_bytes, max_bytes, "maxmemory", "the memory limit")
        }
        Obstacle::VolumeTooSmall { shard, needed_bytes, volume_bytes } => {
            (shard, needed_bytes, volume_bytes, "volume", "spec.template.storage.size")
        }
        _ => return None,
    };
    let (name, percent) = (view.name_of(shard), (needed * 20).div_ceil(*room) * 5);
    Some(format!(
        "{name} would fill about {percent}% of its {noun} of {} MiB, so no slots are moved. Raise \
         spec.shards or {remedy}, or delete keys.",
        room >> 20
    ))
}

fn events(view: &ClusterView, next: &SlotMap) -> Vec<Event> {
    use ClusterEventReason::*;
    let only_in = |one: &SlotMap, other: &SlotMap, reason, verb: &str| {
        let shards = one.shards.iter().filter(|shard| other.shard(&shard.id).is_none());
        let names = Vec::from_iter(shards.map(|shard| &*shard.name)).join(", ");
        (!names.is_empty()).then(|| Event::normal(reason, format!("{names} {verb} the slot map.")))
    };
    let of_move = match (&view.map.moving, &next.moving) {
        (None, Some(it)) => Some((MoveStarted, "Began to move", it)),
        (Some(it), None) if next.slots_of(&it.to) == view.map.slots_of(&it.to) => {
            Some((MoveUndone, "Gave up moving", it))
        }
        (Some(it), None) => Some((MoveFinished, "Moved", it)),
        _ => None,
    };
    let of_move = of_move
        .map(|(reason, verb, it)| Event::normal(reason, format!("{verb} {}.", describe(view, it))));
    let (joined, left) = (
        only_in(next, view.map, ShardJoined, "joined"),
        only_in(view.map, next, ShardLeft, "left"),
    );
    [joined, left, of_move].into_iter().flatten().collect()
}

fn describe(view: &ClusterView, Move { from, to, slots, .. }: &Move) -> String {
    format!("{} slots from {} to {}", slots.len(), view.name_of(from), view.name_of(to))
}
