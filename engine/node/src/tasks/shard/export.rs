//! The source's side of a move. Until the release, any failure just ends the attempt, and the source
//! goes on serving the slots.
//!
//! 1. With requests going on: send a snapshot of the slots as commands, along with their changes.
//! 2. Take a digest of the slots on both sides, at one point among those changes, and compare.
//! 3. Hold the requests for the slots, and have the target settle the last changes.
//! 4. Release the slots, settle that, and have the target acquire them.

use super::ShardPrimary;
use super::bystanders::Bystanders;
use super::import::refusal;
use super::link::TargetLink;
use super::primary::NOT_PRIMARY;
use crate::exec::{ImportAnswer, ImportStep, Scripts};
use crate::state::persistence::{ExportReader, SlotFormat, export_slots};
use crate::state::shard::SlotExport;
use crate::state::{Engine, Phase, Store, until};
use durablestore_base::command::{CommandError, CommandResult, err};
use durablestore_lua::Sha;
use durablestore_roles::shards::{Attempt, Endpoint, MoveStage, ShardState, SlotSet};
use std::collections::HashSet;
use std::pin::pin;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::time::{sleep, timeout};

const FIRST_RETRY_DELAY: Duration = Duration::from_millis(100);
const MAX_RETRY_DELAY: Duration = Duration::from_secs(10);
const POLL_INTERVAL: Duration = Duration::from_millis(5);
/// How long the source lets the job that kept the target from a digest run, before it asks again.
const BUSY_TARGET_INTERVAL: Duration = Duration::from_millis(200);
/// Requests are held once a round of catching up has taken less than this, or after
/// `MAX_CATCH_UP_ROUNDS`.
const QUICK_CATCH_UP_TIMEOUT: Duration = Duration::from_millis(20);
const MAX_CATCH_UP_ROUNDS: usize = 10;
/// The longest that requests wait for the target, before the release and again after it. Client
/// libraries give up on a command after three to five seconds.
const HOLD_TIMEOUT: Duration = Duration::from_millis(1500);

/// Does the source's part in each move of the shard's maps, whenever this server is the primary.
pub async fn supervise(engine: Arc<Engine>) {
    // The move that needs nothing more from here, and the move that has failed with its next delay.
    let (mut finished, mut failing) = (None, None);
    loop {
        let (move_id, state) = until(&engine, &engine.notifiers.role, |store| {
            store.redirect_listeners();
            let may_write =
                store.server.replication.may_write() && store.server.phase() == Phase::Serving;
            let state = store.server.sharding().state();
            let outgoing = state.outgoing().filter(|it| may_write && finished != Some(it.id))?;
            let has_work = state.has_flipped() || outgoing.stage == MoveStage::Running;
            has_work.then(|| (outgoing.id, state.clone()))
        })
        .await;
        let primary = ShardPrimary::now(&engine);
        let outcome = match state.has_flipped() {
            true => hand_over(&primary, &state, None, Bystanders::dial(&engine, &state)).await,
            false => attempt_move(&primary, &state).await,
        };
        let has_released = {
            let mut store = engine.lock();
            store.end_export();
            store.server.sharding().state().has_flipped()
        };
        let Err(error) = outcome else {
            finished = Some(move_id);
            continue;
        };
        let reason = error.text().trim_start_matches("ERR ").to_owned();
        tracing::warn!(move_id, "An attempt to move slots has failed: {reason}");
        let earlier = failing.filter(|(id, _)| *id == move_id && !has_released);
        let delay = earlier.map_or(FIRST_RETRY_DELAY, |(_, delay)| delay);
        failing = Some((move_id, MAX_RETRY_DELAY.min(2 * delay)));
        let is_replaced = until(&engine, &engine.notifiers.role, |store| {
            let shard = store.server.sharding();
            if shard.state().outgoing().is_none_or(|it| it.id != move_id) {
                return Some(());
            }
            shard.progress.error = Some(reason.clone());
            store.redirect_listeners();
            None
        });
        drop(timeout(delay, is_replaced).await);
    }
}

fn target_of(state: &ShardState) -> &Endpoint {
    let to = state.outgoing().and_then(|outgoing| state.map.shard(&outgoing.to));
    &to.expect("the map was checked").address
}

