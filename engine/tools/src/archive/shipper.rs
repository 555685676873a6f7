//! The thread that follows the server, and decides when a segment is shipped.

use super::base_name;
use super::report::{Activity, ArchiveEvent};
use super::segment_writer::SegmentWriter;
use crate::bucket::abandon_uploads;
use crate::catalog::Catalog;
use crate::runtime::wait;
use crate::source::{Snapshot, SourceServer};
use crate::store_folder::StoreFolder;
use durablestore_base::Offset;
use durablestore_node::transport::{PeerClient, Resync};
use durablestore_storage::commit::History;
use durablestore_storage::commit::marks::MAX_MARK_INTERVAL;
use parking_lot::Mutex;
use std::convert::Infallible;
use std::io::{self, ErrorKind};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::mpsc::{Receiver, Sender};
use std::time::{Duration, Instant};

/// With this much waiting for upload, the archiver disconnects and leaves the stream on the server
/// until the bucket accepts writes again.
const MAX_UNSHIPPED_BYTES: usize = 64 << 20;
/// While the store has no writes, a segment only records that time has passed.
const IDLE_SEGMENT_INTERVAL: Duration = Duration::from_secs(60);
const ACK_INTERVAL: Duration = Duration::from_secs(1);
const RECEIVE_TIMEOUT: Duration = Duration::from_millis(200);
/// A primary that has sent no time mark for this long is lost.
const SILENCE_TIMEOUT: Duration = Duration::from_secs(MAX_MARK_INTERVAL as u64 + 3);
/// A handover or a failover ends within this time, so a shorter disconnection is not reported as an
/// error.
const RECONNECT_TIMEOUT: Duration = Duration::from_secs(30);
const MIN_RETRY_DELAY: Duration = Duration::from_millis(250);
const MAX_RETRY_DELAY: Duration = Duration::from_secs(2);
const MAX_BASE_RETRY_DELAY: Duration = Duration::from_secs(300);

pub struct Shipper<'a> {
    pub source: &'a SourceServer,
    pub folder: &'a StoreFolder,
    pub retrying_folder: &'a StoreFolder,
    pub every: Duration,
    pub writer: SegmentWriter,
    pub catalog: Catalog,
    pub base_lock: &'a Mutex<()>,
    pub has_first_slot: &'a AtomicBool,
    pub events: Sender<ArchiveEvent>,
    /// Makes the maintainer check at once whether a new BASE is due.
    pub wake: Sender<()>,
    pub stop: Receiver<()>,
}

enum ShipError {
    Server(io::Error),
    Bucket(io::Error),
    Base(io::Error),
}

