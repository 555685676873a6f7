//! A key, its expiry and its value in one reference-counted allocation behind one thin pointer.
//!
//! ```text
//! short string   header (8) | key length (4) | expiry (0 or 8) | key | bytes
//! anything else  header (8) | Value (24) | key length (0 or 4) | expiry (0 or 8) | key
//! ```
//!
//! A 16-byte key with a 100-byte string thus fills one 128-byte block, and with a collection one
//! 48-byte block. A snapshot or a reply holds clones, which share the block. A shared block is
//! never written, apart from its atomics.
#![allow(unsafe_code)]

use crate::dict::{Keyed, prefetch};
use crate::memory::{Relocator, block_size};
use crate::value::{Str, Value};
use durablestore_base::time::UnixMillis;
use std::alloc::{Layout, alloc, dealloc, handle_alloc_error};
use std::ptr::NonNull;
use std::sync::atomic::{AtomicU8, AtomicU32, Ordering};

const VALUE_AT: usize = size_of::<Header>().next_multiple_of(align_of::<Value>());
const EXPIRY_SIZE: usize = size_of::<i64>();
const ACCESS_BITS: u32 = 24;
const ACCESS_MASK: u32 = (1 << ACCESS_BITS) - 1;

const HAS_EXPIRY: u8 = 1;
const HAS_VALUE: u8 = 2;
const HAS_KEY_LEN: u8 = 4;

#[repr(C)]
struct Header {
    /// The snapshot generation in the top byte, and the 24 bits of LRU or LFU usage below it.
    marks: AtomicU32,
    /// The length of the inline string. With `HAS_VALUE` it is the length of the key instead,
    /// unless `HAS_KEY_LEN` stores that separately.
    short_len: u16,
    flags: u8,
    references: AtomicU8,
}

/// Where the parts of a block lie.
#[derive(Clone, Copy)]
struct BlockShape {
    flags: u8,
    key_len: usize,
    string_len: usize,
}

impl BlockShape {
    #[inline]
    fn key_len_at(flags: u8) -> usize {
        VALUE_AT + if flags & HAS_VALUE == 0 { 0 } else { size_of::<Value>() }
    }

    #[inline]
    fn expiry_at(self) -> usize {
        Self::key_len_at(self.flags)
            + if self.flags & HAS_KEY_LEN == 0 { 0 } else { size_of::<u32>() }
    }

    #[inline]
    fn key_at(self) -> usize {
        self.expiry_at() + if self.flags & HAS_EXPIRY == 0 { 0 } else { EXPIRY_SIZE }
    }

    #[inline]
    fn string_at(self) -> usize {
        self.key_at() + self.key_len
    }

    fn layout(self) -> Layout {
        let size = self.string_at() + self.string_len;
        Layout::from_size_align(size, align_of::<Value>()).expect("an entry is under 5 GiB")
    }
}

