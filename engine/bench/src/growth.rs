//! How the engine's costs grow with its data: one large server against ten that hold a tenth as much each.
//!
//! Both sizes do the same work in total, and take turns. Otherwise the small size would look too good: a short
//! measurement misses the machine's rare pauses, and a small process fits in the few pages that were freed
//! too recently for a virtual machine's host to have taken them back.

use crate::client::set_string;
use crate::report::Row;
use crate::restarts::restarts;
use crate::rewrites::{self, STALL, STEADY_STALL, stalls};
use crate::server::{Program, Server};
use crate::setup::Setup;
use crate::size::{SETTLE_DELAY, memory_taken};
use std::thread::sleep;

const FACTOR: u64 = 10;
const TURNS: usize = 3;
/// Stalls get more turns, because a maximum varies more than a sum does.
const STALL_TURNS: usize = 7;

#[derive(Clone, Copy)]
pub enum Size {
    Small,
    Large,
}

struct ServerGroup {
    size: Size,
    /// The number of keys in each server.
    keys: u64,
    servers: Vec<Server>,
    memory_at_rest: f64,
}

type Rows = Vec<(Row, f64)>;

pub fn ten_times_the_keys(setup: &Setup) -> Vec<(Row, Size, f64)> {
    let mut groups = [(Size::Small, FACTOR), (Size::Large, 1)].map(|(size, count)| ServerGroup {
        size,
        keys: setup.max_keys() / count,
        servers: (0..count).map(|_| Server::start(setup, Program::Engine, None, &[])).collect(),
        memory_at_rest: 0.0,
    });
    let mut readings = Vec::new();
    let mut measure = |turns: usize, rows: &dyn Fn(&mut ServerGroup) -> Rows| {
        for _ in 0..turns {
            fastrand::shuffle(&mut groups);
            for group in &mut groups {
                readings
                    .extend(rows(group).into_iter().map(|(row, value)| (row, group.size, value)));
            }
        }
    };
    measure(1, &ServerGroup::fill);
    measure(TURNS, &|group| restarts(&mut group.servers, "an INCR", linear));
    measure(1, &|group| {
        group.servers.iter().for_each(|server| _ = server.rewrite(|| {}));
        Vec::new()
    });
    measure(TURNS, &|group| restarts(&mut group.servers, "a BASE", linear));
    measure(1, &|group| {
        group.servers.truncate(1);
        sleep(SETTLE_DELAY);
        group.memory_at_rest = group.servers[0].memory();
        Vec::new()
    });
    measure(STALL_TURNS, &|group| {
        let reads = rewrites::under_steady_load(setup, &group.servers[0], group.keys);
        stalls(STEADY_STALL, &reads, constant)
    });
    measure(1, &|group| {
        vec![rewrites::extra_memory(&group.servers[0], group.keys, group.memory_at_rest)]
    });
    measure(STALL_TURNS, &|group| {
        let (reads, seconds) = rewrites::under_full_load(setup, &group.servers[0], group.keys);
        let time = (linear(Row::lower("time of that rewrite", "s")), seconds);
        let alone = rewrites::full_load_alone(setup, &group.servers[0], group.keys, seconds);
        // Without this, the next measured rewrite would also have to remove this load's log.
        group.servers[0].rewrite(|| {});
        let control = Row::lower("longest stall under that load, with no rewrite", "ms");
        [vec![time], stalls(STALL, &reads, constant), vec![(control, alone.percentile(100))]]
            .concat()
    });
    readings
}

impl ServerGroup {
    fn fill(&mut self) -> Rows {
        let fill = |server: &Server| server.client().fill(self.keys, set_string);
        self.servers[1..].iter().for_each(fill);
        let bytes = memory_taken(&self.servers[0], fill);
        vec![(linear(Row::lower("memory", "MB")), bytes / 1e6)]
    }
}

fn linear(row: Row) -> Row {
    row.at_most(FACTOR as f64)
}

fn constant(row: Row) -> Row {
    row.at_most(1.0)
}
