//! The thread that follows the server, and decides when a segment is shipped.

use super::base_name;
use super::log::Log;
use super::report::{Concern, News};
use crate::bucket::abandon_uploads;
use crate::catalog::Catalog;
use crate::runtime::wait;
use crate::shelf::Shelf;
use crate::source::{Snapshot, Source};
use durablestore_base::Offset;
use durablestore_node::transport::{PeerClient, Resync};
use durablestore_storage::commit::History;
use durablestore_storage::commit::marks::MAX_MARK_INTERVAL;
use parking_lot::Mutex;
use std::convert::Infallible;
use std::io::{self, ErrorKind};
use std::sync::mpsc::{Receiver, Sender};
use std::time::{Duration, Instant};

/// With more, it leaves the stream to the server until the bucket takes it.
const MOST_UNSHIPPED: usize = 64 << 20;
/// While nothing is written, a segment only says so.
const IDLE_EVERY: Duration = Duration::from_secs(60);
const ACK_EVERY: Duration = Duration::from_secs(1);
const LOOK_EVERY: Duration = Duration::from_millis(200);
/// A primary that has sent no time mark for this long is lost.
const SILENCE_TIMEOUT: Duration = Duration::from_secs(MAX_MARK_INTERVAL as u64 + 3);
/// A handover or a failover is over within this time, and is no failure of the archive.
const RECONNECT_GRACE: Duration = Duration::from_secs(30);
const FIRST_BACKOFF: Duration = Duration::from_millis(250);
const LONGEST_BACKOFF: Duration = Duration::from_secs(2);
const LONGEST_BASE_BACKOFF: Duration = Duration::from_secs(300);

pub struct Shipper<'a> {
    pub source: &'a Source,
    pub shelf: &'a Shelf,
    pub patient_shelf: &'a Shelf,
    pub every: Duration,
    pub log: Log,
    pub catalog: Catalog,
    pub base_turn: &'a Mutex<()>,
    pub news: Sender<News>,
    /// Has the archive's BASE checked at once.
    pub wake: Sender<()>,
    pub stop: Receiver<()>,
}

enum Failure {
    Server(io::Error),
    Bucket(io::Error),
    Base(io::Error),
}

