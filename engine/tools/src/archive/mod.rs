//! `engine archive`: follows a server's stream of writes, and ships it in segments.
//!
//! The server never waits for it. What it has missed, while it was down or the bucket was out of reach,
//! it is sent from the server's log. If that no longer reaches back, it starts again from a new BASE,
//! and reports the gap.

mod keeper;
pub(super) mod log;
mod merge;
mod report;
mod shipper;
pub(super) mod upkeep;

use crate::bucket::{Retry, abandon_uploads};
use crate::catalog::Catalog;
use crate::profile::{Profile, Window};
use crate::runtime::{on_stop, spawn};
use crate::shelf::{Destination, Shelf, name_by_time};
use crate::source::Source;
use crate::time::parse_seconds;
use clap::Args;
use durablestore_base::time::UnixMillis;
use durablestore_storage::commit::random_id;
use keeper::Keeper;
use log::Log;
use parking_lot::Mutex;
use report::{Concern, News};
use shipper::Shipper;
use std::convert::Infallible;
use std::io;
use std::sync::mpsc;
use std::time::Duration;

const START_RETRY: Duration = Duration::from_secs(2);
/// For its last segment. The next archiver is sent whatever this one has not shipped.
const STOP_TIMEOUT: Duration = Duration::from_secs(7);

#[derive(Args)]
#[group(skip)]
pub struct Options {
    #[command(flatten)]
    destination: Destination,
    /// Ship writes this often
    #[arg(long, value_name = "SECONDS", default_value_t = 5, value_parser = clap::value_parser!(u64).range(1..=3600))]
    every: u64,
    /// Keep every second of this last span restorable, such as 30d, and remove the log before it
    #[arg(long, value_name = "TIME", value_parser = parse_seconds)]
    recovery_window: Option<i64>,
    /// The same, but keep the log back to the oldest backup too
    #[arg(long, value_name = "TIME", value_parser = parse_seconds, conflicts_with = "recovery_window")]
    keep_at_least: Option<i64>,
    /// The storeId and the lastSegment that `engine restore` gave, if this store was restored from the same URL
    #[arg(long, value_name = "ID:SEGMENT", value_parser = parse_source)]
    restored_from: Option<(String, u64)>,
    /// This store's data does not come from any other store under the URL, so it succeeds none of them
    #[arg(long, conflicts_with = "restored_from")]
    unrelated: bool,
    #[command(flatten)]
    source: Source,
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
    let (every, base_turn) = (Duration::from_secs(options.every), Mutex::new(()));
    let ((news, inbox), (wake, woken)) = (mpsc::channel(), mpsc::channel());
    let (stopper, stop) = mpsc::channel();
    on_stop(move || {
        let _ = stopper.send(());
        tokio::spawn(async {
            tokio::time::sleep(STOP_TIMEOUT).await;
            abandon_uploads().await;
            std::process::exit(1)
        });
    })?;
    // A segment that fails is reported at once, and whatever is large is worth waiting for.
    let shelf = &Shelf::open(destination, Retry::Briefly)?;
    let patient_shelf = &Shelf::open(destination, Retry::ForMinutes)?;
    std::thread::scope(|scope| {
        spawn(scope, move || report::run(source, every, &inbox));
        let (profile, catalog, log) = loop {
            match begin(options, shelf) {
                Ok(begun) => break begun,
                Err(error) => {
                    drop(news.send(News::Trouble(Concern::Stream, Some(error.to_string()))))
                }
            }
            if stop.recv_timeout(START_RETRY).is_ok() {
                std::process::exit(0);
            }
        };
        let (base_turn, listed) = (&base_turn, catalog.clone());
        let keeper = Keeper {
            source,
            shelf: patient_shelf,
            profile,
            catalog: catalog.through(&patient_shelf.bucket),
            base_turn,
            news: news.clone(),
        };
        spawn(scope, move || {
            eprintln!("engine: {}", keeper.run(every, &woken));
            std::process::exit(1)
        });
        Shipper {
            source,
            shelf,
            patient_shelf,
            every,
            log,
            catalog: listed,
            base_turn,
            news,
            wake,
            stop,
        }
        .run()
    })
}

fn begin(options: &Options, shelf: &Shelf) -> io::Result<(Profile, Catalog, Log)> {
    let now = UnixMillis::now().seconds();
    let mut profile = Profile::read_or_begin(&shelf.root, &shelf.store_id, now)?;
    // This store began when it was restored, which may be long before now.
    if let Some((id, segment)) = &options.restored_from
        && let Some(source) = profile.earlier.get_mut(id)
    {
        source.segment = source.segment.min(*segment);
    }
    // Only the first archiver knows. A store that is applied again on its volumes has lost its status.
    if options.unrelated && profile.archiver.is_empty() && !profile.is_inferred {
        profile.earlier.clear();
    }
    let seconds = options.recovery_window.or(options.keep_at_least).unwrap_or(0);
    profile.window = Window { seconds, is_limit: options.recovery_window.is_some() };
    profile.archiver = random_id();
    profile.write(&shelf.bucket)?;
    let catalog = Catalog::read(shelf.bucket.clone())?;
    let log = Log::resume(&catalog)?;
    Ok((profile, catalog, log))
}
