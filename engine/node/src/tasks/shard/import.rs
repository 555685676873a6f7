//! The target's side of a move. It applies the source's commands to hidden slots, and logs them as its
//! own writes, so that its replicas and its archive have the copy too.

use super::ShardPrimary;
use crate::exec::{ImportAnswer, ImportStep, Replay, Scripts};
use crate::session::SessionId;
use crate::state::persistence::{SlotFormat, export_slots, request_save};
use crate::state::shard::{RefusedCopy, SlotImport};
use crate::state::{MEMORY_POLL_INTERVAL, Store};
use durablestore_base::command::parse::shown;
use durablestore_base::command::{CommandError, CommandResult, err};
use durablestore_base::resp::{Args, OwnedArgs};
use durablestore_data::memory;
use durablestore_roles::shards::{Attempt, MoveError, Progress, SlotSet, slot_of};
use durablestore_storage::aof::{Commands, Parsed};
use std::time::{Duration, Instant};
use tokio::sync::oneshot::{self, error::TryRecvError};

/// The copy stops this far below `maxmemory`, or at a fiftieth of it if that is more, so that it causes
/// no eviction and no refusal of a client's write.
const MIN_HEADROOM: usize = 1 << 20;
/// A copy that has not fitted is tried again after this long, since the slots may have shrunk.
const REFUSAL_TIMEOUT: Duration = Duration::from_secs(300);

pub struct Import {
    pub primary: ShardPrimary,
    pub attempt: Attempt,
    pub session: SessionId,
}

pub(super) fn refusal(error: MoveError) -> CommandError {
    err!("{error}")
}

impl Import {
    pub async fn take(
        &self,
        step: ImportStep,
        commands: &[u8],
    ) -> Result<ImportAnswer, CommandError> {
        let attempt = self.attempt;
        match step {
            ImportStep::Begin(map) => self.primary.with(|store| {
                // The operator has recorded this map, and its own message may only be late.
                if store.server.sharding().state().map.epoch > 0 {
                    store.accept_map(&map)?;
                }
                store.change_shard_state(|state| state.begin_import(attempt)).map_err(refusal)
            })?,
            ImportStep::Open => return self.primary.with(|store| self.open(store)),
            ImportStep::Apply => self.apply(commands).await?,
            ImportStep::Scripts(scripts) => self.with(|store, _| take_scripts(store, scripts))?,
            ImportStep::BeginDigest => {
                return self.with(|store, slots| Ok(self.digest(store, slots)));
            }
            ImportStep::ReadDigest => {
                return self.with(|store, _| match import_of(store).digest.clone() {
                    Some(digest) => digest.map(ImportAnswer::Digest).map_err(|it| err!("{it}")),
                    None => Ok(ImportAnswer::NotYet),
                });
            }
            ImportStep::Save => return self.with(|store, _| save(store)),
            ImportStep::Settle => self.primary.settle().await?,
            ImportStep::Complete { keys } => {
                self.with(|store, slots| {
                    let own = store.keyspace.count_in_slots(slots) as u64;
                    if own != keys || !import_of(store).partial.is_empty() {
                        return Err(err!("its copy has {own} keys, and the source has {keys}"));
                    }
                    store
                        .change_shard_state(|state| state.complete_import(attempt))
                        .map_err(refusal)
                })?;
                self.primary.settle().await?;
            }
            ImportStep::Witness => self.primary.with(|store| {
                store.change_shard_state(|state| state.witness(attempt)).map_err(refusal)
            })?,
            // Clients need not wait for this to settle, because the source's release has.
            ImportStep::Acquire => self.primary.with(|store| {
                store.change_shard_state(|state| state.acquire(attempt)).map_err(refusal)?;
                store.server.expect_subscribers(commands);
                Ok(())
            })?,
        }
        Ok(ImportAnswer::Done)
    }

