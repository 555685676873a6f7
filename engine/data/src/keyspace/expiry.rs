//! Deleting keys and hash fields whose time has passed: when they are looked up, and in the background.
//!
//! Each deletion goes into the journal and so into the log. No reply waits for the deletion to
//! commit: if a crash loses it, the key returns with the same absolute expiry, and is still
//! expired.

use super::database::first_field_expiry;
use super::slots::is_frozen;
use super::{ChangeKind, Db, Entry, ExpiredKeys, Keyspace, discard};
use crate::value::{Collection, Hash};
use durablestore_base::resp::OwnedArgs;
use durablestore_base::time::UnixMillis;
use durablestore_config::EventClasses;

/// How many fields of one hash expire in a step of the background work.
const FIELDS_PER_STEP: usize = 64;

impl Keyspace {
    /// Deletes one expired key of a database, or some expired fields of one hash. Returns whether
    /// there may be more to do.
    pub fn expire_one(&mut self, db: usize) -> bool {
        let due = self.databases[db]
            .first_expired(self.now)
            .filter(|_| self.on_expired == ExpiredKeys::Delete);
        let Some((entry, kind, (at, hash))) = due else { return false };
        if is_frozen(self.slot_limits.as_deref(), entry) {
            self.databases[db].passed[kind] = Some((at, hash.saturating_add(1)));
            return true;
        }
        let key = entry.key().to_vec();
        self.db(db).expire_if_due(&key, FIELDS_PER_STEP);
        true
    }
}

impl Db<'_> {
    /// Whether a key or field that is given this expiry must be deleted immediately instead.
    pub fn has_passed(&self, expiry: UnixMillis) -> bool {
        self.keyspace.on_expired != ExpiredKeys::Keep && expiry <= self.now()
    }

    pub(super) fn is_expired(&self, expiry: Option<UnixMillis>) -> bool {
        self.keyspace.on_expired != ExpiredKeys::Keep && expiry.is_some_and(|at| at < self.now())
    }

    /// False for an expired key that is still stored, and for a hash whose fields have all expired.
    pub(super) fn is_visible(&self, entry: &Entry) -> bool {
        let has_expired_field =
            self.database().has_expiring_fields() && self.is_expired(first_field_expiry(entry));
        if has_expired_field {
            !entry.is_gone_by(self.now())
        } else {
            !self.is_expired(entry.expiry())
        }
    }

    #[inline]
    pub fn has_expired_fields(&self) -> bool {
        self.keyspace.on_expired == ExpiredKeys::Delete
            && self.database().has_expired_fields(self.now())
    }

    /// Whether looking the key up would first have to delete many fields.
    pub fn has_many_expired_fields(&self, key: &[u8]) -> bool {
        let hash = self.peek(key).and_then(|entry| entry.as_collection::<Hash>().ok());
        let last = hash.and_then(|hash| hash.expiries().nth(16 * FIELDS_PER_STEP));
        self.is_expired(last.map(|(_, at)| at))
    }

    /// Deletes the key if it has expired, or else up to `max_fields` of its expired fields. Deletes
    /// only under [`ExpiredKeys::Delete`]. Returns whether the key must count as absent.
    pub(super) fn expire_if_due(&mut self, key: &[u8], max_fields: usize) -> bool {
        let Some(entry) = self.database().table.get(key) else { return false };
        let is_expired = self.is_expired(entry.expiry());
        if self.keyspace.on_expired != ExpiredKeys::Delete {
            return !self.is_visible(entry);
        }
        if is_expired {
            self.detach(key).into_iter().for_each(discard);
            self.keyspace.stats.expired_keys += 1;
            self.report_drop(key, ChangeKind::Dropped, EventClasses::EXPIRED, "expired");
        } else if self.is_expired(first_field_expiry(entry)) {
            self.expire_fields(key, max_fields);
        }
        is_expired
    }

    fn expire_fields(&mut self, key: &[u8], max: usize) {
        let keyspace = &mut *self.keyspace;
        let database = &mut keyspace.databases[self.index];
        let entry = database.table.get_mut(key).expect("it was just found");
        keyspace.snapshot.preserve(database.walk, entry);
        let hash = Hash::from_value_mut(entry.value_mut()).expect("only hashes have fields");
        let expired = hash.expiries().take_while(|(_, at)| *at < keyspace.now).take(max);
        let fields: OwnedArgs = expired.map(|(field, _)| field).collect();
        fields.args().for_each(|field| _ = hash.remove(field));
        keyspace.stats.expired_fields += fields.args().len() as u64;
        keyspace.watches.touch(self.index, key);
        let dropped = ChangeKind::FieldsDropped(Box::new(fields.clone()));
        keyspace.journal.record(self.index, key, dropped);
        self.notify_fields(key, "hexpired", fields.args());
        self.finish_collection_change(key);
    }

    /// Reports a deletion that no command asked for.
    pub(super) fn report_drop(
        &mut self,
        key: &[u8],
        kind: ChangeKind,
        class: EventClasses,
        event: &'static str,
    ) {
        self.keyspace.watches.touch(self.index, key);
        self.keyspace.journal.record(self.index, key, kind);
        self.notify(key, class, event);
    }
}
