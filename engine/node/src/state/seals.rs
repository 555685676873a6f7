//! The sealed BASEs of this server, each from the request for it to the removal of its files.

use durablestore_base::Offset;
use durablestore_roles::backup::Record;
use std::collections::BTreeMap;

/// Invariant: only one task at a time writes or removes the files of a name.
#[derive(Default)]
pub struct Seals(BTreeMap<String, Seal>);

struct Seal {
    stage: SealStage,
    /// In Unix seconds. A seal expires so that one which its owner has forgotten cannot fill the
    /// volume.
    expires: i64,
    keeps_stream_from: Option<Offset>,
}

enum SealStage {
    Writing,
    Written(Record),
    /// Kept until a caller of [`Seals::poll`] has seen the failure.
    Failed(String),
    Removing,
    /// A file could not be removed, and the next check tries again. The name may be used meanwhile.
    Leftover,
}

pub enum SealStatus {
    Absent,
    /// The seal's files are being written or removed.
    Busy,
    Finished(Result<Record, String>),
}

impl Seals {
    pub fn names(&self) -> impl Iterator<Item = &str> {
        self.0
            .iter()
            .filter(|(_, seal)| !matches!(seal.stage, SealStage::Failed(_) | SealStage::Leftover))
            .map(|(name, _)| &**name)
    }

    /// The offset from which a replica made from a sealed BASE would need the stream.
    pub fn stream_needed_from(&self) -> Option<Offset> {
        self.0.values().filter_map(|seal| seal.keeps_stream_from).min()
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// A failure is returned once, and then the name is free again.
    pub fn poll(&mut self, name: &str) -> SealStatus {
        match self.0.get(name).map(|seal| &seal.stage) {
            None | Some(SealStage::Leftover) => SealStatus::Absent,
            Some(SealStage::Writing | SealStage::Removing) => SealStatus::Busy,
            Some(SealStage::Written(record)) => SealStatus::Finished(Ok(record.clone())),
            Some(SealStage::Failed(reason)) => {
                let reason = reason.clone();
                self.0.remove(name);
                SealStatus::Finished(Err(reason))
            }
        }
    }

    pub fn begin(&mut self, name: &str, expires: i64, keeps_stream_from: Option<Offset>) {
        self.0.insert(name.into(), Seal { stage: SealStage::Writing, expires, keeps_stream_from });
    }

    pub fn finish(&mut self, name: &str, outcome: Result<Record, String>) {
        if let Some(seal) = self.0.get_mut(name) {
            seal.keeps_stream_from.take_if(|_| outcome.is_err());
            seal.stage = outcome.map_or_else(SealStage::Failed, SealStage::Written);
        }
    }

    /// Lists a seal that was found on the volume at startup.
    pub fn add_found(&mut self, name: String, record: Record, expires: i64) {
        self.0.insert(
            name,
            Seal { stage: SealStage::Written(record), expires, keeps_stream_from: None },
        );
    }

    pub fn has_expired(&self, name: &str, now: i64) -> bool {
        self.0.get(name).is_none_or(|seal| seal.expires < now)
    }

    pub fn expire(&mut self, name: &str) {
        self.0.get_mut(name).into_iter().for_each(|seal| seal.expires = 0);
    }

    /// The names whose files are to be removed now. Call [`Self::finish_removing`] for each.
    pub fn begin_removing_expired(&mut self, now: i64) -> Vec<String> {
        let is_due = |seal: &Seal| {
            seal.expires < now && !matches!(seal.stage, SealStage::Writing | SealStage::Removing)
        };
        let due = self.0.iter_mut().filter(|(_, seal)| is_due(seal));
        due.map(|(name, seal)| {
            seal.stage = SealStage::Removing;
            name.clone()
        })
        .collect()
    }

    pub fn finish_removing(&mut self, name: &str, is_gone: bool) {
        if is_gone {
            self.0.remove(name);
        } else if let Some(seal) = self.0.get_mut(name) {
            (seal.stage, seal.keeps_stream_from) = (SealStage::Leftover, None);
        }
    }
}