    /// Starts the copy, once an earlier copy has been purged and no save or rewrite is running.
    fn open(&self, store: &mut Store) -> Result<ImportAnswer, CommandError> {
        let shard = store.server.sharding();
        shard.state().check_import(self.attempt).map_err(refusal)?;
        if shard.import.is_some() || shard.state().progress != Progress::Copying {
            return Err(refusal(MoveError::Superseded));
        }
        let slots = &shard.state().incoming().expect("it was checked").slots;
        if store.keyspace.count_in_slots(slots) > 0 || !store.server.may_export() {
            return Ok(ImportAnswer::NotYet);
        }
        let room = room(store);
        let is_hopeless = |it: &RefusedCopy| {
            it.move_id == self.attempt.move_id
                && room <= it.room.saturating_add(MIN_HEADROOM)
                && it.at.elapsed() < REFUSAL_TIMEOUT
        };
        if store.server.sharding().refused.as_ref().is_some_and(is_hopeless) {
            return Err(no_room(store));
        }
        let import = SlotImport::new(self.attempt, self.session, self.primary.serial, room);
        store.server.sharding().import = Some(import);
        store.plan_purge();
        Ok(ImportAnswer::Done)
    }

    /// Runs a step of the open attempt. An error ends the attempt.
    fn with<T>(
        &self,
        step: impl FnOnce(&mut Store, &SlotSet) -> Result<T, CommandError>,
    ) -> Result<T, CommandError> {
        self.primary.with(|store| {
            let shard = store.server.sharding();
            shard.state().check_import(self.attempt).map_err(refusal)?;
            let slots = shard.state().incoming().expect("it was checked").slots.clone();
            let own = (self.attempt, self.session, self.primary.serial);
            let import =
                shard.import.as_mut().filter(|it| (it.attempt, it.session, it.serial) == own);
            import.ok_or_else(|| err!("it has given its copy up"))?.last_heard = Instant::now();
            step(store, &slots).inspect_err(|_| {
                store.server.sharding().import = None;
                store.plan_purge();
            })
        })
    }

    /// Returns once the chunk before this one is committed, so the source goes at the pace of the
    /// target's disk and replicas.
    async fn apply(&self, chunk: &[u8]) -> CommandResult {
        while self.with(|store, _| Ok(store.awaits_memory()))? {
            tokio::time::sleep(MEMORY_POLL_INTERVAL).await;
        }
        let earlier = self.with(|store, slots| {
            check_room(store)?;
            let mut bytes = std::mem::take(&mut import_of(store).partial);
            bytes.extend_from_slice(chunk);
            let used = run_commands(store, slots, &bytes)?;
            bytes.drain(..used);
            let end = store.server.stream.offset();
            let import = import_of(store);
            import.partial = bytes;
            Ok(std::mem::replace(&mut import.applied_to, end))
        })?;
        self.primary
            .engine
            .commit
            .wait(earlier)
            .await
            .fault()
            .map_or(Ok(()), |it| Err(err!("{it}")))
    }

    fn digest(&self, store: &mut Store, slots: &SlotSet) -> ImportAnswer {
        if !store.server.may_export() {
            return ImportAnswer::NotYet;
        }
        let reader = export_slots(store, slots.clone(), SlotFormat::Digest);
        let (engine, attempt) = (self.primary.engine.clone(), self.attempt);
        tokio::spawn(async move {
            let digest = reader.text().await.map_err(|error| format!("its digest: {error}"));
            let mut store = engine.lock_allowing_busy();
            if let Some(import) =
                store.server.sharding().import.as_mut().filter(|it| it.attempt == attempt)
            {
                import.digest = Some(digest);
            }
        });
        ImportAnswer::Done
    }
}

fn import_of(store: &mut Store) -> &mut SlotImport {
    store.server.sharding().import.as_mut().expect("the attempt is open")
}

/// How much memory the copy may still take.
fn room(store: &Store) -> usize {
    let max = store.server.config.maxmemory;
    let limit =
        if max == 0 { usize::MAX } else { max.saturating_sub((max / 50).max(MIN_HEADROOM)) };
    limit.saturating_sub(store.data_memory()).min(memory::headroom())
}

