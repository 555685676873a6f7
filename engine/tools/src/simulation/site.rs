//! One store of the simulation: its primary, its archiver, and what it has held in each second.

use super::primary::Primary;
use crate::archive::log::Log;
use crate::archive::upkeep;
use crate::bucket::Bucket;
use crate::catalog::Catalog;
use crate::encryption::Recipients;
use crate::profile::{Profile, Window};
use crate::shelf::Shelf;
use crate::timeline::Span;
use durablestore_base::Offset;
use durablestore_storage::commit::marks::UNTIMED;
use std::io;

pub struct Site {
    pub shelf: Shelf,
    pub primary: Primary,
    /// How far the primary's clock is ahead.
    pub skew: i64,
    pub marks_time: bool,
    /// The archiver can be sent the stream from here on.
    pub log_start: u64,
    pub archiver: Option<(Log, Profile)>,
    pub is_connected: bool,
    /// What the store held at the end of these seconds of its primary's clock, and the offset then.
    pub held: Vec<(Span, String, u64)>,
    /// The first and the last time mark that have reached the bucket.
    pub archived: Option<Span>,
    window: Window,
    names: usize,
}

impl Site {
    pub fn new(root: &Bucket, id: &str, primary: Primary, window: Window) -> Self {
        Self {
            shelf: Shelf::new(root.clone(), id, Recipients::parse(&[]).unwrap()),
            primary,
            skew: 0,
            marks_time: true,
            log_start: 0,
            archiver: None,
            is_connected: false,
            held: Vec::new(),
            archived: None,
            window,
            names: 0,
        }
    }

    /// Lets one second pass, in which the store makes so many writes.
    pub fn run_second(&mut self, now: i64, writes: usize, random: &mut fastrand::Rng) {
        let clock = now + self.skew;
        let marked = self.primary.set_clock(if self.marks_time { clock } else { UNTIMED });
        let second = if self.marks_time { marked } else { clock };
        if let Some(((_, last), _, _)) = self.held.last().cloned() {
            self.note((last + 1, second - 1));
            self.held.pop_if(|((first, _), ..)| *first == second);
        }
        (0..writes).for_each(|_| self.primary.write(random));
        self.note((second, second));
    }

    pub fn replace_primary(&mut self, lost: usize) {
        self.primary.replace(lost);
        self.is_connected = false;
        // The seconds whose writes were dropped have a second state: that in which the store went on.
        let state = self.primary.state();
        let dropped = self.held.iter().filter(|(.., offset)| *offset > state.offset);
        let survived: Vec<_> =
            dropped.map(|(span, ..)| (*span, state.digest(), state.offset)).collect();
        self.held.extend(survived);
    }

    pub fn back_up(
        &mut self,
        behind: usize,
        own_clock: i64,
        automatic: bool,
    ) -> io::Result<String> {
        self.names += 1;
        let (name, (data, offset)) =
            (format!("b{}", self.names), self.primary.snapshot(behind, own_clock));
        let stored =
            self.shelf.store(&name, &data[..], (&self.primary.history, offset), automatic)?;
        Ok(stored.record.name)
    }

    /// One round of the archiver's loop.
    pub fn archive(&mut self, now: i64, ships: bool) -> io::Result<()> {
        if !self.marks_time {
            self.archiver = None;
            return Ok(());
        }
        if self.archiver.is_none() {
            let Shelf { root, bucket, store_id, .. } = &self.shelf;
            let profile =
                Profile { window: self.window, ..Profile::read_or_begin(root, store_id, now)? };
            profile.write(bucket)?;
            self.archiver = Some((Log::resume(&Catalog::read(bucket.clone())?)?, profile));
            self.is_connected = false;
        }
        if !self.is_connected {
            self.ship()?;
            self.connect(now)?;
        }
        let (log, _) = self.archiver.as_mut().expect("it has started");
        log.take(&mut self.primary.stream[log.end().0 as usize..].to_vec())?;
        if ships {
            log.close_unless_empty();
        }
        self.ship()
    }

    pub fn keep_up(&mut self, now: i64) -> io::Result<()> {
        let Some((_, profile)) = self.archiver.as_ref() else { return Ok(()) };
        let (profile, catalog) = (profile.clone(), Catalog::read(self.shelf.bucket.clone())?);
        if upkeep::base_is_due(&catalog)?.is_some() {
            self.back_up(0, now, true)?;
        }
        upkeep::tidy(&catalog.read_again()?, &profile)
    }

    fn connect(&mut self, now: i64) -> io::Result<()> {
        let (history, (log, _)) =
            (self.primary.history.clone(), self.archiver.as_mut().expect("it has started"));
        log.go_back_for(&history);
        if log
            .place()
            .is_some_and(|(id, at)| history.includes(id, at) && at >= Offset(self.log_start))
        {
            log.go_on(history);
        } else {
            let name = self.back_up(0, now, true)?;
            let base =
                super::super::catalog::backup(&self.shelf.bucket, &name)?.expect("it is recorded");
            self.archiver.as_mut().expect("it has started").0.begin_at(&base.record, history);
        }
        self.is_connected = true;
        Ok(())
    }

    fn ship(&mut self) -> io::Result<()> {
        let (log, _) = self.archiver.as_mut().expect("it has started");
        log.ship(&self.shelf, |segment, _| {
            self.archived.get_or_insert((segment.second, segment.second)).1 = segment.second;
        })
    }

    fn note(&mut self, span: Span) {
        let state = self.primary.state();
        self.held.extend((span.0 <= span.1).then(|| (span, state.digest(), state.offset)));
    }
}
