//! The other parties of a replica under test: a primary on a loopback port, and the operator.

use crate::node::Node;
use durablestore_base::Offset;
use durablestore_node::tasks::replication::execute_order;
use durablestore_roles::{Address, AddressedOrder, HeartbeatAck, Order, Token};
use durablestore_storage::commit::History;
use std::io;
use std::sync::Arc;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::runtime::Runtime;
use tokio::sync::mpsc;

pub struct MockPrimary(std::net::TcpListener);

/// The data that the primary has.
pub struct Snapshot {
    pub rdb: Vec<u8>,
    pub history: History,
    pub offset: Offset,
}

/// How a replica's attempt to sync has ended.
#[derive(Debug)]
pub enum SyncEnd {
    /// With the offset that the replica says it has synced, if it has a log.
    Acknowledged {
        synced: Option<Offset>,
    },
    Disconnected,
}

impl MockPrimary {
    pub fn bind() -> Self {
        let listener = std::net::TcpListener::bind("127.0.0.1:0").unwrap();
        listener.set_nonblocking(true).unwrap();
        Self(listener)
    }

    pub fn address(&self) -> Address {
        let port = self.0.local_addr().unwrap().port();
        Address { name: "primary".into(), host: "127.0.0.1".into(), port }
    }

    /// Answers a replica until its first attempt to sync has ended.
    pub fn serve(&self, snapshot: Arc<Snapshot>) -> impl Future<Output = SyncEnd> + use<> {
        let listener = self.0.try_clone().unwrap();
        async move {
            let listener = TcpListener::from_std(listener).unwrap();
            let (sender, mut ends) = mpsc::unbounded_channel();
            loop {
                tokio::select! {
                    end = ends.recv() => return end.unwrap(),
                    accepted = listener.accept() => {
                        tokio::spawn(answer(accepted.unwrap().0, snapshot.clone(), sender.clone()));
                    }
                }
            }
        }
    }
}

/// Sends an order as the operator does, and waits for the answer.
pub fn send_order(node: &mut Node, runtime: &Runtime, order: Order) {
    let engine = node.engine.clone();
    let run = engine.lock().server.process.run_id().into();
    let order = AddressedOrder { store: "store".into(), run, order };
    node.run_task(runtime, async move { execute_order(&engine, order).await }).unwrap();
}

async fn answer(
    socket: TcpStream,
    snapshot: Arc<Snapshot>,
    ends: mpsc::UnboundedSender<SyncEnd>,
) -> io::Result<()> {
    let (mut socket, mut is_syncing) = (BufReader::new(socket), false);
    while let Some(command) = read_command(&mut socket).await {
        let reply = match command.iter().map(String::as_str).collect::<Vec<_>>()[..] {
            ["REPLCONF", "ACK", _, ref rest @ ..] => {
                let synced = rest.last().map(|offset| Offset(offset.parse().unwrap()));
                drop(ends.send(SyncEnd::Acknowledged { synced }));
                continue;
            }
            ["PSYNC", id, next_offset] => {
                is_syncing = true;
                snapshot.reply_to_psync(id, next_offset)
            }
            ["DURABLESTORE", "GREET", _] => heartbeat_reply(),
            _ => b"+OK\r\n".into(),
        };
        socket.write_all(&reply).await?;
    }
    if is_syncing {
        drop(ends.send(SyncEnd::Disconnected));
    }
    Ok(())
}

/// `None` once the connection has closed. No argument that a replica sends holds a line break.
pub async fn read_command(socket: &mut BufReader<TcpStream>) -> Option<Vec<String>> {
    let mut lines = socket.lines();
    // A replica that is busy sends empty lines.
    let count: usize = loop {
        if let Some(count) = lines.next_line().await.ok()??.strip_prefix('*') {
            break count.parse().unwrap();
        }
    };
    let mut arguments = Vec::new();
    for _ in 0..count {
        let _length = lines.next_line().await.ok()??;
        arguments.push(lines.next_line().await.ok()??);
    }
    Some(arguments)
}

fn heartbeat_reply() -> Vec<u8> {
    let reply = HeartbeatAck::Primary {
        standby: None,
        run: "run".into(),
        token: Token(0),
        is_synchronous: false,
        is_awaited: false,
        is_stalled: false,
    };
    format!("+{}\r\n", serde_json::to_string(&reply).unwrap()).into()
}

impl Snapshot {
    fn reply_to_psync(&self, asked_id: &str, next_offset: &str) -> Vec<u8> {
        let Self { rdb, history, offset } = self;
        let id = history.id_at(*offset).unwrap();
        if asked_id == id && next_offset == (offset.0 + 1).to_string() {
            return format!("+CONTINUE {id} {history}\r\n").into();
        }
        let heading = format!("+FULLRESYNC {id} {offset} {history}\r\n${}\r\n", rdb.len());
        [heading.as_bytes(), rdb].concat()
    }
}
