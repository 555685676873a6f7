//! A store of one instance behind a Service, which can be upgraded.

use super::{Member, Service, hand_over, promote, terms};
use crate::harness::Program;
use durablestore_roles::Order;
use std::time::Duration;

pub struct SoleStore {
    pub primary: Member,
    pub service: Service,
    /// How long the Service goes on leading to the former primary once a drain has begun.
    pub service_lag: Duration,
    flags: Vec<String>,
}

impl SoleStore {
    pub fn start(program: Program, flags: &[&str]) -> Self {
        let flags = Vec::from_iter(flags.iter().map(|it| it.to_string()));
        let primary = start_member(program, 1, &flags);
        promote(&primary, 1, terms(1, &[&primary], 0));
        Self { service: Service::start(&primary), service_lag: Duration::ZERO, primary, flags }
    }

    /// Takes the operator's steps, and ends the former primary.
    pub fn upgrade_to(&mut self, program: Program) {
        let (former, report) = (&self.primary, self.primary.report());
        let successor = start_member(program, report.epoch + 1, &self.flags);
        successor.follow(report.epoch, former);
        successor.catch_up(former);
        former.lead(report.epoch, terms(report.revision + 1, &[former, &successor], 0));
        hand_over(former, &successor);
        if !self.service_lag.is_zero() {
            former.obey(Order::Drain);
            std::thread::sleep(self.service_lag);
        }
        self.service.select(&successor);
        former.obey(Order::Drain);
        former.wait_for("nothing is relayed", |it| it.relayed == 0);
        let report = successor.report();
        successor.lead(report.epoch, terms(report.revision + 1, &[&successor], 0));
        self.primary = successor;
    }
}

fn start_member(program: Program, epoch: u64, flags: &[String]) -> Member {
    let flags = Vec::from_iter(flags.iter().map(String::as_str));
    Member::start_on(program, &format!("m{epoch}"), &flags, |_| {})
}
