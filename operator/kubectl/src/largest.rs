//! `largest`: the keys that take the most memory, found by a scan that holds no client up.

use std::cmp::Reverse;
use std::collections::BTreeSet;

use durablestore_operator::resources::CLIENT_PORT;
use redis::cmd;

use crate::error::Result;
use crate::kubectl::Kubectl;
use crate::session::{Session, User};
use crate::store;
use crate::text::{bytes, table};

const SCAN_COUNT: usize = 1000;

#[derive(clap::Args)]
pub struct Options {
    /// The DurableStore
    store: String,

    /// How many keys to show
    #[arg(long, default_value_t = 10)]
    count: usize,
}

pub fn run(kubectl: &Kubectl, options: &Options) -> Result<()> {
    let store = store::get(kubectl, &options.store)?;
    let primary = store.primary().ok_or("the store has no primary now")?;
    let mut session = Session::open(kubectl, &store, primary, CLIENT_PORT, User::Application)?;
    let keyspace: String = session.query(cmd("INFO").arg("keyspace"))?;
    let databases = keyspace.lines().filter_map(|line| line.strip_prefix("db")?.split_once(':'));
    let (mut largest, mut keys, mut total) = (BTreeSet::new(), 0, 0);
    for (db, _) in databases {
        session.query::<()>(cmd("SELECT").arg(db))?;
        scan(&mut session, |key, size| {
            (keys, total) = (keys + 1, total + size);
            largest.insert((Reverse(size), db, key));
            if largest.len() > options.count {
                largest.pop_last();
            }
        })?;
    }
    let mut rows = vec![["SIZE", "DB", "TYPE", "KEY"].map(String::from)];
    for (Reverse(size), db, key) in largest {
        session.query::<()>(cmd("SELECT").arg(db))?;
        let kind = session.query(cmd("TYPE").arg(&key))?;
        rows.push([bytes(size), db.into(), kind, format!("\"{}\"", key.escape_ascii())]);
    }
    println!("{}\nAll {keys} keys take {}.", table(rows), bytes(total));
    Ok(())
}

fn scan(session: &mut Session, mut visit: impl FnMut(Vec<u8>, u64)) -> Result<()> {
    let mut cursor = 0;
    loop {
        let (next, keys): (u64, Vec<Vec<u8>>) =
            session.query(cmd("SCAN").arg(cursor).arg("COUNT").arg(SCAN_COUNT))?;
        let questions = keys.iter().map(|key| cmd("MEMORY").arg("USAGE").arg(key).clone());
        let sizes: Vec<Option<u64>> = session.query_each(&Vec::from_iter(questions))?;
        // A key may have gone meanwhile.
        for (key, size) in keys.into_iter().zip(sizes) {
            size.inspect(|&size| visit(key, size));
        }
        if next == 0 {
            return Ok(());
        }
        cursor = next;
    }
}
