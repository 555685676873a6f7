//! A primary with `sync-replicas` loses its power after its replica has synced a write that it has not.
//!
//! Both engines are real, and so is the link between them. Nobody may have read that write, and the two
//! must end with the same data.

use super::mock_primary::read_command;
use crate::node::{ALWAYS, Node, POLL_INTERVAL};
use crate::runtime::NodeRuntime;
use durablestore_base::resp::{Limits, Requests, write_command};
use durablestore_node::exec::{Next, Takeover, run_batch};
use durablestore_node::session::{Output, Session};
use durablestore_node::state::Engine;
use durablestore_node::tasks::replication::send_to_replica;
use durablestore_node::transport::DetachedConnection;
use durablestore_storage::disk::scenario::{crashes_wanted, first_seed};
use durablestore_storage::disk::{Fault, Operation, SyncSite};
use fastrand::Rng;
use std::sync::Arc;
use std::time::{Duration, Instant};
use tokio::io::{AsyncWriteExt, BufReader};
use tokio::net::TcpListener;

const TIMEOUT: Duration = Duration::from_secs(60);

/// An engine whose tasks end when it is dropped.
struct Running {
    runtime: NodeRuntime,
    node: Node,
}

#[test]
fn a_write_that_only_the_replica_has_synced_is_never_read_and_never_diverges_in_silence() {
    let seeds = first_seed()..first_seed() + (crashes_wanted() / 500).max(10);
    let lost = seeds.clone().filter(|seed| loses_the_write(*seed)).count();
    assert!(lost > 0, "no power cut of {seeds:?} took the write back");
}

fn loses_the_write(seed: u64) -> bool {
    let mut rng = Rng::with_seed(seed);
    let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
    listener.set_nonblocking(true).unwrap();
    let leading = format!("{ALWAYS} sync-replicas 1");
    let following =
        format!("{ALWAYS} replicaof 127.0.0.1,{}", listener.local_addr().unwrap().port());
    let mut primary = Running::start(Node::empty(&leading)).serve(&listener);
    let mut replica = Running::start(Node::empty(&following));
    for command in ["SET settled 1", "SET n 1"] {
        let mut reply = primary.node.send(command);
        run_until(&mut primary, &mut replica, |primary, _| primary.receive(&mut reply).is_some());
    }
    let mut replies = replica.node.send("GET n");
    run_until(&mut primary, &mut replica, |_, replica| replica.receive(&mut replies).is_some());

    // The power goes while the primary syncs, so its writer gets no further.
    let (sender, images) = std::sync::mpsc::channel();
    primary.node.disk.observe(move |operation, image| {
        let is_sync = operation == Operation::Sync(SyncSite::LogInWriter);
        is_sync.then(|| drop(sender.send(image.clone()))).map(|()| Fault::Io)
    });
    let mut written = primary.node.send("INCR n");
    let end = primary.node.engine.lock().server.stream.offset();
    run_until(&mut primary, &mut replica, |_, replica| replica.engine.logged.reached() >= end);
    assert!(primary.node.receive(&mut written).is_none_or(|reply| reply.starts_with('-')));
    assert_eq!(replica.node.call("GET settled"), "$1 1");
    let mut held = replica.node.send("GET n");
    assert_eq!(replica.node.receive(&mut held), None, "seed {seed}");

    let image = images.recv().unwrap().after_power_cut(&mut rng);
    drop(primary);
    if seed % 2 == 1 {
        let image = replica.node.disk.image().after_power_cut(&mut rng);
        drop(replica);
        replica = Running::start(Node::on(image, &following).unwrap());
        let mut held = replica.node.send("GET n");
        assert_eq!(replica.node.receive(&mut held), None, "seed {seed}, after a restart");
    }
    let mut primary = Running::start(Node::on(image, &leading).unwrap()).serve(&listener);
    let is_lost = primary.node.call("GET n") == "$1 1";
    // This write takes the offsets of a lost one.
    let mut acknowledged = primary.node.send("INCR m");
    run_until(&mut primary, &mut replica, |primary, _| {
        primary.receive(&mut acknowledged).is_some()
    });
    assert_eq!(replica.node.digest(), primary.node.digest(), "seed {seed}");

    let has_tail = replica.node.files("").iter().any(|name| name.contains(".set-aside-"));
    let has_copy = !replica.node.files("dump.rdb").is_empty();
    assert!(
        !is_lost || if seed % 2 == 1 { has_copy } else { has_tail },
        "seed {seed}: {:?}",
        replica.node.files("")
    );
    is_lost
}

#[track_caller]
fn run_until(
    primary: &mut Running,
    replica: &mut Running,
    mut holds: impl FnMut(&Node, &Node) -> bool,
) {
    let started = Instant::now();
    while !holds(&primary.node, &replica.node) {
        assert!(started.elapsed() < TIMEOUT, "the pair gets no further");
        primary.node.settle();
        replica.node.settle();
        std::thread::sleep(POLL_INTERVAL);
    }
}

impl Running {
    fn start(node: Node) -> Self {
        let runtime = NodeRuntime::start();
        node.start_replication(&runtime);
        Self { runtime, node }
    }

    /// Answers a replica's handshake with the real commands, and then has the real sender serve it.
    fn serve(self, listener: &std::net::TcpListener) -> Self {
        let (engine, listener) = (self.node.engine.clone(), listener.try_clone().unwrap());
        self.runtime.spawn(async move {
            let listener = TcpListener::from_std(listener).unwrap();
            while let Ok((socket, _)) = listener.accept().await {
                tokio::spawn(answer(engine.clone(), BufReader::new(socket)));
            }
        });
        self
    }
}

async fn answer(
    engine: Arc<Engine>,
    mut socket: BufReader<tokio::net::TcpStream>,
) -> std::io::Result<()> {
    let id = {
        let (server, mut session) = (&mut engine.lock().server, Session::default());
        session.become_default(&server.users);
        server.sessions.add(session).0
    };
    while let Some(command) = read_command(&mut socket).await {
        let (mut requests, mut output) = (Requests::default(), Output::default());
        write_command(requests.receive(), command.iter());
        requests.parse(Limits { max_bulk_len: usize::MAX, authenticated: true }).unwrap();
        let next = run_batch(&mut engine.lock(), id, &mut requests, &mut output);
        if let Next::Takeover(Takeover::Replica(plan)) = next {
            let stream = Box::new(socket.into_inner());
            let connection = DetachedConnection { stream, unsent: Vec::new(), unread: Vec::new() };
            let ended = send_to_replica(&engine, id, connection, *plan).await;
            engine.lock().end_session(id);
            return ended;
        }
        socket.write_all(&output.copy_released()).await?;
    }
    Ok(())
}
