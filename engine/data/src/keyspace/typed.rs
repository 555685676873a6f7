//! Lookups for commands that work on one type: `db.get::<Hash>(key)?`.

use super::db::is_empty_collection;
use super::{Db, Entry, Keyspace, ValueRef};
use crate::value::{Collection, Str, StrMut, Value};
use durablestore_base::command::CommandError;

/// The key holds another type.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct WrongType;

impl Entry {
    pub fn as_string(&self) -> Result<Str<'_>, WrongType> {
        match self.value() {
            ValueRef::String(bytes) => Ok(bytes),
            ValueRef::Collection(_) => Err(WrongType),
        }
    }

    pub fn as_collection<T: Collection>(&self) -> Result<&T, WrongType> {
        self.boxed_value().and_then(T::from_value).ok_or(WrongType)
    }
}

impl Db<'_> {
    #[inline]
    pub fn string(&mut self, key: &[u8]) -> Result<Option<Str<'_>>, WrongType> {
        self.entry(key).map(Entry::as_string).transpose()
    }

    /// A string to change in place, and its previous length. A missing string is created, and one
    /// shorter than `len` is padded with zeros.
    pub fn string_mut(&mut self, key: &[u8], len: usize) -> Result<(StrMut<'_>, usize), WrongType> {
        let value = self.string_value(key)?;
        let old_len = value.len();
        Ok((value.string_of_at_least(len).ok_or(WrongType)?, old_len))
    }

    /// Runs `edit` on an unchunked string, which must stay within `MAX_UNCHUNKED_LEN`. A missing
    /// key is created as an empty string.
    pub fn edit_string<T>(
        &mut self,
        key: &[u8],
        edit: impl FnOnce(&mut Vec<u8>) -> T,
    ) -> Result<T, WrongType> {
        let Value::String(stored) = self.string_value(key)? else { return Err(WrongType) };
        let mut bytes = std::mem::take(stored).into_vec();
        let result = edit(&mut bytes);
        *stored = bytes.into();
        Ok(result)
    }

    fn string_value(&mut self, key: &[u8]) -> Result<&mut Value, WrongType> {
        if self.inspect(key).map(Entry::as_string).transpose()?.is_none() {
            self.set(key, Value::string(&[]));
        }
        self.entry_mut(key).map(Entry::value_mut).ok_or(WrongType)
    }

    pub fn get<T: Collection>(&mut self, key: &[u8]) -> Result<Option<&T>, WrongType> {
        self.entry(key).map(Entry::as_collection).transpose()
    }

    /// Several keys at once, in order.
    pub fn get_all<'k, T: Collection>(
        &mut self,
        keys: impl Iterator<Item = &'k [u8]> + Clone,
    ) -> Result<Vec<Option<&T>>, WrongType> {
        for key in keys.clone() {
            self.get::<T>(key)?;
        }
        keys.map(|key| self.peek(key).map(Entry::as_collection).transpose()).collect()
    }

    pub fn get_mut<T: Collection>(&mut self, key: &[u8]) -> Result<Option<&mut T>, WrongType> {
        let Some(entry) = self.entry_mut(key) else { return Ok(None) };
        entry.as_collection::<T>()?;
        Ok(T::from_value_mut(entry.value_mut()))
    }

    /// Creates the collection if the key is missing. If the command leaves it empty,
    /// [`Keyspace::drop_unfilled`] removes it.
    pub fn get_or_create<T: Collection>(&mut self, key: &[u8]) -> Result<&mut T, WrongType> {
        if self.inspect(key).is_none() {
            self.set(key, T::default().into_value());
            self.keyspace.journal.created.push((self.index, key.into()));
        }
        self.get_mut(key)?.ok_or(WrongType)
    }
}

impl Keyspace {
    /// Removes the collections that a command created and then put nothing in.
    #[inline]
    pub fn drop_unfilled(&mut self) {
        while let Some((index, key)) = self.journal.created.pop() {
            if self.databases[index].table.get(&key).is_some_and(is_empty_collection) {
                self.db(index).detach(&key);
            }
        }
    }
}

impl From<WrongType> for CommandError {
    fn from(_: WrongType) -> Self {
        Self::WRONG_TYPE
    }
}
