//! The thread that does the archive's [upkeep](super::upkeep), so that none of it holds up a segment.

use super::report::{Concern, News};
use super::{base_name, upkeep};
use crate::catalog::Catalog;
use crate::profile::Profile;
use crate::shelf::Shelf;
use crate::source::Source;
use parking_lot::Mutex;
use std::io;
use std::sync::mpsc::{Receiver, Sender};
use std::time::{Duration, Instant};

const LONGEST_CHECK_PERIOD: Duration = Duration::from_secs(60);
const TIDY_EVERY: Duration = Duration::from_secs(600);
/// A BASE that keeps failing is a full upload each time.
const LONGEST_BASE_BACKOFF: Duration = Duration::from_secs(900);
/// A lifecycle rule goes by the age of an object.
const REWRITE_PROFILE_EVERY: Duration = Duration::from_secs(6 * 3600);

pub struct Keeper<'a> {
    pub source: &'a Source,
    pub shelf: &'a Shelf,
    pub profile: Profile,
    pub catalog: Catalog,
    /// Held while a BASE is being taken.
    pub base_turn: &'a Mutex<()>,
    pub news: Sender<News>,
}

impl Keeper<'_> {
    /// It returns only when another archiver has taken over.
    pub fn run(mut self, every: Duration, wake: &Receiver<()>) -> io::Error {
        let period = LONGEST_CHECK_PERIOD.min(every * 5);
        let [mut base_at, mut tidy_at] = [Instant::now(); 2];
        let (mut backoff, mut profile_written) = (period, Instant::now());
        loop {
            match Profile::read(&self.shelf.bucket) {
                Ok(Some(found)) if !["", &self.profile.archiver].contains(&&*found.archiver) => {
                    let url = self.shelf.bucket.url_of("");
                    return io::Error::other(format!(
                        "another archiver has begun to write to {url}"
                    ));
                }
                Ok(found)
                    if (found.as_ref() != Some(&self.profile)
                        || profile_written.elapsed() > REWRITE_PROFILE_EVERY)
                        && self.profile.write(&self.shelf.bucket).is_ok() =>
                {
                    profile_written = Instant::now();
                }
                _ => {}
            }
            if base_at <= Instant::now() {
                let outcome = self.keep_base();
                backoff =
                    if outcome.is_ok() { period } else { LONGEST_BASE_BACKOFF.min(backoff * 2) };
                base_at = Instant::now() + (backoff - period);
                let failure =
                    outcome.err().map(|error| format!("no new BASE can be taken: {error}"));
                drop(self.news.send(News::Trouble(Concern::Base, failure)));
            }
            if tidy_at <= Instant::now() {
                if let Err(error) = self.tidy() {
                    eprintln!("Old segments are not merged or removed: {error}");
                }
                tidy_at = Instant::now() + TIDY_EVERY.min(period * 10);
            }
            let _ = wake.recv_timeout(period);
        }
    }

    fn keep_base(&mut self) -> io::Result<()> {
        let Some(_turn) = self.base_turn.try_lock() else { return Ok(()) };
        // The thread that ships tells of a bucket that is out of reach.
        if let Ok(Some(why)) = self.look().and_then(|()| upkeep::base_is_due(&self.catalog)) {
            let stored = self.source.back_up(self.shelf, &base_name(), true)?;
            eprintln!("The archive has a new BASE, {}, since {why}.", stored.record.name);
            drop(self.look());
        }
        Ok(())
    }

    fn tidy(&mut self) -> io::Result<()> {
        self.look()?;
        let earlier = upkeep::earlier_spans(self.shelf, &self.profile);
        drop(earlier.map(|spans| self.news.send(News::Earlier(spans))));
        upkeep::tidy(&self.catalog, &self.profile)?;
        self.look()
    }

    fn look(&mut self) -> io::Result<()> {
        let began = Instant::now();
        self.catalog = self.catalog.read_again()?;
        drop(self.news.send(News::Listed(Box::new(self.catalog.clone()), began)));
        Ok(())
    }
}
