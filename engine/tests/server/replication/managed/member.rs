//! One managed instance, and the operator's connection to it.

use super::STORE;
use crate::harness::{Client, Program, Response, Server, free_port, wait_until};
use crate::persistence::AOF;
use crate::persistence::contents::Contents;
use durablestore_roles::{Address, AddressedOrder, Order, QuorumConfig, Report};
use std::net::TcpStream;
use std::path::Path;

pub struct Member {
    pub name: String,
    pub server: Server,
    store: &'static str,
    pub read_port: u16,
    flags: Vec<String>,
}

impl Member {
    pub fn start(name: &str, flags: &[&str]) -> Self {
        Self::start_on(Program::Engine, name, flags, |_| {})
    }

    /// Starts on a data folder that `prepare` has filled.
    pub fn start_on(
        program: Program,
        name: &str,
        flags: &[&str],
        prepare: impl FnOnce(&Path),
    ) -> Self {
        let read_port = free_port();
        let own = ["--instance-name", name, "--read-port", &read_port.to_string()];
        let flags = [AOF, &own, &["--enable-debug-command", "yes"], flags].concat();
        let server = Server::start_on(program, &flags, prepare);
        Self {
            name: name.into(),
            server,
            store: STORE,
            read_port,
            flags: flags.iter().map(|it| it.to_string()).collect(),
        }
    }

    /// Makes the orders that follow come from another store's operator.
    pub fn in_store(mut self, store: &'static str) -> Self {
        self.store = store;
        self
    }

    /// Kills the instance if it still runs, and starts it again.
    pub fn restart(&mut self) {
        let flags = [&self.flags[..], &["--instance-name".into(), self.name.clone()]].concat();
        self.server.restart_in_place(&flags.iter().map(String::as_str).collect::<Vec<_>>());
    }

    pub fn restart_empty(&mut self) {
        self.server.kill();
        std::fs::remove_dir_all(self.server.dir()).unwrap();
        std::fs::create_dir(self.server.dir()).unwrap();
        self.restart();
    }

    pub fn address(&self) -> Address {
        Address { name: self.name.clone(), host: "127.0.0.1".into(), port: self.server.port }
    }

    pub fn client(&self) -> Client {
        self.logged_in(self.server.client())
    }

    pub fn reader(&self) -> Client {
        self.logged_in(Client::new(TcpStream::connect(("127.0.0.1", self.read_port)).unwrap()))
    }

    /// The instance's own data, whatever its role.
    pub fn contents(&self) -> Contents {
        crate::persistence::contents::contents_through(self.reader())
    }

    #[track_caller]
    pub fn report(&self) -> Report {
        let reply = self.client().call("DURABLESTORE REPORT");
        serde_json::from_slice(reply.bytes()).unwrap_or_else(|error| panic!("{error}: {reply}"))
    }

    #[track_caller]
    pub fn wait_for(&self, what: &str, holds: impl Fn(&Report) -> bool) -> Report {
        let mut report = Report::default();
        wait_until(what, || {
            report = self.report();
            holds(&report)
        });
        report
    }

    pub fn send(&self, envelope: &AddressedOrder) -> Response {
        self.client().call_with(&[
            "DURABLESTORE",
            "ORDER",
            &serde_json::to_string(envelope).unwrap(),
        ])
    }

    pub fn order(&self, order: Order) -> Response {
        self.send(&AddressedOrder { store: self.store.into(), run: self.report().run, order })
    }

    #[track_caller]
    pub fn obey(&self, order: Order) {
        assert_eq!(self.order(order.clone()), "OK", "{order:?}");
    }

    #[track_caller]
    pub fn lead(&self, epoch: u64, terms: QuorumConfig) {
        self.obey(Order::Lead { epoch, terms, token: self.report().token });
    }

    #[track_caller]
    pub fn follow(&self, epoch: u64, primary: &Self) {
        self.obey(Order::Follow {
            epoch,
            has_acknowledged_writes: false,
            primary: primary.address(),
        });
    }

    #[track_caller]
    pub fn catch_up(&self, primary: &Self) {
        let report =
            primary.wait_for("the replica is in sync", |it| it.in_sync.contains(&self.name));
        self.wait_for("it has caught up", |it| it.link_is_up && it.position >= report.position);
    }

    fn logged_in(&self, mut client: Client) -> Client {
        if let Some(pair) = self.flags.windows(2).find(|pair| pair[0] == "--requirepass") {
            assert_eq!(client.call_with(&["AUTH", &pair[1]]), "OK");
        }
        client
    }
}

impl Drop for Member {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("--- {} is on port {} ---", self.name, self.server.port);
        }
    }
}
