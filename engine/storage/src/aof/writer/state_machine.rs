//! The log's only writer. It appends to the file, has the file synced, and tells the `Gate` how far
//! the stream is logged.
//!
//! | `appendfsync` | a write counts as logged up to                                             |
//! |---------------|-----------------------------------------------------------------------|
//! | `always`      | what is synced                                                        |
//! | `everysec`    | what is written, unless an unsynced write is 2 s old: then, as above  |
//! | `no`          | what is written                                                       |
//!
//! A failed write is retried. A failed sync is never retried, because the kernel has dropped the pages
//! and would report success. The writer abandons that file, and the fault ends only with a new BASE and
//! a new INCR.

use super::group_commit_delay::{ExpectedWrites, GroupCommitDelay, SyncedGroup};
use super::live::{FilePosition, LiveFile};
use super::shared::{AofStatus, Item, Shared};
use super::{FULL_BATCH, Fsync};
use crate::disk::SyncSite;
use durablestore_base::Offset;
use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

const SYNC_INTERVAL: Duration = Duration::from_secs(1);
const MAX_UNSYNCED_INTERVAL: Duration = Duration::from_secs(2);
/// Under `appendfsync no`, the file is synced about when the kernel would have written it anyway. That
/// sync reveals write errors, and lets recovery tell damage from a torn tail.
const IDLE_SYNC_INTERVAL: Duration = Duration::from_secs(30);
const RETRY_INTERVAL: Duration = Duration::from_millis(100);
/// The most that waiting for the goal of a group commit adds to a write.
const GROUP_COMMIT_TIMEOUT: Duration = Duration::from_micros(250);
/// Clients send nothing while they read their replies, so the goal is dropped only after this many
/// empty waits.
const MAX_EMPTY_WAITS: u32 = 4;

type Clock<'a> = &'a dyn Fn() -> Duration;

/// When the writer has something to do, unless it is woken first.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum NextStep {
    Now,
    At(Duration),
    WhenWoken,
}

pub struct Writer {
    shared: Arc<Shared>,
    file: Option<LiveFile>,
    /// An item that has to wait for the sync in flight.
    held: Option<Item>,
    /// What the sync in flight covers, and when its oldest write began. Two syncs never overlap: the
    /// kernel reports an error to only one of them, and the other would seem to succeed.
    in_flight: Option<(FilePosition, Duration)>,
    last_sync: Option<Duration>,
    write_error: Option<io::Error>,
    sync_error: Option<io::Error>,
    retry_at: Duration,
    is_sync_late: bool,
    /// The appends that the writer has taken since its last sync under `always`.
    taken: u32,
    /// How long the sync of this step took, under `always`.
    group_synced_in: Option<Duration>,
    group_commit_delay: GroupCommitDelay,
    expected: Option<ExpectedWrites>,
    empty_waits: u32,
    /// The error that was last reported to the commit point.
    fault: Option<Arc<str>>,
    status: AofStatus,
}

impl Writer {
    pub(super) fn new(shared: Arc<Shared>) -> Self {
        Self {
            shared,
            file: None,
            held: None,
            in_flight: None,
            last_sync: None,
            write_error: None,
            sync_error: None,
            retry_at: Duration::ZERO,
            is_sync_late: false,
            taken: 0,
            group_synced_in: None,
            group_commit_delay: GroupCommitDelay::default(),
            expected: None,
            empty_waits: 0,
            fault: None,
            status: AofStatus::default(),
        }
    }

    /// Handles the next item of the queue, and whatever else is due. `clock` is monotonic.
    pub fn step(&mut self, clock: Clock) -> NextStep {
        let (fsync, wanted, sync_result) = self.read_inbox();
        if let Some(result) = sync_result {
            let (point, _) = self.in_flight.take().expect("only the writer asks for a sync");
            self.finish_sync(point, result);
        }
        if self.needs_retry() && clock() >= self.retry_at {
            self.retry(clock());
        }
        if let Some(item) = self.held.take() {
            self.held = self.handle(item, clock);
        }
        let sync_at = self.sync_if_due(fsync, wanted, clock);
        if fsync == Fsync::EverySecond {
            self.write_back();
        }
        let has_more = !self.shared.inbox.lock().items.is_empty();
        if let Some(file) =
            self.file.as_mut().filter(|file| file.needs_mark() && !has_more && self.held.is_none())
        {
            file.frame_mark();
            self.write(clock());
        }
        self.report_logged(fsync, clock());
        if let Some(took) = self.group_synced_in.take() {
            self.expect_writes(took);
        }
        self.publish_status();

        if has_more && self.held.is_none() && self.write_error.is_none() {
            return NextStep::Now;
        }
        let retry_at = self.needs_retry().then_some(self.retry_at);
        sync_at.into_iter().chain(retry_at).min().map_or(NextStep::WhenWoken, NextStep::At)
    }

