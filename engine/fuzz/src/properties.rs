//! What must hold for any input to each parser, besides that it neither panics nor hangs.
//!
//! The fuzz targets and the property tests in `tests/simulation/parsers.rs` both run these. Each
//! returns whether the input was accepted.

use durablestore_base::resp::{Limits, Requests};
use durablestore_config::{Files, Setting, load, rewrite};
use durablestore_data::keyspace::{Digest, Entry};
use durablestore_data::value::Packing;
use durablestore_node::tasks::persistence::inventory::Inventory;
use durablestore_storage::aof::{Manifest, Trust, scan};
use durablestore_storage::disk::{Access, Disk, Image, SimulatedDisk};
use durablestore_storage::rdb::{self, Loaded, RdbValue, Record};
use std::io;
use std::path::Path;

/// Requests read the same however they are split, and take memory only as they arrive.
pub fn resp(input: &[u8]) -> bool {
    let read = |piece: usize| {
        let (mut requests, mut commands) = (Requests::default(), Vec::<Vec<Vec<u8>>>::new());
        for bytes in input.chunks(piece) {
            requests.receive().extend_from_slice(bytes);
            loop {
                if requests.parse(Limits { max_bulk_len: 512 << 20, authenticated: true }).is_err()
                {
                    return (commands, false);
                }
                if requests.front().is_none() {
                    break;
                }
                while let Some(args) = requests.front() {
                    commands.push(args.map(<[u8]>::to_vec).collect());
                    requests.pop_front();
                }
            }
            assert!(requests.receive().capacity() < (1 << 20) + 4 * input.len());
        }
        (commands, true)
    };
    let whole = read(usize::MAX);
    assert_eq!(read(3), whole);
    whole.1
}

/// Any value that is read can be written, and then reads back the same.
pub fn rdb(input: &[u8]) -> bool {
    let Ok(mut reader) = rdb::Reader::new(input) else { return false };
    loop {
        match reader.next_record() {
            Ok(Some(Record::Key(_, Loaded::Value(value)))) => {
                let payload = rdb::payload::encode(RdbValue::Value(&value), true);
                let again = rdb::payload::decode(&payload, Packing::default()).unwrap();
                let [before, after] =
                    [value, again].map(|value| Digest::of_value(&Entry::new(b"", value, None)));
                assert_eq!(before, after);
            }
            Ok(Some(_)) => {}
            end => return end.is_ok(),
        }
    }
}

/// A log that is cut where its first flaw was found has no flaw, and the same commands.
pub fn aof(input: &[u8]) -> bool {
    let read = |bytes: &[u8]| {
        let (path, mut image) = (Path::new("/log"), Image::default());
        image.put(path, bytes);
        let file = SimulatedDisk::new(image).open(path, Access::Read).unwrap();
        let mut inventory = Inventory::default();
        inventory.files = 1;
        (scan(&file, Trust::Checksums(None), &mut inventory).unwrap(), inventory.commands)
    };
    let (found, commands) = read(input);
    let (cut, commands_kept) = read(&input[..found.sound as usize]);
    if !matches!(found.flaw, Some(durablestore_storage::aof::Flaw::Rejected(_))) {
        assert!(cut.flaw.is_none(), "{found:?} leaves {cut:?}");
        assert_eq!(commands, commands_kept);
    }
    found.flaw.is_none()
}

/// A manifest names only files of its own folder, and is written back with the same ones.
pub fn manifest(input: &[u8]) -> bool {
    let Ok(manifest) = Manifest::parse(input) else { return false };
    for file in &manifest.files {
        assert_eq!(Path::new(&file.name).file_name(), Some(file.name.as_ref()));
    }
    assert!(Manifest::parse(&manifest.to_bytes()).unwrap().live().eq(manifest.live()));
    true
}

/// Whatever settings a file gives, `CONFIG REWRITE` can write into an empty one.
pub fn config(input: &[u8]) -> bool {
    let read = |text: &[u8]| load(&["redis.conf".into()], &OneFile(text)).map(|it| it.config);
    let Ok(config) = read(input) else { return false };
    let again = read(&rewrite(b"", &read(b"").unwrap(), &config)).unwrap();
    for setting in Setting::all() {
        assert_eq!(setting.get(&again), setting.get(&config), "{}", setting.name);
    }
    assert_eq!(again.users, config.users);
    true
}

struct OneFile<'a>(&'a [u8]);

impl Files for OneFile<'_> {
    fn read(&self, path: &str) -> io::Result<Vec<u8>> {
        (path == "redis.conf").then(|| self.0.to_vec()).ok_or(io::ErrorKind::NotFound.into())
    }

    fn matching(&self, _: &str) -> io::Result<Vec<String>> {
        Ok(Vec::new())
    }
}