async fn attempt_move(primary: &ShardPrimary, state: &ShardState) -> CommandResult {
    let link = TargetLink::dial(&primary.engine, target_of(state)).await?;
    let attempt = primary.with(|store| {
        if store.server.sharding().state().map != state.map {
            return Err(err!("the map has changed"));
        }
        store.change_shard_state(ShardState::begin_attempt).map_err(refusal)
    })?;
    primary.settle().await?;
    let slots = state.outgoing().expect("it is the source").slots.clone();
    let mut export = Export {
        primary,
        link,
        attempt,
        slots,
        sent_scripts: HashSet::new(),
        sent_libraries: None,
    };
    export.ask(ImportStep::Begin(state.map.clone())).await?;
    let started = Instant::now();
    export.copy().await?;
    let bystanders = Bystanders::dial(&primary.engine, state);
    export.compare_digests().await?;
    while export.ask(ImportStep::Save).await? == ImportAnswer::NotYet {
        export.send_changes().await?;
        sleep(POLL_INTERVAL).await;
    }
    export.catch_up().await?;

    let held_since = Instant::now();
    export.with(|store| store.hold_slots())?;
    let too_slow = |_| err!("the target did not sync the last changes within {HOLD_TIMEOUT:?}");
    let released = timeout(HOLD_TIMEOUT, export.release()).await.map_err(too_slow)??;
    hand_over(primary, &released, Some(export.link), bystanders).await?;
    let (took, held_for) = (started.elapsed(), held_since.elapsed());
    tracing::info!(slots = %export.slots, ?took, ?held_for, "Slots have moved to {}", target_of(state));
    Ok(())
}

/// Tells the target of the release. Requests wait for that, or a client would be sent back and forth.
async fn hand_over(
    primary: &ShardPrimary,
    state: &ShardState,
    mut link: Option<TargetLink>,
    bystanders: Bystanders,
) -> CommandResult {
    let attempt = state.last_attempt().expect("it is the source");
    let mut settling = pin!(primary.settle());
    let settled = timeout(HOLD_TIMEOUT, &mut settling).await;
    if !matches!(&settled, Ok(Ok(())))
        && !matches!(&settled, Ok(Err(error)) if error.text() == NOT_PRIMARY.text())
    {
        primary.engine.lock().note_stalled_release(attempt.move_id);
    }
    match settled {
        Ok(outcome) => outcome?,
        Err(_) => settling.await?,
    }
    let mut tell = async || {
        let mut link = match link.take() {
            Some(link) => link,
            None => TargetLink::dial(&primary.engine, target_of(state)).await?,
        };
        let subscribed = primary.engine.lock().server.moving_subscriptions();
        link.ask(attempt, &ImportStep::Acquire, &subscribed).await.map(|_| link)
    };
    // The target may be handing its own role over.
    let telling = async {
        loop {
            match tell().await {
                Ok(link) => break link,
                Err(_) => sleep(4 * POLL_INTERVAL).await,
            }
        }
    };
    let (told, ()) = tokio::join!(timeout(HOLD_TIMEOUT, telling), bystanders.tell(attempt));
    primary.engine.lock().finish_handing_over(attempt.move_id);
    let mut link =
        told.map_err(|_| err!("the target has not confirmed that it serves the slots"))?;
    link.ask(attempt, &ImportStep::Settle, &[]).await.map(drop)
}

struct Export<'a> {
    primary: &'a ShardPrimary,
    link: TargetLink,
    attempt: Attempt,
    slots: SlotSet,
    sent_scripts: HashSet<Sha>,
    sent_libraries: Option<Vec<(String, Vec<u8>)>>,
}

