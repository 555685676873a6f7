//! One simulated cluster and its environment, advanced one step at a time.

use crate::network::{Address, Environment, MAX_SHARDS};
use crate::operator::{Api, Operator};
use crate::oracle::Oracle;
use crate::shard::Shard;

#[derive(Default)]
pub struct World {
    pub env: Environment,
    pub api: Api,
    pub operators: [Operator; 2],
    pub shards: [Option<Shard>; MAX_SHARDS],
    pub oracle: Oracle,
    pub last_forgotten_move: u64,
}

impl World {
    pub fn new(seed: u64) -> Self {
        let mut world = Self::default();
        world.env.rng.seed(seed);
        world.env.is_traced = std::env::var_os("ROLES_TRACE").is_some();
        world.api.record.wanted = world.env.rng.usize(1..=3);
        world
    }

    pub fn step(&mut self) {
        self.env.now += 1;
        self.env.changed.clear();
        self.deliver();
        for index in 0..MAX_SHARDS {
            if index < self.api.record.wanted && self.shards[index].is_none() {
                self.shards[index] = Some(Shard::new(index, &mut self.env));
            }
            let Some(shard) = &mut self.shards[index] else { continue };
            let pending = shard.primary.uncommitted.len();
            if shard.stalled_until <= self.env.now && self.env.chance(0.7) {
                self.commit(index, pending);
            }
            self.shards[index].as_mut().unwrap().work(&mut self.env);
        }
        for (index, operator) in self.operators.iter_mut().enumerate() {
            if operator.stopped_until <= self.env.now && self.env.chance(0.25) {
                operator.reconcile(Address::Operator(index), &mut self.env);
            }
        }
    }

    fn deliver(&mut self) {
        let Self { env, api, operators, shards, .. } = self;
        while let Some((from, to, message)) = env.next_arrival() {
            match to {
                Address::Api => api.handle(from, message, env),
                Address::Operator(index) if operators[index].stopped_until > env.now => {}
                Address::Operator(index) => operators[index].handle(message, env),
                Address::Service(index) | Address::Process(index, _) => {
                    if let Some(shard) = &mut shards[index] {
                        shard.handle(from, to, message, env);
                    }
                }
            }
        }
    }

    /// Commits `count` entries of a shard's log, and checks the invariants after each.
    pub fn commit(&mut self, index: usize, count: usize) {
        for _ in 0..count {
            let before = self.shards[index].as_mut().and_then(Shard::commit_one).unwrap();
            self.oracle.check_commit(&self.shards, index, &before);
        }
    }

    /// A successor has all that is committed, and any part of the rest.
    pub fn fail_over(&mut self, index: usize) {
        let Some(shard) = &self.shards[index] else { return };
        let surviving = self.env.rng.usize(..=shard.primary.uncommitted.len());
        self.commit(index, surviving);
        self.shards[index].as_mut().unwrap().fail_over(&mut self.env);
    }
}