impl Shipper<'_> {
    pub fn run(mut self) -> ! {
        self.tell(News::Listed(Box::new(self.catalog.clone()), Instant::now()));
        let (mut backoff, mut failing_since) = (FIRST_BACKOFF, None);
        loop {
            let failure = match self.connect() {
                Ok(remote) => {
                    let began = Instant::now();
                    let Err(failure) = self.follow(remote);
                    if began.elapsed() > LONGEST_BACKOFF {
                        (backoff, failing_since) = (FIRST_BACKOFF, None);
                    }
                    failure
                }
                Err(failure) => failure,
            };
            let failing_for = failing_since.get_or_insert_with(Instant::now).elapsed();
            let is_base = matches!(failure, Failure::Base(_));
            match failure {
                Failure::Server(error)
                    if may_be_a_change_of_primary(&error) && failing_for < RECONNECT_GRACE => {}
                Failure::Server(error) | Failure::Bucket(error) | Failure::Base(error) => {
                    self.tell(News::Trouble(Concern::Stream, Some(error.to_string())));
                }
            }
            backoff =
                (backoff * 2).min(if is_base { LONGEST_BASE_BACKOFF } else { LONGEST_BACKOFF });
            if self.stop.recv_timeout(backoff).is_ok() {
                self.stop();
            }
        }
    }

    fn connect(&mut self) -> Result<PeerClient, Failure> {
        self.ship().map_err(Failure::Bucket)?;
        loop {
            let mut remote = self.source.connect().map_err(Failure::Server)?;
            let resync = self
                .source
                .ask(&mut remote, "timestamps", self.log.place())
                .map_err(Failure::Server)?;
            match resync {
                Resync::Partial { history: Some(history), .. } => {
                    self.log.go_on(history);
                    return Ok(remote);
                }
                Resync::Partial { .. } => {
                    let error = io::Error::other(format!("{} gave no history", self.source));
                    return Err(Failure::Server(error));
                }
                Resync::Full(history, offset) => match self.log.go_back_for(&history) {
                    Some(fork) => eprintln!(
                        "A failover has dropped the writes from offset {fork} on. The archive goes on from there."
                    ),
                    None => return self.begin_anew(remote, history, offset).map_err(Failure::Base),
                },
            }
        }
    }

    fn begin_anew(
        &mut self,
        remote: PeerClient,
        history: History,
        offset: Offset,
    ) -> io::Result<PeerClient> {
        let mut snapshot = Snapshot::receive(remote, true);
        let _turn = self.base_turn.try_lock();
        let base =
            self.patient_shelf.store(&base_name(), &mut snapshot, (&history, offset), true)?;
        eprintln!("The archive goes on from a new BASE, {}.", base.record.name);
        self.log.begin_at(&base.record, history);
        self.ship()?;
        let began = Instant::now();
        self.catalog = self.catalog.read_again()?;
        self.tell(News::Listed(Box::new(self.catalog.clone()), began));
        snapshot.into_remote()
    }

    fn follow(&mut self, mut remote: PeerClient) -> Result<Infallible, Failure> {
        self.tell(News::Trouble(Concern::Stream, None));
        let [mut heard, mut shipped, mut looked] = [Instant::now(); 3];
        let (mut acked, mut neighbours) = (None::<Instant>, None);
        let (mut has_failed, mut has_shipped) = (false, false);
        loop {
            self.log.take(&mut remote.buffer).map_err(Failure::Server)?;
            if acked.is_none_or(|then| then.elapsed() >= ACK_EVERY) {
                let end = self.log.end().to_string();
                wait(remote.send(&["REPLCONF", "ACK", &end])).map_err(Failure::Server)?;
                acked = Some(Instant::now());
            }
            if shipped.elapsed() >= if self.log.has_news { self.every } else { IDLE_EVERY } {
                self.log.close_unless_empty();
            }
            // A new store under the URL must not take this one, which is only idle, for stopped.
            if !has_failed
                && looked.max(shipped).elapsed() >= self.every
                && !self.log.has_closed_segment()
            {
                let began = Instant::now();
                if let Ok(found) = self.shelf.root.folders()
                    && neighbours.replace(found.clone()) != Some(found)
                {
                    self.log.close();
                }
                (looked, heard) = (Instant::now(), heard + began.elapsed());
            }
            let is_full = self.log.unshipped() >= MOST_UNSHIPPED;
            if self.log.has_closed_segment()
                && (!has_failed || is_full || shipped.elapsed() >= self.every)
            {
                let outcome = self.ship();
                (shipped, heard, has_failed) = (Instant::now(), Instant::now(), outcome.is_err());
                self.tell(News::Trouble(
                    Concern::Stream,
                    outcome.as_ref().err().map(ToString::to_string),
                ));
                match outcome {
                    Err(error) if is_full => return Err(Failure::Bucket(error)),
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
            if receive_some(&mut remote).map_err(Failure::Server)? {
                heard = Instant::now();
            } else if heard.elapsed() > SILENCE_TIMEOUT {
                let silence = format!("{} has gone silent", self.source);
                return Err(Failure::Server(io::Error::new(ErrorKind::TimedOut, silence)));
            }
        }
    }

    fn ship(&mut self) -> io::Result<()> {
        self.log.ship(self.shelf, |segment, history| {
            let id = history.id_at(Offset(segment.to)).unwrap_or_default();
            drop(self.news.send(News::Shipped(segment, id.into())));
        })
    }

    fn tell(&self, news: News) {
        drop(self.news.send(news));
    }

    fn stop(&mut self) -> ! {
        self.log.close_unless_empty();
        let shipped = self
            .ship()
            .inspect_err(|error| eprintln!("engine: the last writes are not archived: {error}"));
        wait(abandon_uploads());
        std::process::exit(shipped.is_err().into())
    }
}

/// A server that answers with an error, as to a wrong password or a missing setting, is reported at once.
fn may_be_a_change_of_primary(error: &io::Error) -> bool {
    let is_busy = |code: &&str| error.to_string().contains(code);
    error.kind() != ErrorKind::InvalidInput
        || ["NOMASTERLINK", "LOADING", "TRYAGAIN", "BUSY"].iter().any(is_busy)
}

/// Waits a moment for more of the stream, and tells whether some came. A long transaction is parsed
/// from its start each time, so a large buffer is let double.
fn receive_some(remote: &mut PeerClient) -> io::Result<bool> {
    let before = remote.buffer.len();
    while remote.buffer.len() <= if before > 1 << 20 { 2 * before } else { before } {
        let Ok(received) = wait(async { tokio::time::timeout(LOOK_EVERY, remote.receive()).await })
        else {
            break;
        };
        received?;
    }
    Ok(remote.buffer.len() > before)
}