impl Export<'_> {
    async fn copy(&mut self) -> CommandResult {
        // The target gives up on a source that is silent, so it opens only when this side can begin.
        while !self.with(|store| store.server.may_export())?
            || self.ask(ImportStep::Open).await? == ImportAnswer::NotYet
        {
            sleep(POLL_INTERVAL).await;
        }
        let (attempt, slots) = (self.attempt, self.slots.clone());
        let mut reader = self
            .with(|store| {
                store.server.may_export().then(|| {
                    let keys_total = store.keyspace.count_in_slots(&slots) as u64;
                    let shard = store.server.sharding();
                    shard.export = Some(SlotExport::new(attempt, slots.clone()));
                    let progress = &mut shard.progress;
                    (progress.attempt, progress.keys_copied, progress.keys_total) =
                        (attempt.number, 0, keys_total);
                    export_slots(store, slots, SlotFormat::Commands)
                })
            })?
            .ok_or_else(|| err!("a save or a rewrite has begun"))?;
        while let Some(chunk) = reader.next().await.map_err(|error| err!("{error}"))? {
            self.apply(&chunk).await?;
            self.with(|store| {
                let written = store.server.persistence.keys_written();
                let progress = &mut store.server.sharding().progress;
                progress.keys_copied = written.min(progress.keys_total).max(progress.keys_copied);
            })?;
        }
        self.with(|store| {
            let progress = &mut store.server.sharding().progress;
            progress.keys_copied = progress.keys_total;
        })
    }

    async fn compare_digests(&mut self) -> CommandResult {
        let own = tokio::spawn(self.begin_digests().await?.text());
        let theirs = loop {
            self.send_changes().await?;
            match self.ask(ImportStep::ReadDigest).await? {
                ImportAnswer::Digest(theirs) if own.is_finished() => break theirs,
                _ => sleep(POLL_INTERVAL).await,
            }
        };
        let own = own.await.expect("reading does not panic").map_err(|error| err!("{error}"))?;
        match own == theirs {
            true => Ok(()),
            false => Err(err!("the digest of the slots is {own} here, and {theirs} at the target")),
        }
    }

    /// Begins a digest on each side at the same change, once neither side is running another job.
    async fn begin_digests(&mut self) -> Result<ExportReader, CommandError> {
        loop {
            self.send_changes().await?;
            let begun = self.with(|store| {
                store.server.may_export().then(|| {
                    let chunks = export_of(store).seal();
                    (export_slots(store, self.slots.clone(), SlotFormat::Digest), chunks)
                })
            })?;
            let Some((reader, chunks)) = begun else {
                // This also tells the target that the source is still there.
                self.ask(ImportStep::ReadDigest).await?;
                sleep(POLL_INTERVAL).await;
                continue;
            };
            self.send_chunks(chunks).await?;
            if self.ask(ImportStep::BeginDigest).await? == ImportAnswer::Done {
                return Ok(reader);
            }
            drop(reader);
            sleep(BUSY_TARGET_INTERVAL).await;
        }
    }

    async fn catch_up(&mut self) -> CommandResult {
        for _ in 0..MAX_CATCH_UP_ROUNDS {
            let started = Instant::now();
            self.send_scripts().await?;
            self.send_changes().await?;
            self.ask(ImportStep::Settle).await?;
            // Whatever the source has yet to sync would otherwise be synced during the hold.
            self.primary.settle().await?;
            if started.elapsed() < QUICK_CATCH_UP_TIMEOUT {
                break;
            }
        }
        Ok(())
    }

    /// A script may write to a held slot that it has not declared, so this goes on until nothing has
    /// changed since the target completed its copy. Returns the state with the release.
    async fn release(&mut self) -> Result<ShardState, CommandError> {
        loop {
            self.send_scripts().await?;
            let (chunks, keys) = self.with(|store| {
                (export_of(store).seal(), store.keyspace.count_in_slots(&self.slots) as u64)
            })?;
            self.send_chunks(chunks).await?;
            self.ask(ImportStep::Complete { keys }).await?;
            let released = self.with(|store| {
                (export_of(store).seal() == 0).then(|| {
                    store
                        .change_shard_state(|state| state.release(self.attempt))
                        .map_err(refusal)?;
                    store.end_export();
                    Ok(store.server.sharding().state().clone())
                })
            })?;
            if let Some(released) = released {
                return released;
            }
        }
    }

    async fn send_scripts(&mut self) -> CommandResult {
        let (cached, libraries) = self.with(|store| {
            let scripts = &store.server.scripts;
            let new =
                scripts.cache().sources().filter(|(sha, ..)| !self.sent_scripts.contains(sha));
            let libraries =
                scripts.libraries().iter().map(|it| (it.name.clone(), it.source.to_vec()));
            (
                Vec::from_iter(new.map(|(_, it, stays)| (it.to_vec(), stays))),
                Some(libraries.collect()),
            )
        })?;
        self.sent_scripts.extend(cached.iter().map(|(source, _)| Sha::of(source)));
        let is_changed = libraries != self.sent_libraries;
        self.sent_libraries.clone_from(&libraries);
        if is_changed || !cached.is_empty() {
            let libraries = libraries.filter(|_| is_changed);
            self.ask(ImportStep::Scripts(Scripts { cached, libraries })).await?;
        }
        Ok(())
    }

    async fn send_changes(&mut self) -> CommandResult {
        let chunks = self.with(|store| export_of(store).seal())?;
        self.send_chunks(chunks).await
    }

    async fn send_chunks(&mut self, count: usize) -> CommandResult {
        for _ in 0..count {
            let chunk = self.with(|store| export_of(store).take_chunk())?.expect("it was counted");
            self.apply(&chunk).await?;
        }
        Ok(())
    }

    /// Ends as soon as the attempt has failed, so that a target that hangs holds no snapshot here.
    async fn apply(&mut self, chunk: &[u8]) -> CommandResult {
        let engine = &self.primary.engine;
        let failure =
            until(engine, &engine.notifiers.role, |store| store.server.slot_export()?.failure());
        tokio::select! {
         biased;
         answer = self.link.ask(self.attempt, &ImportStep::Apply, chunk) => answer.map(drop),
         reason = failure => Err(err!("{reason}")),
        }
    }

    async fn ask(&mut self, step: ImportStep) -> Result<ImportAnswer, CommandError> {
        self.link.ask(self.attempt, &step, &[]).await
    }

    /// Runs a step, unless the attempt is over.
    fn with<T>(&self, step: impl FnOnce(&mut Store) -> T) -> Result<T, CommandError> {
        self.primary.with(|store| {
            let shard = store.server.sharding();
            shard.state().check_export(self.attempt).map_err(refusal)?;
            match shard.export.as_ref().and_then(SlotExport::failure) {
                Some(reason) => Err(err!("{reason}")),
                None => Ok(step(store)),
            }
        })
    }
}

fn export_of(store: &mut Store) -> &mut SlotExport {
    store.server.sharding().export.as_mut().expect("the copy has begun")
}
