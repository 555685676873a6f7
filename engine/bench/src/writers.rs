//! Clients that each wait for one write before they send the next. `redis-benchmark` cannot follow each
//! write with a second command.

use crate::client::set_string;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::task::JoinSet;
use tokio::time::timeout;

#[derive(Clone, Copy)]
pub struct Writers {
    pub port: u16,
    /// Each `SET` is sent together with a `WAITAOF 1 1 0`.
    pub waits: bool,
}

impl Writers {
    /// Writes to random keys for this long, and returns how many writes a second were acknowledged.
    pub fn rate(self, clients: usize, keys: u64, time: Duration) -> f64 {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        runtime.block_on(async {
            let mut sockets = Vec::new();
            for _ in 0..clients {
                sockets.push(TcpStream::connect(("127.0.0.1", self.port)).await.unwrap());
            }
            let count = Arc::new(AtomicU64::new(0));
            let write = |socket| self.keep_writing(socket, keys, count.clone());
            let mut writers = JoinSet::from_iter(sockets.into_iter().map(write));
            // The last writes are not waited for: once its stream is idle, Valkey takes up to a second.
            assert!(timeout(time, writers.join_next()).await.is_err(), "a writer has failed");
            count.load(Relaxed) as f64 / time.as_secs_f64()
        })
    }

    async fn keep_writing(self, mut socket: TcpStream, keys: u64, count: Arc<AtomicU64>) {
        socket.set_nodelay(true).unwrap();
        let (wait, expected): (&[u8], &[u8]) = match self.waits {
            true => (b"WAITAOF 1 1 0\r\n", b"+OK\r\n*2\r\n:1\r\n:1\r\n"),
            false => (b"", b"+OK\r\n"),
        };
        let mut reply = Vec::with_capacity(64);
        loop {
            let request =
                redis::Cmd::new().arg(set_string(fastrand::u64(..keys))).get_packed_command();
            socket.write_all(&[&request, wait].concat()).await.unwrap();
            while reply.len() < expected.len() {
                assert_ne!(socket.read_buf(&mut reply).await.unwrap(), 0, "the server has hung up");
            }
            assert_eq!(reply, expected);
            reply.clear();
            count.fetch_add(1, Relaxed);
        }
    }
}
