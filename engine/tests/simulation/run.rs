//! One seeded run: several lives of an engine on one disk, each ended by a crash.
//!
//! A seed decides the writes, the settings, the faults, and the order in which clients, writer, syncer
//! and worker take their steps. Before every disk operation, and whenever more has been promised, a
//! copy of the disk is crashed, a second engine starts on the copy, and the model checks its data. Now
//! and then the run itself continues from such a copy, so that recovery is crashed too.

use crate::model::{Crash, Model, Promise, State};
use crate::node::{ALWAYS, EVERYSEC, NO_LOG, Node, Replies};
use crate::workload;
use durablestore_base::Offset;
use durablestore_config::AppendFsync;
use durablestore_node::state::persistence::request_save;
use durablestore_storage::commit::CommitPoint;
use durablestore_storage::disk::{Fault, Image, Operation, SimulatedDisk, SyncSite};
use fastrand::Rng;
use std::collections::BTreeMap;
use std::sync::mpsc;
use std::time::Duration;
use tokio::sync::oneshot;

const LIVES: usize = 4;
const MAX_ACTIONS_PER_LIFE: usize = 120;
const AMPLE_SPACE: u64 = 1 << 20;

/// How often each thing happened.
pub type Tally = BTreeMap<&'static str, u64>;

/// Returns the promise that was broken. `removed` is a sync that the disk will only pretend to do.
pub fn run(seed: u64, removed: Option<SyncSite>, tally: &mut Tally) -> Result<(), String> {
    // The engine draws from the thread's generator.
    fastrand::seed(seed);
    let mut rng = Rng::with_seed(seed);
    let origin = workload::origin(&mut rng);
    let starts_off = origin.log.is_none() && rng.u8(..3) == 0;
    let mut run = Run {
        model: Model::new(origin.log.unwrap_or(origin.snapshot), origin.snapshot),
        has_faults: rng.u8(..3) == 0,
        toggles_log: starts_off || rng.u8(..3) == 0,
        rng,
        removed,
        tally,
        trace: Vec::new(),
    };
    let mut image = origin.image;
    for life in 1..=LIVES {
        let settings = *run.rng.choice(&[ALWAYS, EVERYSEC]).unwrap();
        let settings = if starts_off && life == 1 { NO_LOG } else { settings };
        image = (run.live(image, settings, life == LIVES))
            .map_err(|broken| format!("seed {seed}: {broken}\n{}", run.trace.join("\n")))?;
    }
    Ok(())
}

struct Run<'a> {
    rng: Rng,
    model: Model,
    has_faults: bool,
    toggles_log: bool,
    removed: Option<SyncSite>,
    tally: &'a mut Tally,
    trace: Vec<String>,
}

/// The disk just before an operation, and whether that operation is made to fail.
type CrashPoint = (Operation, Image, bool);

struct Life {
    node: Node,
    unanswered: Vec<Unanswered>,
    /// The weakest promise in force since the data last changed.
    since_last_write: Promise,
    awaited_syncs: Vec<(CommitPoint, Offset, State)>,
    save: Option<Save>,
    /// Whether the log is on and has its BASE.
    log_is_whole: bool,
}

struct Unanswered {
    replies: Replies,
    state: State,
    /// The weakest promise in force since the write was sent.
    promise: Promise,
}

struct Save {
    outcome: oneshot::Receiver<Result<(), String>>,
    /// The state that the dump holds, if the save began with the log off. A start with the log on must
    /// then find that state too.
    supersedes_log: Option<State>,
}

