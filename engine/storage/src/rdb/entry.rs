//! Conversions between entries of the keyspace and the values of RDB data.

use super::{Key, Loaded, RdbValue, payload};
use durablestore_data::keyspace::{Entry, ValueRef};

/// An entry without the LRU or LFU data of the key.
pub fn plain_entry(key: Key, value: Loaded) -> Entry {
    match value {
        Loaded::String(string) => Entry::string(key.name, string, key.expires_at),
        Loaded::Value(value) => Entry::new(key.name, value, key.expires_at),
    }
}

pub fn source_of(entry: &Entry) -> RdbValue<'_> {
    match entry.value() {
        ValueRef::String(string) => RdbValue::String(string),
        ValueRef::Collection(value) => RdbValue::Value(value),
    }
}

pub fn payload_of(entry: &Entry, compress: bool) -> Vec<u8> {
    payload::encode(source_of(entry), compress)
}