    /// Sleeps until `next`, or for a moment if a batch is gathering. Returns false when the log is gone.
    pub fn wait(&mut self, next: NextStep, clock: Clock) -> bool {
        let can_write = self.held.is_none() && self.write_error.is_none();
        if let Some(expected) = self.expected.take().filter(|_| can_write) {
            self.await_expected_writes(expected);
        }
        let (mut inbox, wakeup) = (self.shared.inbox.lock(), &self.shared.writer_wakeup);
        match next {
            _ if inbox.has_changes || inbox.stopped => {}
            _ if can_write && inbox.gathered < inbox.goal => {
                wakeup.wait_for(&mut inbox, GROUP_COMMIT_TIMEOUT);
                self.empty_waits = if inbox.gathered == 0 { self.empty_waits + 1 } else { 0 };
                if self.empty_waits == MAX_EMPTY_WAITS {
                    (inbox.goal, self.empty_waits) = (0, 0);
                }
            }
            NextStep::Now => {}
            // Appends that were made while there was a goal did not wake the writer.
            _ if can_write && !inbox.items.is_empty() => {}
            NextStep::At(time) => {
                inbox.goal = 0;
                wakeup.wait_for(&mut inbox, time.saturating_sub(clock()));
            }
            NextStep::WhenWoken => {
                inbox.goal = 0;
                wakeup.wait(&mut inbox);
            }
        }
        !inbox.stopped
    }

    /// Leaves `has_changes` set, so that a step follows at once.
    fn await_expected_writes(&mut self, ExpectedWrites { writes, within }: ExpectedWrites) {
        let (mut inbox, deadline) = (self.shared.inbox.lock(), Instant::now() + within);
        inbox.expected = Some(writes);
        while inbox.gathered < writes && inbox.queued < FULL_BATCH && Instant::now() < deadline {
            inbox.has_changes = false;
            self.shared.writer_wakeup.wait_until(&mut inbox, deadline);
        }
        self.group_commit_delay.record_wait(inbox.gathered >= writes || inbox.queued >= FULL_BATCH);
        (inbox.expected, inbox.has_changes) = (None, true);
    }

    /// The policy is read along with the effects, so it is never older than they are.
    fn read_inbox(&mut self) -> (Fsync, Offset, Option<io::Result<()>>) {
        let mut inbox = self.shared.inbox.lock();
        inbox.has_changes = false;
        // Turning the log off must not wait for a disk that takes no writes.
        let closing = || inbox.items.iter().any(|item| matches!(item, Item::Close(_)));
        if self.write_error.is_some() && self.in_flight.is_none() && closing() {
            (self.file, self.write_error) = (None, None);
            self.sync_error
                .get_or_insert(io::Error::other("it was turned off with writes pending"));
        }
        if self.held.is_none() && self.write_error.is_none() {
            self.held = inbox.items.pop_front();
        }
        inbox.bytes_being_written = 0;
        if let Some(Item::Effects { bytes, .. }) = &self.held {
            inbox.queued -= bytes.len();
            inbox.bytes_being_written = bytes.capacity();
            self.taken = self.taken.saturating_add(std::mem::take(&mut inbox.gathered));
            self.shared.stalled.store(false, Ordering::Relaxed);
        }
        (inbox.fsync, inbox.wanted, inbox.sync_result.take())
    }

    /// Returns the item if it has to wait.
    fn handle(&mut self, item: Item, clock: Clock) -> Option<Item> {
        match item {
            Item::Effects { bytes, breaks, end, second } => {
                // Without a file the log is broken, and the BASE that repairs it will hold these
                // effects.
                let free_buffer = self.file.as_mut()?.frame(bytes, &breaks, end, second);
                self.write(clock());
                if let Some(file) = self.file.as_ref().filter(|_| self.sync_error.is_none()) {
                    self.shared.gate.advance_written(file.written.offset);
                }
                let mut inbox = self.shared.inbox.lock();
                (inbox.free_buffer, inbox.bytes_being_written) = (free_buffer, 0);
            }
            Item::Note(note) => {
                self.file.as_mut()?.frame_note(&note);
                self.write(clock());
            }
            Item::Listed => {
                self.file.as_mut()?.listed = true;
                self.sync_error = None;
            }
            _ if self.in_flight.is_some() => return Some(item),
            Item::Abandon => self.file = None,
            Item::Switch { incr, offset, listed } => {
                self.leave_file(clock);
                // Writing to a listed file would attest that the one before it is whole.
                if self.sync_error.is_none() || !listed {
                    self.file = Some(LiveFile::new(incr, offset, listed));
                    self.write(clock());
                }
            }
            Item::Close(offset) => {
                self.leave_file(clock);
                self.sync_error = None;
                self.shared.gate.advance(offset);
            }
            Item::Reset(offset, _done) => {
                self.shared.inbox.lock().wanted = Offset(0);
                self.shared.synced.reset(Offset(0));
                self.shared.gate.reset(offset);
            }
        }
        None
    }

