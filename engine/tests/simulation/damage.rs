//! Damaged files: flipped bits, cut tails and zeros, at every place that they can be.

use crate::node::{ALWAYS, NO_LOG, Node, empty_image, encode, path, read};
use durablestore_storage::aof::LoadError;
use durablestore_storage::disk::Image;
use std::path::PathBuf;

const UNITS: [&str; 3] = ["SET a 1", "MULTI;INCR a;RPUSH b x;EXEC", "HSET c f v"];

fn first_incr() -> PathBuf {
    path("appendonlydir/appendonly.aof.1.incr.aof")
}

fn with(image: &Image, file: &std::path::Path, bytes: &[u8]) -> Image {
    let mut image = image.clone();
    image.put(file, bytes);
    image
}

/// A flipped bit must be refused with the file's name, or make no difference to the data.
fn flip_every_bit(node: &Node, settings: &str) {
    let (image, expected) = (node.disk.image(), node.digest());
    let (mut refused, mut harmless) = (0, 0);
    for (file, bytes) in image.files() {
        for bit in 0..bytes.len() * 8 {
            let mut flipped = bytes.to_vec();
            flipped[bit / 8] ^= 1 << (bit % 8);
            match Node::on(with(&image, file, &flipped), settings) {
                Ok(node) => {
                    assert_eq!(node.digest(), expected, "bit {bit} of {}", file.display());
                    harmless += 1;
                }
                Err(LoadError::Refused { path, .. }) if path == file => refused += 1,
                Err(error) => panic!("bit {bit} of {}: {error}", file.display()),
            }
        }
    }
    println!("{refused} flipped bits were refused, and {harmless} changed no data");
    assert!(refused > harmless);
}

fn small_log(settings: &str) -> Node {
    let mut node = Node::empty(&format!("{ALWAYS} {settings}"));
    node.call("SET gone 1;SADD s m;BGREWRITEAOF");
    node.settle();
    node.call("FLUSHDB;SET a 1;SELECT 1;MULTI;INCR a;RPUSH b x;EXEC");
    node
}

#[test]
fn no_flipped_bit_in_a_log_with_an_rdb_base_is_served() {
    flip_every_bit(&small_log("aof-timestamp-enabled yes"), ALWAYS);
}

#[test]
fn no_flipped_bit_in_a_log_with_a_base_of_commands_is_served() {
    flip_every_bit(&small_log("aof-use-rdb-preamble no"), ALWAYS);
}

#[test]
fn no_flipped_bit_in_a_dump_is_served() {
    let mut node = Node::empty(NO_LOG);
    node.call(
        "SET a aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa EX 9999;HSET h f v;HEXPIRE h 9999 FIELDS 1 f",
    );
    node.call("SELECT 1;ZADD z 1.5 m;RPUSH l 7;BGSAVE");
    node.settle();
    flip_every_bit(&node, NO_LOG);
}

/// Cuts the INCR at every byte, and pads it with zeros or not. The start must find whole units, keep
/// what it cuts, and keep the next write.
fn cut_at_every_byte(image: &Image) {
    let mut reference = Node::empty(NO_LOG);
    let mut states = vec![reference.digest()];
    for unit in UNITS {
        reference.call(unit);
        states.push(reference.digest());
    }
    let (whole, mut reached) = (read(image, &first_incr()), 0);
    for (length, zeros) in (0..=whole.len()).flat_map(|length| [(length, 0), (length, 700)]) {
        let torn = [&whole[..length], &vec![0; zeros]].concat();
        let mut node = Node::on(with(image, &first_incr(), &torn), ALWAYS)
            .unwrap_or_else(|error| panic!("cut at {length} with {zeros} zeros: {error}"));
        reached += states[reached..].iter().position(|state| *state == node.digest()).unwrap();

        let cut: usize = node.info("aof_last_load_bytes_set_aside").parse().unwrap();
        assert!(cut >= zeros);
        if cut > 0 {
            let name = format!("{}.set-aside-{}", first_incr().display(), torn.len() - cut);
            assert_eq!(read(&node.disk.image(), name.as_ref()), torn[torn.len() - cut..]);
        }
        assert_eq!(node.call("SET later 1"), "+OK");
        assert_eq!(node.after_power_cut(length as u64).digest(), node.digest(), "cut at {length}");
    }
    assert_eq!(reached, UNITS.len());
}

fn logged() -> Image {
    let mut node = Node::empty(ALWAYS);
    UNITS.iter().for_each(|unit| drop(node.call(unit)));
    node.disk.image()
}

fn logged_by_redis() -> Image {
    let manifest = path("appendonlydir/appendonly.aof.manifest");
    let image = with(&empty_image(), &manifest, b"file appendonly.aof.1.incr.aof seq 1 type i\n");
    with(&image, &first_incr(), &encode(&UNITS.join(";")))
}

#[test]
fn a_log_cut_at_any_byte_starts_and_keeps_the_next_write() {
    cut_at_every_byte(&logged());
}

#[test]
fn a_log_of_redis_cut_at_any_byte_starts_and_keeps_the_next_write() {
    cut_at_every_byte(&logged_by_redis());
}

fn refusal(image: Image, settings: &str) -> String {
    let disk = durablestore_storage::disk::SimulatedDisk::new(image.clone());
    let error = Node::start(disk.clone(), settings).err().expect("the start is refused");
    assert!(disk.image().files().eq(image.files()), "a refused start changed the files");
    error.to_string()
}

#[test]
fn a_torn_tail_is_refused_when_aof_load_truncated_is_off() {
    let torn = [read(&logged(), &first_incr()), b"#BAT".to_vec()].concat();
    let error =
        refusal(with(&logged(), &first_incr(), &torn), "appendonly yes aof-load-truncated no");
    assert!(error.contains("set aof-load-truncated to yes"), "{error}");
}

#[test]
fn only_the_last_file_may_be_cut_short() {
    // The engine goes on from Redis's INCR in a second one.
    let mut node = Node::on(logged_by_redis(), ALWAYS).unwrap();
    node.call("SET later 1");
    let (image, whole) = (node.disk.image(), read(&node.disk.image(), &first_incr()));
    let error = refusal(with(&image, &first_incr(), &whole[..whole.len() - 1]), ALWAYS);
    assert!(error.contains("1.incr.aof at offset"), "{error}");
}

#[test]
fn zeros_over_writes_that_were_synced_are_refused() {
    let (image, zeroed) = (logged(), 100..200);
    let mut bytes = read(&image, &first_incr());
    bytes[zeroed].fill(0);
    let error = refusal(with(&image, &first_incr(), &bytes), ALWAYS);
    assert!(error.contains("engine check-aof --fix"), "{error}");
}

#[test]
fn a_folder_that_lacks_any_one_of_its_files_is_refused() {
    let image = logged();
    for (missing, _) in image.files() {
        let mut rest = empty_image();
        let kept = image.files().filter(|(file, _)| *file != missing);
        kept.for_each(|(file, bytes)| rest.put(file, bytes));
        let error = refusal(rest, ALWAYS);
        assert!(error.contains(missing.to_str().unwrap()) && error.contains("missing"), "{error}");
    }
}
