//! `engine archive`: follows a server's stream of writes, and ships it in segments.
//!
//! The server never waits for the archiver. After the archiver was down or the bucket was
//! unreachable, the server sends the missed writes from its log. If that log no longer reaches back
//! far enough, the archiver starts again from a new BASE and reports the gap.

mod maintainer;
pub(super) mod maintenance;
mod merge;
mod report;
pub(super) mod segment_writer;
mod shipper;

use crate::bucket::{Retry, abandon_uploads};
use crate::catalog::Catalog;
use crate::cluster::progress_of_others;
use crate::profile::{Profile, RecoveryWindow};
use crate::runtime::{on_stop, spawn};
use crate::source::SourceServer;
use crate::store_folder::{Destination, StoreFolder, name_by_time};
use crate::time::parse_seconds;
use clap::Args;
use durablestore_base::time::UnixMillis;
use durablestore_storage::commit::random_id;
use maintainer::Maintainer;
use parking_lot::Mutex;
use report::{Activity, ArchiveEvent};
use segment_writer::SegmentWriter;
use shipper::Shipper;
use std::convert::Infallible;
use std::io;
use std::sync::atomic::AtomicBool;
use std::sync::mpsc;
use std::time::Duration;

const START_RETRY_DELAY: Duration = Duration::from_secs(2);
/// How long a stopping archiver may take to ship its last segment. The server sends the next
/// archiver whatever this one has not shipped.
const STOP_TIMEOUT: Duration = Duration::from_secs(7);

#[derive(Args)]
#[group(skip)]
pub struct Options {
    #[command(flatten)]
    destination: Destination,
    /// Ship writes this often
    #[arg(long, value_name = "SECONDS", default_value_t = 5, value_parser = clap::value_parser!(u64).range(1..=3600))]
    every: u64,
    /// Keep every second of this period restorable, such as 30d, and remove the older log
    #[arg(long, value_name = "TIME", value_parser = parse_seconds)]
    recovery_window: Option<i64>,
    /// Like --recovery-window, but also keep the log back to the oldest backup
    #[arg(long, value_name = "TIME", value_parser = parse_seconds, conflicts_with = "recovery_window")]
    keep_at_least: Option<i64>,
    /// The storeId and the lastSegment that `engine restore` gave, if this store was restored from the same URL
    #[arg(long, value_name = "ID:SEGMENT", value_parser = parse_source)]
    restored_from: Option<(String, u64)>,
    /// This store's data does not come from any other store under the URL, so it succeeds none of them
    #[arg(long, conflicts_with = "restored_from")]
    unrelated: bool,
    #[command(flatten)]
    source: SourceServer,
}

fn parse_source(text: &str) -> Result<(String, u64), &'static str> {
    let parse =
        || text.split_once(':').and_then(|(id, number)| Some((id.into(), number.parse().ok()?)));
    parse().ok_or("write a store's ID, a colon and a number")
}

fn base_name() -> String {
    format!("base-{}", name_by_time())
}

pub fn run(options: &Options) -> io::Result<Infallible> {
    let Options { source, destination, .. } = options;
    let (every, base_lock) = (Duration::from_secs(options.every), Mutex::new(()));
    let ((events, inbox), (wake, wakeups)) = (mpsc::channel(), mpsc::channel());
    let (stopper, stop) = mpsc::channel();
    on_stop(move || {
        let _ = stopper.send(());
        tokio::spawn(async {
            tokio::time::sleep(STOP_TIMEOUT).await;
            abandon_uploads().await;
            std::process::exit(1)
        });
    })?;
    // A failed segment upload is reported at once. A large upload, such as a BASE, is worth
    // retrying for minutes.
    let folder = &StoreFolder::open(destination, Retry::Briefly)?;
    let retrying_folder = &StoreFolder::open(destination, Retry::ForMinutes)?;
    let has_first_slot = &AtomicBool::new(false);
    std::thread::scope(|scope| {
        spawn(scope, move || report::run(source, every, destination.shard, &inbox));
        let (profile, catalog, writer) = loop {
            match begin(options, folder) {
                Ok(begun) => break begun,
                Err(error) => drop(
                    events.send(ArchiveEvent::Error(Activity::Stream, Some(error.to_string()))),
                ),
            }
            if stop.recv_timeout(START_RETRY_DELAY).is_ok() {
                std::process::exit(0);
            }
        };
        let (base_lock, listed) = (&base_lock, catalog.clone());
        let maintainer = Maintainer {
            source,
            folder: retrying_folder,
            profile,
            catalog: catalog.with_bucket(&retrying_folder.bucket),
            base_lock,
            has_first_slot,
            cluster: None,
            events: events.clone(),
        };
        spawn(scope, move || {
            eprintln!("engine: {}", maintainer.run(every, &wakeups));
            std::process::exit(1)
        });
        Shipper {
            source,
            folder,
            retrying_folder,
            every,
            writer,
            catalog: listed,
            base_lock,
            has_first_slot,
            events,
            wake,
            stop,
        }
        .run()
    })
}

fn begin(options: &Options, folder: &StoreFolder) -> io::Result<(Profile, Catalog, SegmentWriter)> {
    let now = UnixMillis::now().seconds();
    let mut profile = match options.destination.shard {
        true => Profile::read_or_begin_shard(&folder.root, &folder.store_id, now)?,
        false => Profile::read_or_begin(&folder.root, &folder.store_id, now)?,
    };
    let is_first = profile.archiver.is_empty();
    if profile.is_shard && is_first {
        profile.earlier = progress_of_others(&folder.root)?;
        profile.is_unrelated = options.unrelated;
    }
    // This store began when it was restored, which may be long before now.
    if let Some((id, segment)) = &options.restored_from
        && let Some(source) = profile.earlier.get_mut(id)
    {
        source.segment = source.segment.min(*segment);
    }
    // Only a store's first archiver can trust `--unrelated`. A store that is recreated on its old
    // volumes has lost the status that says where its data came from.
    if options.unrelated && is_first && !profile.is_inferred && !profile.is_shard {
        profile.earlier.clear();
    }
    let seconds = options.recovery_window.or(options.keep_at_least).unwrap_or(0);
    profile.window = RecoveryWindow { seconds, is_limit: options.recovery_window.is_some() };
    profile.archiver = random_id();
    profile.write(&folder.bucket)?;
    let catalog = Catalog::read(folder.bucket.clone())?;
    let writer = SegmentWriter::resume(&catalog)?;
    Ok((profile, catalog, writer))
}
