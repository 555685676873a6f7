//! The server that is backed up, which is read as a replica reads its primary.

use crate::catalog::StoredBackup;
use crate::error::context;
use crate::runtime::wait;
use crate::store_folder::StoreFolder;
use clap::Args;
use durablestore_base::Offset;
use durablestore_config::Config;
use durablestore_node::transport::{PeerClient, RdbTransfer, Resync};
use durablestore_roles::shards::{Endpoint, Marker};
use durablestore_roles::users::is_internal;
use durablestore_storage::disk;
use std::io::{self, Cursor, ErrorKind, Read};
use std::time::Duration;
use tokio::sync::mpsc;
use tokio::task::JoinHandle;
use tokio::time::{Instant, timeout, timeout_at};

/// The timeout for connecting and signing in. It is short because a Service may still route to a
/// lost node, while a later attempt reaches the successor.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const CONNECT_RETRY_INTERVAL: Duration = Duration::from_millis(500);
const KEEP_ALIVE_INTERVAL: Duration = Duration::from_millis(500);
const MAX_QUEUED_CHUNKS: usize = 32;
const CAPABILITIES: [&str; 8] =
    ["capa", "eof", "capa", "psync2", "capa", "durablestore", "capa", "backup"];

#[derive(Args, Clone)]
#[command(after_help = "The password is taken from the environment variable REDISCLI_AUTH.")]
pub struct SourceServer {
    #[arg(long, default_value = "127.0.0.1")]
    host: String,
    #[arg(long, default_value_t = 6379)]
    port: u16,
    /// The user to sign in as. For a store's own users, the server must prove that it knows the
    /// password, which is never sent
    #[arg(long)]
    user: Option<String>,
    /// Use TLS, and trust the CA certificates in this file
    #[arg(long, value_name = "FILE")]
    cacert: Option<String>,
    /// The client certificate to present to the server
    #[arg(long, value_name = "FILE", requires_all = ["cacert", "key"])]
    cert: Option<String>,
    /// The private key of --cert
    #[arg(long, value_name = "FILE", requires = "cert")]
    key: Option<String>,
    /// With --cacert, the name that the server's certificate must have
    #[arg(long, value_name = "NAME", env = "DURABLESTORE_SERVER_NAME")]
    server_name: Option<String>,
    /// For how long to try again if the server refuses the connection or does not answer
    #[arg(long, value_name = "SECONDS", env = "DURABLESTORE_CONNECT_WAIT", default_value_t = 0)]
    connect_wait: u32,
}

impl SourceServer {
    /// Another server, with the same credentials.
    pub fn at(&self, address: &Endpoint) -> Self {
        Self { host: address.host.clone(), port: address.port, ..self.clone() }
    }

    pub fn connect(&self) -> io::Result<PeerClient> {
        let deadline = Instant::now() + Duration::from_secs(self.connect_wait.into());
        let may_pass = |error: &io::Error| {
            matches!(error.kind(), ErrorKind::ConnectionRefused | ErrorKind::TimedOut)
        };
        loop {
            match self.connect_once() {
                Err(error) if may_pass(&error) && Instant::now() < deadline => {
                    std::thread::sleep(CONNECT_RETRY_INTERVAL);
                }
                outcome => return outcome,
            }
        }
    }

    fn connect_once(&self) -> io::Result<PeerClient> {
        let mut config = Config::default();
        config.masterauth = std::env::var("REDISCLI_AUTH").unwrap_or_default();
        config.masteruser = self.user.clone().unwrap_or_default();
        config.tls_replication = self.cacert.is_some();
        [config.tls_ca_cert_file, config.tls_cert_file, config.tls_key_file] =
            [&self.cacert, &self.cert, &self.key].map(|path| path.clone().unwrap_or_default());
        let read_timeout = std::mem::replace(&mut config.repl_timeout, CONNECT_TIMEOUT.as_secs());
        let client = match &*config.masteruser {
            user if is_internal(user.as_bytes()) => {
                wait(PeerClient::dial_with_proof(&config, &self.host, self.port))
            }
            _ if let Some((name, file)) = self.server_name.as_ref().zip(self.cacert.as_ref()) => {
                let pem = disk::read(file).map_err(context(file))?;
                config.source_ca_cert = String::from_utf8_lossy(&pem).into();
                config.source_tls_name = name.clone();
                wait(PeerClient::dial_source(&config, &self.host, self.port))
            }
            _ => wait(PeerClient::dial(&config, &self.host, self.port)),
        };
        Ok(PeerClient {
            timeout: Duration::from_secs(read_timeout),
            ..client.map_err(context(self))?
        })
    }

    pub fn back_up(
        &self,
        folder: &StoreFolder,
        name: &str,
        automatic: bool,
    ) -> io::Result<StoredBackup> {
        let mut client = self.connect()?;
        // A server that does not know `keep-alive` closes its socket early. An empty line from this
        // side would then reset the connection, and lose the data that the server has yet to send.
        let may_keep_alive = wait(client.call(&["REPLCONF", "keep-alive", "1"])).is_ok();
        let Resync::Full(history, offset) = self.psync(&mut client, "rdb-only", None)? else {
            return Err(io::Error::other(format!("{self} sent no snapshot")));
        };
        folder.store(name, Snapshot::receive(client, may_keep_alive), (&history, offset), automatic)
    }