    fn write(&mut self, now: Duration) {
        let Some(file) = &mut self.file else { return };
        let meters = &self.shared.meters;
        match file.write(now) {
            Ok(size) => {
                meters.writes.inc();
                meters.written_bytes.inc_by(size);
                self.write_error = None;
            }
            Err(error) => {
                meters.write_errors.inc();
                self.write_error = Some(error);
            }
        }
        self.retry_at = now + RETRY_INTERVAL;
    }

    fn needs_retry(&self) -> bool {
        self.file.as_ref().is_some_and(|file| file.has_frame() || file.full.is_some())
    }

    fn retry(&mut self, now: Duration) {
        match &mut self.file {
            Some(file) if !file.has_frame() => file.reserve(0),
            _ => self.write(now),
        }
        self.retry_at = now + RETRY_INTERVAL;
    }

    fn leave_file(&mut self, clock: Clock) {
        if self.file.as_ref().is_some_and(|file| file.synced != file.written) {
            self.sync_here(clock);
        }
        if let Some(mut file) = self.file.take() {
            file.trim();
            if file.listed {
                self.shared.synced.advance(file.synced.offset);
            }
        }
    }

    /// Returns when the next sync is due, if that is later.
    fn sync_if_due(&mut self, fsync: Fsync, wanted: Offset, clock: Clock) -> Option<Duration> {
        let file = self.file.as_mut().filter(|_| self.in_flight.is_none())?;
        let dirty_since = file.dirty_since?;
        let due = match fsync {
            Fsync::Always => {
                self.group_synced_in = Some(self.sync_here(clock));
                return None;
            }
            _ if wanted > file.synced.offset => Duration::ZERO,
            Fsync::EverySecond => {
                self.last_sync.map_or(Duration::ZERO, |last| last + SYNC_INTERVAL)
            }
            Fsync::No => dirty_since + IDLE_SYNC_INTERVAL,
        };
        let now = clock();
        if now < due {
            return Some(due);
        }
        (self.in_flight, self.last_sync) = (Some((file.written, dirty_since)), Some(now));
        file.dirty_since = None;
        self.shared.inbox.lock().to_sync = Some(file.incr.file.clone());
        self.shared.syncer_wakeup.notify_one();
        None
    }

    fn expect_writes(&mut self, took: Duration) {
        let (gate, waiting) = (&self.shared.gate, self.shared.inbox.lock().gathered);
        let group = SyncedGroup {
            took,
            answered: std::mem::take(&mut self.taken),
            waiting,
            awaits_replicas: gate.committed().reached() < gate.logged().reached(),
        };
        self.expected = self.group_commit_delay.after_sync(group);
    }

    /// Has the syncer write the log back between syncs. Sending a second's worth of pages at once would
    /// keep a core in the kernel for milliseconds, and a rewrite's switch to a new INCR would wait for
    /// the device.
    fn write_back(&mut self) {
        let Some(file) = &mut self.file else { return };
        let Some(range) = file.next_to_write_back() else { return };
        let mut inbox = self.shared.inbox.lock();
        if inbox.to_write_back.is_none() {
            file.written_back = range.end;
            inbox.to_write_back = Some((file.incr.file.clone(), range));
            drop(inbox);
            self.shared.syncer_wakeup.notify_one();
        }
    }

    /// Syncs on the writer's own thread, and returns how long the sync took.
    fn sync_here(&mut self, clock: Clock) -> Duration {
        let Some(file) = &mut self.file else { return Duration::ZERO };
        let (point, start) = (file.written, clock());
        file.dirty_since = None;
        let result = file.incr.file.sync(SyncSite::LogInWriter);
        let took = clock() - start;
        self.shared.meters.sync_seconds.observe(took.as_secs_f64());
        self.finish_sync(point, result);
        took
    }