/// What an entry holds. A string is always shown as `String`, however it is stored.
#[derive(Clone, Copy)]
pub enum ValueRef<'a> {
    String(Str<'a>),
    Collection(&'a Value),
}

pub struct Entry(NonNull<Header>);

// SAFETY: an entry is an `Arc` of plain bytes and a `Value`, which is `Send` and `Sync` (checked
// below). It is written only through `&mut self` while its count is one.
unsafe impl Send for Entry {}
// SAFETY: as above.
unsafe impl Sync for Entry {}
const _: () = {
    const fn is_shareable<T: Send + Sync>() {}
    is_shareable::<Value>();
    assert!(align_of::<Value>() >= align_of::<Header>());
};

impl Entry {
    pub fn string(key: &[u8], string: &[u8], expiry: Option<UnixMillis>) -> Self {
        if string.len() > u16::MAX.into() {
            return Self::new(key, Value::string(string), expiry);
        }
        Self::allocate(key, string, None, expiry)
    }

    pub fn new(key: &[u8], value: Value, expiry: Option<UnixMillis>) -> Self {
        Self::allocate(key, &[], Some(value), expiry)
    }

    fn allocate(
        key: &[u8],
        string: &[u8],
        value: Option<Value>,
        expiry: Option<UnixMillis>,
    ) -> Self {
        let key_len = u32::try_from(key.len()).expect("keys are limited to under 4 GiB");
        let (short_len, flags) = match (&value, u16::try_from(key_len)) {
            (None, _) => (string.len().try_into().expect("longer strings are values"), HAS_KEY_LEN),
            (Some(_), Ok(key_len)) => (key_len, HAS_VALUE),
            (Some(_), Err(_)) => (0, HAS_VALUE | HAS_KEY_LEN),
        };
        let flags = flags | expiry.map_or(0, |_| HAS_EXPIRY);
        let header =
            Header { marks: AtomicU32::new(0), short_len, flags, references: AtomicU8::new(1) };
        let shape = BlockShape { flags, key_len: key.len(), string_len: string.len() };
        let layout = shape.layout();
        // SAFETY: the layout is not empty, and is aligned for the header and the value. The shape
        // computes both the layout and every place written, so each write is in bounds, and
        // together they fill all that the accessors read.
        unsafe {
            let block = NonNull::new(alloc(layout)).unwrap_or_else(|| handle_alloc_error(layout));
            if let Some(value) = value {
                block.add(VALUE_AT).cast::<Value>().write(value);
            }
            if flags & HAS_KEY_LEN != 0 {
                block.add(BlockShape::key_len_at(flags)).cast::<u32>().write(key_len);
            }
            if let Some(expiry) = expiry {
                block.add(shape.expiry_at()).cast::<i64>().write_unaligned(expiry.0);
            }
            for (at, bytes) in [(shape.key_at(), key), (shape.string_at(), string)] {
                block.add(at).as_ptr().copy_from_nonoverlapping(bytes.as_ptr(), bytes.len());
            }
            block.cast::<Header>().write(header);
            Self(block.cast())
        }
    }

    #[inline]
    pub fn key(&self) -> &[u8] {
        let shape = self.shape();
        // SAFETY: `allocate` wrote the key there, and it never changes.
        unsafe { self.bytes(shape.key_at(), shape.key_len).as_ref() }
    }

    #[inline]
    pub fn expiry(&self) -> Option<UnixMillis> {
        // SAFETY: the place holds an initialised integer.
        self.expiry_place().map(|place| UnixMillis(unsafe { place.read_unaligned() }))
    }

    #[inline]
    pub fn value(&self) -> ValueRef<'_> {
        match self.boxed_value() {
            Some(value) => value.as_string().map_or(ValueRef::Collection(value), ValueRef::String),
            // SAFETY: the bytes are initialised, and change only through `&mut self` when unshared.
            None => ValueRef::String(Str::Whole(unsafe { self.inline_string().as_ref() })),
        }
    }

    /// Whether the key has expired by `now`, or every field of its hash has.
    pub fn is_gone_by(&self, now: UnixMillis) -> bool {
        let has_no_field = match self.boxed_value() {
            Some(Value::Hash(hash)) => {
                hash.expiries().take_while(|(_, at)| *at < now).count() == hash.len()
            }
            _ => false,
        };
        has_no_field || self.expiry().is_some_and(|at| at < now)
    }

    /// The value, unless it is a string stored inline.
    #[inline]
    pub fn boxed_value(&self) -> Option<&Value> {
        // SAFETY: the value is initialised, and changes only through `&mut self` when unshared.
        self.value_place().map(|place| unsafe { place.as_ref() })
    }

    /// The value, for changing. A shared entry is copied first, and an inline string is moved into
    /// a `Value` so that it can grow.
    pub fn value_mut(&mut self) -> &mut Value {
        if self.value_place().is_none() || !self.is_unique() {
            let value = self.value().to_owned();
            *self = self.copy_marks_to(Self::new(self.key(), value, self.expiry()));
        }
        // SAFETY: no other entry refers to the block, and `self` is borrowed exclusively.
        unsafe { self.value_place().expect("it was just given a value").as_mut() }
    }

    /// Overwrites the string and the expiry in place, if they fit exactly and the block is not
    /// shared. Returns whether it did.
    #[inline]
    pub fn overwrite(&mut self, string: &[u8], expiry: Option<UnixMillis>) -> bool {
        let header = self.header();
        let fits = header.flags == HAS_KEY_LEN | expiry.map_or(0, |_| HAS_EXPIRY)
            && usize::from(header.short_len) == string.len()
            && self.is_unique();
        if fits {
            // SAFETY: no other entry refers to the block, and `self` is borrowed exclusively.
            unsafe { self.inline_string().as_mut() }.copy_from_slice(string);
            self.set_expiry(expiry);
        }
        fits
    }

    pub fn set_expiry(&mut self, expiry: Option<UnixMillis>) {
        match (self.expiry_place(), expiry) {
            (None, None) => {}
            // SAFETY: no other entry refers to the block, and `self` is borrowed exclusively.
            (Some(place), Some(at)) if self.is_unique() => unsafe { place.write_unaligned(at.0) },
            _ => *self = self.relocate(None, expiry),
        }
    }

    /// The same value, expiry and marks under another key.
    pub fn renamed(mut self, key: &[u8]) -> Self {
        self.relocate(Some(key), self.expiry())
    }

    /// An entry with the same contents and expiry under `key`, which shares nothing with this one.
    pub fn deep_copy(&self, key: &[u8]) -> Self {
        match self.boxed_value() {
            Some(value) => Self::new(key, value.deep_copy(), self.expiry()),
            None => self.copy(key, self.expiry()),
        }
    }

    /// An entry with the same contents under `key`, which shares only the chunks of a large value.
    pub fn copy(&self, key: &[u8], expiry: Option<UnixMillis>) -> Self {
        match (self.boxed_value(), self.value()) {
            (None, ValueRef::String(string)) => Self::string(key, string.head(), expiry),
            (_, value) => Self::new(key, value.to_owned(), expiry),
        }
    }

    /// A clone in a block of its own.
    pub(super) fn duplicate(&self) -> Self {
        self.copy_marks_to(self.copy(self.key(), self.expiry()))
    }

    /// Like `copy`, but takes the value from `self` when nothing else can see it.
    fn relocate(&mut self, key: Option<&[u8]>, expiry: Option<UnixMillis>) -> Self {
        if self.value_place().is_none() || !self.is_unique() {
            return self.copy_marks_to(self.copy(key.unwrap_or(self.key()), expiry));
        }
        let value = std::mem::replace(self.value_mut(), Value::List(Default::default()));
        self.copy_marks_to(Self::new(key.unwrap_or(self.key()), value, expiry))
    }

    /// Moves the entry's own block, unless the block is shared.
    pub(super) fn defragment(&mut self, relocator: &mut Relocator) {
        if self.is_unique() && relocator.should_move(self.0.as_ptr(), self.shape().layout().size())
        {
            *self = self.relocate(None, self.expiry());
            relocator.has_moved_to(self.0.as_ptr());
        }
    }

    /// When the key was last used, or how often: see `usage`.
    pub fn usage(&self) -> u32 {
        self.marks() & ACCESS_MASK
    }

    pub fn set_usage(&self, usage: u32) {
        self.set_marks(self.marks() & !ACCESS_MASK | usage & ACCESS_MASK);
    }

    pub(super) fn generation(&self) -> u8 {
        (self.marks() >> ACCESS_BITS) as u8
    }

    pub(super) fn set_generation(&self, generation: u8) {
        self.set_marks(u32::from(generation) << ACCESS_BITS | self.usage());
    }

    /// The bytes of the block and of what its value owns.
    pub fn memory_usage(&self) -> usize {
        block_size(self.shape().layout().size()) + self.boxed_value().map_or(0, Value::memory_usage)
    }

    pub fn prefetch(&self) {
        Keyed::prefetch(self);
        prefetch(self.0.as_ptr().wrapping_byte_add(64));
    }

    fn copy_marks_to(&self, replacement: Self) -> Self {
        replacement.set_marks(self.marks());
        replacement
    }

    // Marks are written only under the store's lock, so a load and a store make a safe update.
    fn marks(&self) -> u32 {
        self.header().marks.load(Ordering::Relaxed)
    }

    fn set_marks(&self, marks: u32) {
        self.header().marks.store(marks, Ordering::Relaxed);
    }

    pub(super) fn is_unique(&self) -> bool {
        // Acquire pairs with the release in `drop`, so that a dropped clone's reads happen before
        // our writes.
        self.header().references.load(Ordering::Acquire) == 1
    }

    fn header(&self) -> &Header {
        // SAFETY: the block lives as long as any entry does, and only its atomics change the header.
        unsafe { self.0.as_ref() }
    }

    #[inline]
    fn shape(&self) -> BlockShape {
        let Header { short_len, flags, .. } = *self.header();
        if flags & HAS_KEY_LEN == 0 {
            return BlockShape { flags, key_len: short_len.into(), string_len: 0 };
        }
        // SAFETY: the flag says that `allocate` wrote it there, at a multiple of eight.
        let key_len = unsafe { self.bytes(BlockShape::key_len_at(flags), 0).cast::<u32>().read() };
        BlockShape { flags, key_len: key_len as usize, string_len: short_len.into() }
    }

    fn value_place(&self) -> Option<NonNull<Value>> {
        (self.header().flags & HAS_VALUE != 0).then(|| self.bytes(VALUE_AT, 0).cast())
    }

    fn expiry_place(&self) -> Option<NonNull<i64>> {
        (self.header().flags & HAS_EXPIRY != 0)
            .then(|| self.bytes(self.shape().expiry_at(), 0).cast())
    }

    fn inline_string(&self) -> NonNull<[u8]> {
        let shape = self.shape();
        self.bytes(shape.string_at(), shape.string_len)
    }

    fn bytes(&self, at: usize, len: usize) -> NonNull<[u8]> {
        // SAFETY: callers pass places that the shape computed, which lie within the block.
        NonNull::slice_from_raw_parts(unsafe { self.0.cast::<u8>().add(at) }, len)
    }
}

