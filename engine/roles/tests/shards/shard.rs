//! One shard: its committed data, its primary, and a deposed primary that may still be running.

use crate::network::{Address, Environment, Message};
use crate::primary::{Data, Primary};

pub struct Shard {
    index: usize,
    pub committed: Data,
    pub primary: Primary,
    /// A former primary, with the last position that its successor has too. It can commit no more.
    pub deposed: Option<(Primary, u64)>,
    /// Nothing is committed before this step.
    pub stalled_until: u64,
    /// No message arrives before this step.
    pub cut_off_until: u64,
}

impl Shard {
    pub fn new(index: usize, env: &mut Environment) -> Self {
        let committed = Data::empty(index);
        let primary = Primary::new(index, committed.clone(), env);
        Self { index, committed, primary, deposed: None, stalled_until: 0, cut_off_until: 0 }
    }

    pub fn handle(&mut self, from: Address, to: Address, message: Message, env: &mut Environment) {
        let deposed = self.deposed.as_mut().map(|(deposed, _)| deposed);
        let receiver = match to {
            _ if env.now < self.cut_off_until => None,
            Address::Process(_, run) if run == self.primary.run => Some(&mut self.primary),
            Address::Process(_, run) => deposed.filter(|it| it.run == run),
            _ if deposed.is_some() && env.chance(0.3) => deposed,
            _ => Some(&mut self.primary),
        };
        if let Some(receiver) = receiver {
            receiver.handle(from, message, env);
        }
    }

    pub fn work(&mut self, env: &mut Environment) {
        self.primary.work(env);
        self.primary.release_up_to(self.committed.position, env);
        if let Some((deposed, shared)) = &mut self.deposed {
            deposed.work(env);
            if env.chance(0.3) {
                deposed.release_up_to(*shared, env);
            }
        }
    }

    /// Commits the next entry of the log, and returns the data as it was before.
    pub fn commit_one(&mut self) -> Option<Data> {
        let next = self.primary.uncommitted.pop_front()?;
        Some(std::mem::replace(&mut self.committed, next))
    }

    pub fn drop_state(&mut self, env: &mut Environment) {
        self.committed = Data { keys: self.committed.keys, ..Data::empty(self.index) };
        self.primary = Primary::new(self.index, self.committed.clone(), env);
    }

    /// Starts a primary that has only what is committed.
    pub fn fail_over(&mut self, env: &mut Environment) {
        env.trace(format_args!("shard {} fails over", self.index));
        let has_released = |it: &Data| it.state.has_flipped() && it.state.outgoing().is_some();
        if has_released(&self.committed) {
            env.count("release inherited");
        } else if has_released(&self.primary.data) {
            env.count("release lost in a failover");
        }
        let successor = Primary::new(self.index, self.committed.clone(), env);
        let mut former = std::mem::replace(&mut self.primary, successor);
        former.is_deposed = true;
        self.deposed = env.chance(0.7).then_some((former, self.committed.position));
    }
}