impl Run<'_> {
    /// Runs the engine from one start to one crash, and returns the disk that the crash leaves.
    fn live(&mut self, image: Image, settings: &str, is_last: bool) -> Result<Image, String> {
        let (disk, crash_points) = self.observed_disk(image);
        self.trace.push(format!("start with {settings}"));
        let started =
            Node::start(disk.clone(), &format!("{settings} auto-aof-rewrite-min-size 2kb"));
        let during_start: Vec<_> = crash_points.try_iter().collect();
        let was_disturbed = during_start.iter().any(|(_, _, fails)| *fails);
        if let Some(image) = self.crash_at_each(during_start, !is_last)? {
            return Ok(image);
        }
        let node = match started {
            Ok(node) => node,
            Err(_) if was_disturbed => return Ok(disk.image()),
            Err(error) => return Err(format!("the start was refused: {error}")),
        };
        self.model.check_log(Crash::Kill, node.digest())?;
        self.model.serve(node.digest());
        self.crash_copy(&disk.image())?;

        let mut life = Life {
            node,
            unanswered: Vec::new(),
            since_last_write: Promise::Nothing,
            awaited_syncs: Vec::new(),
            save: None,
            log_is_whole: settings != NO_LOG,
        };
        for _ in 0..self.rng.usize(..MAX_ACTIONS_PER_LIFE) {
            self.act(&mut life);
            if let Some(image) = self.crash_at_each(crash_points.try_iter().collect(), !is_last)? {
                return Ok(image);
            }
            let promised = self.model.promised();
            self.collect_promises(&mut life);
            if self.model.promised() != promised {
                self.crash_copy(&disk.image())?;
            }
        }
        if is_last {
            self.heal(&mut life.node)?;
        }
        Ok(self.crash_for_good(disk.image()))
    }

    fn observed_disk(&mut self, image: Image) -> (SimulatedDisk, mpsc::Receiver<CrashPoint>) {
        let (disk, (sender, crash_points)) = (SimulatedDisk::new(image), mpsc::channel());
        let (mut rng, has_faults, removed) = (self.rng.fork(), self.has_faults, self.removed);
        disk.observe(move |operation, image| {
            let fails = has_faults && rng.u8(..25) == 0;
            drop(sender.send((operation, image.clone(), fails)));
            let is_removed = Some(operation) == removed.map(Operation::Sync);
            is_removed.then_some(Fault::Skip).or(fails.then_some(Fault::Io))
        });
        (disk, crash_points)
    }

    fn act(&mut self, life: &mut Life) {
        let (node, rng) = (&mut life.node, &mut self.rng);
        let action = match rng.u8(..100) {
            0..20 => {
                let commands = workload::write(rng);
                let replies = node.send(&commands);
                if self.model.observe(node.digest()) {
                    life.since_last_write = Promise::Synced;
                    let (state, promise) = (self.model.latest(), Promise::Synced);
                    life.unanswered.push(Unanswered { replies, state, promise });
                }
                commands
            }
            20..23 => {
                // `DBSIZE` depends on the last write, so its reply acknowledges that write, but says
                // nothing of its age.
                let promise = match life.since_last_write {
                    Promise::RecentlySynced => Promise::Written,
                    promise => promise,
                };
                let (replies, state) = (node.send("DBSIZE"), self.model.latest());
                life.unanswered.push(Unanswered { replies, state, promise });
                "DBSIZE".into()
            }
            23..46 => format!("writer: {:?}", node.step_writer()),
            46..51 => format!("syncer: {}", node.step_syncer()),
            51..78 => format!("worker: {}", node.step_worker()),
            78..84 => {
                node.now += Duration::from_millis(rng.u64(..1500));
                node.tick(Duration::ZERO);
                format!("time: {:?}", node.now)
            }
            84..87 => command(node, "BGREWRITEAOF".into()),
            87..90 => command(node, format!("CONFIG SET {}", workload::setting(rng))),
            90..92 if self.toggles_log => {
                let is_on = node.engine.lock().server.config.appendonly;
                life.log_is_whole = false;
                command(node, format!("CONFIG SET appendonly {}", if is_on { "no" } else { "yes" }))
            }
            92..94 if self.has_faults => {
                let free = if rng.bool() { AMPLE_SPACE } else { rng.u64(..400) };
                node.disk.leave_free(free);
                format!("free: {free}")
            }
            94..96 => {
                let server = &node.engine.lock().server;
                let (offset, state) = (server.stream.offset(), self.model.latest());
                let point = server.persistence.request_sync(offset).filter(|_| life.log_is_whole);
                life.awaited_syncs.extend(point.map(|point| (point, offset, state)));
                "WAITAOF".into()
            }
            96.. if node.engine.lock().server.persistence.running_job().is_none() => {
                let (store, (waiter, outcome)) = (&mut *node.engine.lock(), oneshot::channel());
                request_save(&mut store.keyspace, &mut store.server, Some(waiter), true);
                self.model.begin_save();
                let supersedes_log = (!store.server.config.appendonly).then(|| self.model.latest());
                life.save = Some(Save { outcome, supersedes_log });
                "SAVE".into()
            }
            _ => return,
        };
        self.trace.push(action);
    }

    fn collect_promises(&mut self, life: &mut Life) {
        let (in_force, now) = (life.promise_in_force(), life.node.now);
        life.since_last_write = life.since_last_write.min(in_force);
        life.unanswered.retain_mut(|Unanswered { replies, state, promise }| {
            *promise = in_force.min(*promise);
            let Some(text) = life.node.receive(replies) else { return true };
            if text.contains("-MISCONF") {
                *self.tally.entry("replies that were errors").or_default() += 1;
            } else {
                *self.tally.entry("acknowledgements").or_default() += 1;
                self.model.acknowledge(*state, *promise, now);
            }
            false
        });
        let is_synced = |(point, offset, _): &mut (CommitPoint, _, _)| point.reached() >= *offset;
        for (_, _, state) in life.awaited_syncs.extract_if(.., is_synced) {
            self.model.acknowledge(state, Promise::Synced, now);
        }
        if let Some(save) = &mut life.save
            && let Ok(outcome) = save.outcome.try_recv()
            && outcome.is_ok()
        {
            self.count("saves");
            self.model.complete_save();
            if let Some(state) = save.supersedes_log {
                self.model.acknowledge(state, Promise::Synced, now);
            }
        }
    }

    /// Returns a disk if the run is to go on from one of these crashes.
    fn crash_at_each(
        &mut self,
        crash_points: Vec<CrashPoint>,
        may_end: bool,
    ) -> Result<Option<Image>, String> {
        for (operation, image, fails) in crash_points {
            self.trace.push(format!("    {operation:?}{}", if fails { " fails" } else { "" }));
            self.crash_copy(&image)?;
            // A kill does the most harm just before a rename would have become durable.
            let odds = if operation == Operation::Sync(SyncSite::StagedName) { 10 } else { 100 };
            if may_end && self.rng.u8(..odds) == 0 {
                return Ok(Some(self.crash_for_good(image)));
            }
            if fails {
                self.count("failed operations");
            }
        }
        Ok(None)
    }

    fn crash_copy(&mut self, image: &Image) -> Result<(), String> {
        // Forked, so that what the files happen to hold has no effect on the rest of the run.
        let mut rng = self.rng.fork();
        let (crash, image) = match rng.u8(..5) {
            0 => (Crash::Kill, image.clone()),
            _ => (Crash::PowerCut, image.after_power_cut(&mut rng)),
        };
        self.count("crashes");
        let start = |settings| {
            Node::on(image.clone(), settings).map_err(|error| format!("after a {crash:?}, {error}"))
        };
        let mut node = start(ALWAYS)?;
        if node.info("aof_last_load_bytes_set_aside") != "0" {
            self.count("torn tails");
        }
        self.model
            .check_log(crash, node.digest())
            .map_err(|it| format!("after a {crash:?}, {it}"))?;
        if rng.u8(..4) == 0 {
            self.model.check_snapshot(start(NO_LOG)?.digest())?;
        }
        Ok(())
    }

    fn crash_for_good(&mut self, image: Image) -> Image {
        let crash = if self.rng.u8(..3) == 0 { Crash::PowerCut } else { Crash::Kill };
        self.trace.push(format!("{crash:?}"));
        self.model.crash(crash);
        if crash == Crash::Kill { image } else { image.after_power_cut(&mut self.rng.fork()) }
    }

    /// Checks that after any faults, one rewrite on a working disk makes the store accept writes and
    /// keep all its data.
    fn heal(&mut self, node: &mut Node) -> Result<(), String> {
        node.disk.observe(|_, _| None);
        node.disk.leave_free(AMPLE_SPACE);
        node.settle();
        node.send(&format!("CONFIG SET {ALWAYS};BGREWRITEAOF"));
        node.settle();
        match &*node.call("SET healed yes") {
            "+OK" if node.after_power_cut(self.rng.u64(..)).digest() == node.digest() => Ok(()),
            "+OK" => Err("data was lost after the disk had healed".into()),
            reply => Err(format!("on a sound disk, a write still gets {reply}")),
        }
    }

    fn count(&mut self, what: &'static str) {
        *self.tally.entry(what).or_default() += 1;
    }
}

impl Life {
    fn promise_in_force(&mut self) -> Promise {
        if !self.log_is_whole {
            self.log_is_whole = self.node.engine.lock().server.config.appendonly
                && self.node.info("aof_rewrite_scheduled") == "0"
                && self.node.info("aof_rewrite_in_progress") == "0";
        }
        let server = &self.node.engine.lock().server;
        let has_job = server.persistence.running_job().is_some();
        match server.config.appendfsync {
            _ if !self.log_is_whole => Promise::Nothing,
            _ if server.config.no_appendfsync_on_rewrite && has_job => Promise::Written,
            AppendFsync::No => Promise::Written,
            AppendFsync::Everysec => Promise::RecentlySynced,
            AppendFsync::Always => Promise::Synced,
        }
    }
}

fn command(node: &mut Node, line: String) -> String {
    let mut replies = node.send(&line);
    let reply = node.receive(&mut replies).expect("it depends on no write");
    assert!(reply.starts_with('+') || reply.contains("already in progress"), "{line}: {reply}");
    line
}
