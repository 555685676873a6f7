//! One store of the simulation: its primary, its archiver, and what it has held in each second.

use super::primary::Primary;
use crate::archive::maintenance;
use crate::archive::segment_writer::SegmentWriter;
use crate::bucket::Bucket;
use crate::catalog::Catalog;
use crate::encryption::Recipients;
use crate::profile::{Profile, RecoveryWindow};
use crate::store_folder::StoreFolder;
use crate::timeline::Span;
use durablestore_base::Offset;
use durablestore_storage::commit::marks::UNTIMED;
use std::io;

pub struct ModelStore {
    pub folder: StoreFolder,
    pub primary: Primary,
    /// How far the primary's clock is ahead.
    pub skew: i64,
    pub marks_time: bool,
    /// The archiver can be sent the stream from here on.
    pub log_start: u64,
    pub archiver: Option<(SegmentWriter, Profile)>,
    pub is_connected: bool,
    /// What the store held at the end of these seconds of its primary's clock, and the offset then.
    pub held: Vec<(Span, String, u64)>,
    /// The first and the last time mark that have reached the bucket.
    pub archived: Option<Span>,
    window: RecoveryWindow,
    names: usize,
}

impl ModelStore {
    pub fn new(root: &Bucket, id: &str, primary: Primary, window: RecoveryWindow) -> Self {
        Self {
            folder: StoreFolder::new(root.clone(), id, Recipients::parse(&[]).unwrap()),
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

    /// Simulates one second, in which the store makes `writes` writes.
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
        // A second whose writes were dropped has another valid state: the state from which the
        // store continued.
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
            self.folder.store(&name, &data[..], (&self.primary.history, offset), automatic)?;
        Ok(stored.record.name)
    }

    /// One round of the archiver's loop.
    pub fn archive(&mut self, now: i64, ships: bool) -> io::Result<()> {
        if !self.marks_time {
            self.archiver = None;
            return Ok(());
        }
        if self.archiver.is_none() {
            let StoreFolder { root, bucket, store_id, .. } = &self.folder;
            let profile =
                Profile { window: self.window, ..Profile::read_or_begin(root, store_id, now)? };
            profile.write(bucket)?;
            self.archiver =
                Some((SegmentWriter::resume(&Catalog::read(bucket.clone())?)?, profile));
            self.is_connected = false;
        }
        if !self.is_connected {
            self.ship()?;
            self.connect(now)?;
        }
        let (writer, _) = self.archiver.as_mut().expect("it has started");
        writer.take(&mut self.primary.stream[writer.end().0 as usize..].to_vec())?;
        if ships {
            writer.close_unless_empty();
        }
        self.ship()
    }

    pub fn maintain(&mut self, now: i64) -> io::Result<()> {
        let Some((_, profile)) = self.archiver.as_ref() else { return Ok(()) };
        let (profile, catalog) = (profile.clone(), Catalog::read(self.folder.bucket.clone())?);
        if maintenance::base_is_due(&catalog)?.is_some() {
            self.back_up(0, now, true)?;
        }
        maintenance::trim_and_merge(&catalog.read_again()?, &profile)
    }

    fn connect(&mut self, now: i64) -> io::Result<()> {
        let (history, (writer, _)) =
            (self.primary.history.clone(), self.archiver.as_mut().expect("it has started"));
        writer.rewind_to_fork(&history);
        if writer
            .position()
            .is_some_and(|(id, at)| history.includes(id, at) && at >= Offset(self.log_start))
        {
            writer.continue_with(history);
        } else {
            let name = self.back_up(0, now, true)?;
            let base =
                super::super::catalog::backup(&self.folder.bucket, &name)?.expect("it is recorded");
            self.archiver.as_mut().expect("it has started").0.begin_at(&base.record, history);
        }
        self.is_connected = true;
        Ok(())
    }

    fn ship(&mut self) -> io::Result<()> {
        let (writer, _) = self.archiver.as_mut().expect("it has started");
        writer.ship(&self.folder, |segment, _| {
            self.archived.get_or_insert((segment.second, segment.second)).1 = segment.second;
        })
    }

    fn note(&mut self, span: Span) {
        let state = self.primary.state();
        self.held.extend((span.0 <= span.1).then(|| (span, state.digest(), state.offset)));
    }
}