fn check_room(store: &mut Store) -> CommandResult {
    store.server.check_writable()?;
    if room(store) > 0 && !memory::is_near_limit() {
        return Ok(());
    }
    let SlotImport { attempt: Attempt { move_id, .. }, room, .. } = *import_of(store);
    store.server.sharding().refused = Some(RefusedCopy { move_id, room, at: Instant::now() });
    Err(no_room(store))
}

fn no_room(store: &Store) -> CommandError {
    err!("it has no room for the slots under its maxmemory of {}", store.server.config.maxmemory)
}

/// A store with no log promises what its last dump holds, so the copy must be in a dump before the
/// source deletes its own.
fn save(store: &mut Store) -> Result<ImportAnswer, CommandError> {
    if store.server.config.appendonly || store.server.persistence.settings().save_points.is_empty()
    {
        return Ok(ImportAnswer::Done);
    }
    match import_of(store).save.as_mut().map(oneshot::Receiver::try_recv) {
        None => {
            let (waiter, outcome) = oneshot::channel();
            request_save(&mut store.keyspace, &mut store.server, Some(waiter), true);
            import_of(store).save = Some(outcome);
            Ok(ImportAnswer::NotYet)
        }
        Some(Err(TryRecvError::Empty)) => Ok(ImportAnswer::NotYet),
        Some(Ok(Ok(()))) => Ok(ImportAnswer::Done),
        Some(Ok(Err(reason))) => Err(err!("its save has failed: {reason}")),
        Some(Err(TryRecvError::Closed)) => Err(err!("its save was cancelled")),
    }
}

/// Runs the whole commands at the start of `bytes`, and returns their length.
fn run_commands(store: &mut Store, slots: &SlotSet, bytes: &[u8]) -> Result<usize, CommandError> {
    let (mut commands, mut end) = (Commands::default(), 0);
    while end < bytes.len() {
        match commands.parse_unit(bytes, end) {
            Parsed::Unit(next) => end = next,
            Parsed::Short(_) => break,
            Parsed::Malformed(_, reason) => return Err(err!("the copy is malformed: {reason}")),
        }
    }
    let mut replay = Replay::default();
    for (_, args) in commands.iter(bytes) {
        let command = store.server.commands.find(&args)?;
        command.check_arity(&args)?;
        let mut is_inside = None;
        command.visit_keys(&args, |index, _| {
            *is_inside.get_or_insert(true) &= slots.contains(slot_of(args.at(index)));
        });
        if is_inside != Some(true) || !command.changes_keys() {
            return Err(err!("'{}' is not a write to the slots of the move", command.full_name));
        }
        run_and_log(store, &mut replay, args)?;
    }
    Ok(end)
}

fn run_and_log(store: &mut Store, replay: &mut Replay, args: Args) -> CommandResult {
    let outcome = replay.run(store, args.clone());
    outcome.map_err(|error| err!("the command '{}' gives: {error}", shown(args.at(0))))?;
    store.server.stream.record(0, args);
    store.server.stream.end_unit();
    Ok(())
}

/// Clients load libraries only into the shards that have slots. So a shard with none takes exactly the
/// source's libraries, and any other takes only those that it lacks.
fn take_scripts(store: &mut Store, Scripts { cached, libraries }: Scripts) -> CommandResult {
    for (source, stays) in &cached {
        store.server.scripts.cache_mut().add(source, *stays)?;
    }
    let Some(libraries) = libraries else { return Ok(()) };
    let mut replay = Replay::default();
    if store.server.sharding().owned().is_empty() && store.server.scripts.library_counts().0 > 0 {
        run_and_log(store, &mut replay, OwnedArgs::from_iter(["FUNCTION", "FLUSH"]).args())?;
    }
    for (name, source) in &libraries {
        if store.server.scripts.libraries().iter().all(|own| own.name != *name) {
            let command = OwnedArgs::from_iter([&b"FUNCTION"[..], b"LOAD", source]);
            run_and_log(store, &mut replay, command.args())?;
        }
    }
    Ok(())
}
