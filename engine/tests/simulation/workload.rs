//! Random writes of every type, and the folders that a run starts from.

use crate::node::{NO_LOG, Node, empty_image, encode, path, read};
use durablestore_data::keyspace::Digest;
use durablestore_storage::disk::Image;
use fastrand::Rng;

/// `@` is a number that picks one of a few keys, and `%` a value.
const WRITES: &[&str] = &[
    "SET text@ %",
    "SET text@ % EX 100000",
    "APPEND text@ %",
    "SET text@ \"\\r\\n#BATCH:00000000 0 00000000 0 0 9999 00000000\\r\\n*1\\r\\n%\"",
    "DEL text@ list@",
    "INCR count@",
    "INCRBYFLOAT float@ 0.1",
    "RPUSH list@ % %",
    "LMOVE list@ list0 LEFT RIGHT",
    "SADD set@ %a %b",
    "SPOP set@",
    "HSET hash@ field@ %",
    "HEXPIRE hash@ 100000 FIELDS 1 field@",
    "ZADD ranked@ @.5 %",
    "ZPOPMIN ranked@",
    "XADD stream@ MAXLEN 3 1-* field %",
    "XGROUP CREATE stream@ group 0 MKSTREAM",
    "XREADGROUP GROUP group reader COUNT 1 STREAMS stream@ >",
    "MOVE text@ 1",
];
const SWEEPS: &[&str] = &["FLUSHALL", "FLUSHDB", "SWAPDB 0 1", "SELECT 0", "SELECT 1"];

/// A command or a transaction.
pub fn write(rng: &mut Rng) -> String {
    let one = |rng: &mut Rng| {
        let choices = if rng.u8(..16) == 0 { SWEEPS } else { WRITES };
        let value = rng.u32(1000..10_000).to_string().repeat([1, 1, 1, 20][rng.usize(..4)]);
        rng.choice(choices).unwrap().replace('@', &rng.u8(..2).to_string()).replace('%', &value)
    };
    match rng.u8(..5) {
        0 => format!("MULTI;{};{};{};EXEC", one(rng), one(rng), one(rng)),
        _ => one(rng),
    }
}

pub fn setting(rng: &mut Rng) -> String {
    let (name, values): (_, &[&str]) = match rng.u8(..8) {
        0 => ("aof-use-rdb-preamble", &["yes", "no"]),
        1 => ("aof-timestamp-enabled", &["yes", "no"]),
        2 => ("aof-disable-auto-gc", &["yes", "no"]),
        3 => ("no-appendfsync-on-rewrite", &["yes", "no", "no"]),
        _ => ("appendfsync", &["always", "everysec", "no"]),
    };
    format!("{name} {}", rng.choice(values).unwrap())
}

/// A data folder as some earlier server left it.
pub struct Origin {
    pub image: Image,
    /// What its log holds, if it has one, and what its `dump.rdb` holds.
    pub log: Option<Digest>,
    pub snapshot: Digest,
}

pub fn origin(rng: &mut Rng) -> Origin {
    const FIRST: &str = "SET text0 old;RPUSH list0 a b";
    const THEN: &str = "SELECT 1;MULTI;INCR count0;SADD set0 a;EXEC";
    let mut node = Node::empty(NO_LOG);
    node.call(&format!("{FIRST};BGSAVE"));
    node.settle();
    let (rdb, saved) = (read(&node.disk.image(), &path("dump.rdb")), node.digest());
    node.call(THEN);

    let torn = if rng.bool() { &b"*3\r\n$3\r\nSE"[..] } else { b"" };
    let tail = [&encode(THEN), torn].concat();
    let mut origin = Origin { image: empty_image(), log: None, snapshot: Digest::default() };
    let files = match rng.u8(..6) {
        0 | 1 => return origin,
        2 => {
            origin.image.put(&path("dump.rdb"), &rdb);
            return Origin { snapshot: saved, ..origin };
        }
        3 => vec![("appendonly.aof", [encode(FIRST), tail].concat())],
        4 => vec![("appendonly.aof", [rdb, tail].concat())],
        _ => vec![
            ("appendonlydir/appendonly.aof.1.base.rdb", rdb),
            ("appendonlydir/appendonly.aof.1.incr.aof", tail),
            (
                "appendonlydir/appendonly.aof.manifest",
                b"file appendonly.aof.1.base.rdb seq 1 type b\n\
                  file appendonly.aof.1.incr.aof seq 1 type i\n"
                    .to_vec(),
            ),
        ],
    };
    files.iter().for_each(|(name, bytes)| origin.image.put(&path(name), bytes));
    Origin { log: Some(node.digest()), ..origin }
}