    fn finish_sync(&mut self, point: FilePosition, result: io::Result<()>) {
        match (result, &mut self.file) {
            (Ok(()), Some(file)) => file.synced = point,
            (Ok(()), None) => {}
            (Err(error), _) => {
                self.shared.meters.sync_errors.inc();
                (self.file, self.write_error, self.sync_error) = (None, None, Some(error));
            }
        }
    }

    fn report_logged(&mut self, fsync: Fsync, now: Duration) {
        let Some(file) = self.file.as_ref().filter(|_| self.sync_error.is_none()) else { return };
        let oldest = self.in_flight.map(|(_, since)| since).or(file.dirty_since);
        let is_sync_late = fsync == Fsync::EverySecond
            && oldest.is_some_and(|since| now >= since + MAX_UNSYNCED_INTERVAL);
        if is_sync_late && !self.is_sync_late {
            self.shared.meters.delayed_syncs.inc();
        }
        self.is_sync_late = is_sync_late;
        let safe = if is_sync_late || fsync == Fsync::Always { file.synced } else { file.written };
        if file.listed {
            self.shared.synced.advance(file.synced.offset);
        }
        self.shared.gate.advance(safe.offset);
    }

    fn publish_status(&mut self) {
        let describe =
            |error: &io::Error| format!("MISCONF Errors writing to the AOF file: {error}");
        let fault: Option<Arc<str>> = match (&self.sync_error, &self.write_error) {
            (Some(error), _) => Some(
                format!("{}. A sync failed; BGREWRITEAOF or a restart ends this", describe(error))
                    .into(),
            ),
            (None, error) => error.as_ref().map(|error| describe(error).into()),
        };
        let full = self.file.as_ref().and_then(|file| file.full.as_ref());
        let status = AofStatus {
            refusal: fault.clone().or_else(|| full.map(|error| describe(error).into())),
            broken: self.sync_error.is_some(),
            syncing: self.in_flight.is_some(),
        };
        // The order matters: held replies stop failing before writes are accepted again, and start
        // failing only after writes are refused.
        if fault.is_none() && self.fault.is_some() {
            self.shared.gate.recover();
            self.shared.synced.recover();
        }
        if status != self.status {
            match &status.refusal {
                same if *same == self.status.refusal => {}
                Some(refusal) => tracing::error!("Refusing writes: {refusal}"),
                None => tracing::info!("The append-only file takes writes again"),
            }
            *self.shared.status.lock() = status.clone();
            self.shared.refusing.store(status.refusal.is_some(), Ordering::Relaxed);
            self.status = status;
        }
        if let Some(error) = fault.as_ref().filter(|_| fault != self.fault) {
            self.shared.gate.fail(error);
            self.shared.synced.fail(error);
        }
        self.fault = fault;
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::aof::incr::Incr;
    use crate::aof::{AofPolicy, open_log};
    use crate::commit::{Gate, SpanKind};
    use crate::disk::{Image, SimulatedDisk};
    use std::cell::Cell;

    #[test]
    fn writes_that_wait_for_others_in_vain_are_synced_and_the_next_ones_do_not_wait() {
        let (gate, disk) = (Arc::<Gate>::default(), SimulatedDisk::new(Image::empty("/".as_ref())));
        let (mut log, mut writer, _syncer) = open_log(gate.clone());
        log.set_policy(AofPolicy { fsync: Fsync::Always, timestamps: false });
        log.switch(Incr::create(&disk, "/incr".as_ref(), 1).unwrap(), Offset(0), true);
        // Each reading is 4 ms after the last, so that is what a sync takes.
        let now = Cell::new(Duration::ZERO);
        let clock = || now.replace(now.get() + Duration::from_millis(4));
        writer.step(&clock);

        let three = ExpectedWrites { writes: 3, within: Duration::from_millis(3) };
        for (batch, expected) in [(1..=3, None), (4..=6, Some(three)), (7..=8, None)] {
            let (before, end) = (Offset(batch.start() - 1), Offset(*batch.end()));
            for end in batch {
                log.count_writer(end);
                let _ = log.append(SpanKind::Effects, b"x", Offset(end), || 0);
            }
            assert!(writer.wait(NextStep::WhenWoken, &clock));
            assert_eq!(gate.committed().reached(), before);
            writer.step(&clock);
            assert_eq!([gate.committed().reached(), log.synced().reached()], [end; 2]);
            assert_eq!(writer.expected, expected);
        }
    }
}