impl Shipper<'_> {
    pub fn run(mut self) -> ! {
        self.emit(ArchiveEvent::Listed(Box::new(self.catalog.clone()), Instant::now()));
        let (mut backoff, mut failing_since) = (MIN_RETRY_DELAY, None);
        loop {
            let failure = match self.connect() {
                Ok(client) => {
                    let began = Instant::now();
                    let Err(failure) = self.follow(client);
                    if began.elapsed() > MAX_RETRY_DELAY {
                        (backoff, failing_since) = (MIN_RETRY_DELAY, None);
                    }
                    failure
                }
                Err(failure) => failure,
            };
            let failing_for = failing_since.get_or_insert_with(Instant::now).elapsed();
            let is_base = matches!(failure, ShipError::Base(_));
            match failure {
                ShipError::Server(error)
                    if may_be_a_change_of_primary(&error) && failing_for < RECONNECT_TIMEOUT => {}
                ShipError::Server(error) | ShipError::Bucket(error) | ShipError::Base(error) => {
                    self.emit(ArchiveEvent::Error(Activity::Stream, Some(error.to_string())));
                }
            }
            backoff =
                (backoff * 2).min(if is_base { MAX_BASE_RETRY_DELAY } else { MAX_RETRY_DELAY });
            if self.stop.recv_timeout(backoff).is_ok() {
                self.stop();
            }
        }
    }

    fn connect(&mut self) -> Result<PeerClient, ShipError> {
        self.ship().map_err(ShipError::Bucket)?;
        loop {
            let mut client = self.source.connect().map_err(ShipError::Server)?;
            let resync = self
                .source
                .psync(&mut client, "timestamps", self.writer.position())
                .map_err(ShipError::Server)?;
            match resync {
                Resync::Partial { history: Some(history), .. } => {
                    self.writer.continue_with(history);
                    return Ok(client);
                }
                Resync::Partial { .. } => {
                    let error = io::Error::other(format!("{} gave no history", self.source));
                    return Err(ShipError::Server(error));
                }
                Resync::Full(history, offset) => match self.writer.rewind_to_fork(&history) {
                    Some(fork) => eprintln!(
                        "A failover has dropped the writes from offset {fork} on. The archive continues from there."
                    ),
                    None => {
                        return self
                            .restart_from_base(client, history, offset)
                            .map_err(ShipError::Base);
                    }
                },
            }
        }
    }

    fn restart_from_base(
        &mut self,
        client: PeerClient,
        history: History,
        offset: Offset,
    ) -> io::Result<PeerClient> {
        let mut snapshot = Snapshot::receive(client, true);
        let _guard = self.base_lock.try_lock();
        let base =
            self.retrying_folder.store(&base_name(), &mut snapshot, (&history, offset), true)?;
        eprintln!("The archive continues from a new BASE, {}.", base.record.name);
        self.writer.begin_at(&base.record, history);
        self.ship()?;
        let began = Instant::now();
        self.catalog = self.catalog.read_again()?;
        self.emit(ArchiveEvent::Listed(Box::new(self.catalog.clone()), began));
        snapshot.into_client()
    }

    fn follow(&mut self, mut client: PeerClient) -> Result<Infallible, ShipError> {
        self.emit(ArchiveEvent::Error(Activity::Stream, None));
        let [mut heard, mut shipped, mut stores_listed] = [Instant::now(); 3];
        let (mut acked, mut known_stores) = (None::<Instant>, None);
        let (mut has_failed, mut has_shipped) = (false, false);
        loop {
            self.writer.take(&mut client.buffer).map_err(ShipError::Server)?;
            self.has_first_slot.store(self.writer.has_first_slot, Relaxed);
            if acked.is_none_or(|then| then.elapsed() >= ACK_INTERVAL) {
                let end = self.writer.end().to_string();
                wait(client.send(&["REPLCONF", "ACK", &end])).map_err(ShipError::Server)?;
                acked = Some(Instant::now());
            }
            if shipped.elapsed()
                >= if self.writer.is_worth_shipping { self.every } else { IDLE_SEGMENT_INTERVAL }
            {
                self.writer.close_unless_empty();
            }
            // Ship a segment when another store appears under the URL, so that the new store does
            // not mistake this idle store for a stopped one.
            if !has_failed
                && stores_listed.max(shipped).elapsed() >= self.every
                && !self.writer.has_closed_segment()
            {
                let began = Instant::now();
                if let Ok(found) = self.folder.root.folders()
                    && known_stores.replace(found.clone()) != Some(found)
                {
                    self.writer.close();
                }
                (stores_listed, heard) = (Instant::now(), heard + began.elapsed());
            }
            let is_full = self.writer.unshipped() >= MAX_UNSHIPPED_BYTES;
            if self.writer.has_closed_segment()
                && (!has_failed || is_full || shipped.elapsed() >= self.every)
            {
                let outcome = self.ship();
                (shipped, heard, has_failed) = (Instant::now(), Instant::now(), outcome.is_err());
                self.emit(ArchiveEvent::Error(
                    Activity::Stream,
                    outcome.as_ref().err().map(ToString::to_string),
                ));
                match outcome {
                    Err(error) if is_full => return Err(ShipError::Bucket(error)),
                    // A failover may have dropped a write that every backup has.
                    Ok(()) if !std::mem::replace(&mut has_shipped, true) => {
                        let _ = self.wake.send(());
                    }
                    _ => {}
                }
            }
            if self.stop.try_recv().is_ok() {
                self.stop();
            }
            if receive_some(&mut client).map_err(ShipError::Server)? {
                heard = Instant::now();
            } else if heard.elapsed() > SILENCE_TIMEOUT {
                let silence = format!("{} has gone silent", self.source);
                return Err(ShipError::Server(io::Error::new(ErrorKind::TimedOut, silence)));
            }
        }
    }

    fn ship(&mut self) -> io::Result<()> {
        self.writer.ship(self.folder, |segment, history| {
            let id = history.id_at(Offset(segment.to)).unwrap_or_default();
            drop(self.events.send(ArchiveEvent::Shipped(segment, id.into())));
        })
    }

    fn emit(&self, event: ArchiveEvent) {
        drop(self.events.send(event));
    }

    fn stop(&mut self) -> ! {
        self.writer.close_unless_empty();
        let shipped = self
            .ship()
            .inspect_err(|error| eprintln!("engine: the last writes are not archived: {error}"));
        wait(abandon_uploads());
        std::process::exit(shipped.is_err().into())
    }
}

/// Whether a change of primary could explain the error. Other error replies, such as for a wrong
/// password or a missing setting, are reported at once.
fn may_be_a_change_of_primary(error: &io::Error) -> bool {
    let is_busy = |code: &&str| error.to_string().contains(code);
    error.kind() != ErrorKind::InvalidInput
        || ["NOMASTERLINK", "LOADING", "TRYAGAIN", "BUSY"].iter().any(is_busy)
}

/// Waits briefly for more of the stream, and returns whether any arrived. An incomplete transaction
/// is parsed from its start each time, so a large buffer is allowed to double before this returns.
fn receive_some(client: &mut PeerClient) -> io::Result<bool> {
    let before = client.buffer.len();
    while client.buffer.len() <= if before > 1 << 20 { 2 * before } else { before } {
        let Ok(received) =
            wait(async { tokio::time::timeout(RECEIVE_TIMEOUT, client.receive()).await })
        else {
            break;
        };
        received?;
    }
    Ok(client.buffer.len() > before)
}