    /// Takes this shard's part of a cluster's backup, once every shard has been asked for its part.
    pub fn back_up_at_marker(
        &self,
        folder: &StoreFolder,
        name: &str,
        patience: Duration,
        on_marker: impl FnOnce(&Marker),
    ) -> io::Result<StoredBackup> {
        let mut client = self.connect()?;
        let begun = wait(async {
            let options = ["REPLCONF", "keep-alive", "1", "rdb-only", "1", "marker", name];
            client.call(&[&options, &CAPABILITIES[..]].concat()).await?;
            let marker = timeout(patience, client.call_json::<Marker>(&["PSYNC", "?", "-1"]));
            let marker = marker.await.map_err(|_| {
                io::Error::other(format!(
                    "there was no marker within {} s. Each shard with slots must have a primary, and be \
                     asked for the backup '{name}'",
                    patience.as_secs()
                ))
            })??;
            Ok((marker, Resync::parse(client.line().await?.trim_start_matches('+'))?))
        });
        let (marker, Resync::Full(history, offset)) = begun.map_err(context(self))? else {
            return Err(io::Error::other(format!("{self} sent no snapshot")));
        };
        on_marker(&marker);
        folder.store_at(
            name,
            Snapshot::receive(client, true),
            (&history, offset),
            false,
            Some(marker),
        )
    }

    /// Sends `PSYNC`, to get the stream from the position `from` or else a snapshot. `option` is
    /// first turned on with `REPLCONF`.
    pub fn psync(
        &self,
        client: &mut PeerClient,
        option: &str,
        from: Option<(&str, Offset)>,
    ) -> io::Result<Resync> {
        let (id, next) =
            from.map_or(("?", "-1".into()), |(id, offset)| (id, (offset.0 + 1).to_string()));
        let reply = wait(async {
            client.call(&[&["REPLCONF"], &CAPABILITIES[..]].concat()).await?;
            client.call(&["REPLCONF", option, "1"]).await?;
            Resync::parse(&client.call(&["PSYNC", id, &next]).await?)
        });
        reply.map_err(context(self))
    }
}

impl std::fmt::Display for SourceServer {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(out, "the server at {} port {}", self.host, self.port)
    }
}

/// The RDB data of a full sync. While the data is not being read, as when the bucket is slow, a
/// task sends keep-alives to the server.
pub struct Snapshot {
    /// An empty chunk marks the end of the data.
    chunks: mpsc::Receiver<io::Result<Vec<u8>>>,
    chunk: Cursor<Vec<u8>>,
    is_whole: bool,
    task: JoinHandle<PeerClient>,
}

impl Snapshot {
    pub fn receive(mut client: PeerClient, may_keep_alive: bool) -> Self {
        let (sender, chunks) = mpsc::channel(MAX_QUEUED_CHUNKS);
        let task = tokio::spawn(async move {
            let mut receiver = SnapshotReceiver {
                client: &mut client,
                keep_alive_at: may_keep_alive.then(Instant::now),
            };
            if let Err(error) = receiver.forward(&sender).await {
                drop(sender.send(Err(error)).await);
            }
            receiver.keeping_alive(sender.closed()).await;
            client
        });
        Self { chunks, chunk: Cursor::default(), is_whole: false, task }
    }

    /// Returns the connection, for reading the stream that follows the snapshot.
    pub fn into_client(self) -> io::Result<PeerClient> {
        drop(self.chunks);
        Ok(wait(self.task)?)
    }
}

impl Read for Snapshot {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if !self.is_whole && self.chunk.position() == self.chunk.get_ref().len() as u64 {
            let chunk =
                wait(self.chunks.recv()).unwrap_or(Err(io::ErrorKind::UnexpectedEof.into()));
            // The error is sent only once, so close the channel to keep a later read from blocking.
            let chunk = chunk.inspect_err(|_| self.chunks.close())?;
            (self.is_whole, self.chunk) = (chunk.is_empty(), Cursor::new(chunk));
        }
        self.chunk.read(buffer)
    }
}

struct SnapshotReceiver<'a> {
    client: &'a mut PeerClient,
    keep_alive_at: Option<Instant>,
}

impl SnapshotReceiver<'_> {
    async fn forward(&mut self, reader: &mpsc::Sender<io::Result<Vec<u8>>>) -> io::Result<()> {
        let mut transfer = RdbTransfer::begin(self.client).await?;
        while let Some(chunk) = transfer.next(self.client).await? {
            if !chunk.is_empty() && self.keeping_alive(reader.send(Ok(chunk))).await.is_err() {
                return Ok(());
            }
        }
        drop(self.keeping_alive(reader.send(Ok(Vec::new()))).await);
        Ok(())
    }

    async fn keeping_alive<T>(&mut self, work: impl Future<Output = T>) -> T {
        let mut work = std::pin::pin!(work);
        loop {
            let Some(due) = self.keep_alive_at else { return work.await };
            if let Ok(done) = timeout_at(due, &mut work).await {
                return done;
            }
            // A failed keep-alive is ignored, because it does not affect the data that has been
            // received.
            drop(self.client.send_bytes(b"\n").await);
            self.keep_alive_at = Some(Instant::now() + KEEP_ALIVE_INTERVAL);
        }
    }
}
