//! The API server, which holds the cluster's record, and an operator, whose views are all stale.

use crate::network::{Address, Environment, MAX_SHARDS, Message, Record};
use durablestore_roles::shards::{MapOrder, MoveStage, Shard, ShardReport, SlotMap, decide};
use std::collections::BTreeMap;
use std::rc::Rc;

/// The first `count` shards. Each one's ID is its index.
pub fn wanted(count: usize) -> Vec<Shard> {
    (0..count).map(|index| Shard { id: index.to_string(), ..Shard::default() }).collect()
}

#[derive(Default)]
pub struct Api {
    pub record: Record,
}

impl Api {
    pub fn handle(&mut self, from: Address, message: Message, env: &mut Environment) {
        match message {
            Message::Read => env.send(Address::Api, from, Message::Record(self.record.clone())),
            Message::Swap { version, map } if version == self.record.version => self.swap(map, env),
            Message::Swap { .. } => env.count("swap lost to another operator"),
            Message::Confirm { version, orders } if version == self.record.version => {
                for (shard, order) in orders {
                    env.send(from, Address::Service(shard), Message::Order(order));
                }
            }
            Message::Confirm { .. } => env.count("orders held back"),
            message => unreachable!("{message:?}"),
        }
    }

    fn swap(&mut self, map: Rc<SlotMap>, env: &mut Environment) {
        env.trace(format_args!("recorded {map:?}"));
        assert_eq!(map.check(), Ok(()), "an impossible map is recorded");
        let before = &self.record.map;
        match before.moving.as_ref().filter(|_| map.moving.is_none()) {
            _ if before.recovering && !map.recovering => env.count("record recovered"),
            Some(_) if before.shards != map.shards => env.count("move finished"),
            Some(it) if it.stage == MoveStage::Revoked => env.count("move revoked"),
            Some(_) => env.count("move withdrawn"),
            None => {}
        }
        self.record.version += 1;
        self.record.map = map;
    }
}

#[derive(Default)]
pub struct Operator {
    record: Option<Record>,
    reports: BTreeMap<String, ShardReport>,
    pub stopped_until: u64,
}

impl Operator {
    pub fn handle(&mut self, message: Message, env: &mut Environment) {
        let known_uid = self.record.as_ref().map(|it| it.uid);
        match message {
            Message::Record(record) => {
                if known_uid != Some(record.uid) {
                    self.reports.clear();
                }
                self.record = Some(record);
            }
            Message::Report { uid, report } if known_uid == Some(uid) => {
                let epoch = report.epoch;
                if self.reports.insert(report.id.clone(), report).is_some_and(|it| it.epoch > epoch)
                {
                    env.count("stale report");
                }
            }
            _ => {}
        }
    }

    pub fn reconcile(&mut self, own: Address, env: &mut Environment) {
        env.send(own, Address::Api, Message::Read);
        let Some(Record { version, uid, map, wanted: count }) = self.record.clone() else { return };
        for shard in 0..MAX_SHARDS {
            env.send(own, Address::Service(shard), Message::Ask { uid, known_epoch: map.epoch });
        }
        let decision = decide(&map, &wanted(count), &self.reports, true);
        let order = |id: &String| {
            let run = self.reports[id].run.clone();
            (id.parse().unwrap(), MapOrder { run, map: SlotMap::clone(&map) })
        };
        if !decision.send_to.is_empty() {
            let orders = decision.send_to.iter().map(order).collect();
            env.send(own, Address::Api, Message::Confirm { version, orders });
        }
        if let Some(map) = decision.record {
            env.send(own, Address::Api, Message::Swap { version, map: Rc::new(map) });
        }
    }
}