impl Clone for Entry {
    fn clone(&self) -> Self {
        let references = &self.header().references;
        match references
            .fetch_update(Ordering::Relaxed, Ordering::Relaxed, |count| count.checked_add(1))
        {
            Ok(_) => Self(self.0),
            Err(_) => self.duplicate(),
        }
    }
}

impl Drop for Entry {
    #[inline]
    fn drop(&mut self) {
        if !self.is_unique() && self.header().references.fetch_sub(1, Ordering::AcqRel) != 1 {
            return;
        }
        // SAFETY: this was the last reference, and the layout is the one that was allocated.
        unsafe {
            if let Some(value) = self.value_place() {
                value.drop_in_place();
            }
            dealloc(self.0.as_ptr().cast(), self.shape().layout());
        }
    }
}

impl Keyed for Entry {
    #[inline]
    fn key(&self) -> &[u8] {
        self.key()
    }

    fn prefetch(&self) {
        prefetch(self.0.as_ptr());
    }
}

impl ValueRef<'_> {
    pub fn to_owned(self) -> Value {
        match self {
            Self::String(Str::Whole(bytes)) => Value::string(bytes),
            Self::String(Str::Long(long)) => Value::LongString(Box::new(long.clone())),
            Self::Collection(value) => value.clone(),
        }
    }

    pub fn type_name(self) -> &'static str {
        match self {
            Self::String(_) => "string",
            Self::Collection(value) => value.type_name(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parts(entry: &Entry) -> (&[u8], &[u8], Option<i64>) {
        let ValueRef::String(string) = entry.value() else { panic!("not a string") };
        (entry.key(), string.head(), entry.expiry().map(|at| at.0))
    }

    #[test]
    fn a_typical_key_and_string_fill_one_128_byte_block() {
        assert_eq!(Entry::string(&[0; 16], &[0; 100], None).memory_usage(), 128);
        assert_eq!(Entry::new(&[0; 16], Value::Set(Default::default()), None).memory_usage(), 48);
        assert_eq!(size_of::<Option<Entry>>(), size_of::<usize>());
    }

    #[test]
    fn keys_and_strings_read_back_on_both_sides_of_the_short_length() {
        let lengths = [0, 65_535, 65_536];
        for (key, string) in lengths.iter().flat_map(|&key| lengths.map(|string| (key, string))) {
            let (key, string) = (vec![1; key], vec![2; string]);
            for expiry in [None, Some(-3)] {
                let mut entry = Entry::string(&key, &string, expiry.map(UnixMillis));
                assert!(parts(&entry) == (&key, &string, expiry));
                entry.value_mut();
                assert!(parts(&entry) == (&key, &string, expiry));
            }
        }
    }

    #[test]
    fn no_change_to_an_entry_shows_in_its_clones() {
        for string in [vec![7; 3], vec![7; 70_000]] {
            let mut entry = Entry::string(b"key", &string, Some(UnixMillis(1)));
            entry.set_usage(99);
            assert!(!entry.clone().overwrite(b"new", Some(UnixMillis(2))));
            let clones = vec![entry.clone(); 300];
            entry.clone().set_expiry(Some(UnixMillis(2)));
            *entry.clone().value_mut() = Value::string(b"other");
            entry.set_expiry(None);
            let renamed = entry.renamed(b"longer key");

            assert_eq!(
                (parts(&renamed), renamed.usage()),
                ((&b"longer key"[..], &string[..], None), 99)
            );
            assert!(clones.iter().all(|clone| parts(clone) == (b"key", &string, Some(1))));
        }
    }

    #[test]
    fn a_string_is_overwritten_in_place_only_when_it_fits() {
        let mut entry = Entry::string(b"key", b"old", Some(UnixMillis(1)));
        assert!(!entry.overwrite(b"longer", Some(UnixMillis(2))));
        assert!(!entry.overwrite(b"new", None));
        assert!(entry.overwrite(b"new", Some(UnixMillis(2))));
        assert_eq!(parts(&entry), (&b"key"[..], &b"new"[..], Some(2)));
    }
}
