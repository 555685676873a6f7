//! A connection to another server, for commands that are answered by one line or one string.

use super::Transport;
use super::tls_client::{connect_by_name, connect_tls};
use crate::settings::read_password;
use durablestore_base::number::parse_u64;
use durablestore_base::resp::write_command;
use durablestore_config::{Config, PortTls};
use durablestore_roles::users::PEER_USER;
use serde::Serialize;
use serde::de::DeserializeOwned;
use socket2::{SockRef, TcpKeepalive};
use std::io::{self, ErrorKind};
use std::time::Duration;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use tokio::net::TcpStream;
use tokio::task::spawn_blocking;

const MAX_REPLY_SIZE: usize = 1 << 20;
const READ_SIZE: usize = 128 * 1024;
/// How long another instance of the store may take to connect or to answer.
const MEMBER_TIMEOUT: Duration = Duration::from_secs(2);
/// The same for a server outside the store. It is short, because a Service may still lead to a lost
/// node while a later attempt would reach the successor.
const SOURCE_TIMEOUT: Duration = Duration::from_secs(5);
/// How soon a connection to an instance that has gone is noticed, in use or idle.
const DEAD_PEER_TIMEOUT: Duration = Duration::from_secs(10);

pub struct PeerClient {
    pub stream: Box<dyn Transport>,
    /// Received and not yet used.
    pub buffer: Vec<u8>,
    /// The timeout of each read and write.
    pub timeout: Duration,
}

impl PeerClient {
    /// Connects and signs in as a replica with these settings does.
    pub async fn dial(config: &Config, host: &str, port: u16) -> io::Result<Self> {
        let client = Self::open(config, host, port).await?;
        client.sign_in(&config.masteruser, &config.masterauth).await
    }

    pub(super) async fn open(config: &Config, host: &str, port: u16) -> io::Result<Self> {
        let timeout = Duration::from_secs(config.repl_timeout);
        let socket = connect(host, port, timeout).await?;
        Self::over(socket, config.tls_replication.then_some(config), host, timeout).await
    }

    /// Connects and signs in to the server outside its store that an instance follows.
    pub async fn dial_source(config: &Config, host: &str, port: u16) -> io::Result<Self> {
        if !["", host].contains(&&*config.source_host) {
            return Err(io::Error::other("the credentials for it have not arrived"));
        }
        let socket = connect(host, port, SOURCE_TIMEOUT).await?;
        let stream: Box<dyn Transport> = match &*config.source_tls_name {
            "" => Box::new(socket),
            name => {
                let securing = connect_by_name(name, &config.source_ca_cert, socket);
                Box::new(within(SOURCE_TIMEOUT, securing).await?)
            }
        };
        let client = Self { stream, buffer: Vec::new(), timeout: SOURCE_TIMEOUT };
        client.sign_in(&config.masteruser, &config.masterauth).await
    }

    /// Connects and signs in to another instance of the store. Unless `requires_proof` is set, this
    /// falls back to sending the password to an engine of release 0.1.0, which has no proofs.
    pub async fn dial_member(
        config: Config,
        requires_proof: bool,
        host: &str,
        port: u16,
    ) -> io::Result<Self> {
        let mut client = Self::open_member(&config, host, port).await?;
        if config.peer_password_file.is_empty() {
            return client.sign_in("", &config.requirepass).await;
        }
        let password = spawn_blocking(move || read_password(config.peer_password_file.as_ref()));
        let password = password.await??;
        match client.challenge().await {
            Err(error) if error.kind() == ErrorKind::Unsupported && !requires_proof => {
                client.sign_in(PEER_USER, &password).await
            }
            challenge => client.prove(&challenge?, PEER_USER, &password).await,
        }
    }

    /// Connects and signs in to an instance of another shard of the cluster. `host` may be a Service.
    pub async fn dial_shard(config: Config, host: &str, port: u16) -> io::Result<Self> {
        let mut client = Self::open_member(&config, host, port).await?;
        if config.peer_password_file.is_empty() {
            return client.sign_in("", &config.requirepass).await;
        }
        let mut challenge = client.challenge().await?;
        if let Some(own) = client.address_behind_service(&challenge)? {
            client = Self::open_member(&config, &own.ip().to_string(), own.port()).await?;
            challenge = client.challenge().await?;
        }
        let password = spawn_blocking(move || read_password(config.peer_password_file.as_ref()));
        client.prove(&challenge, PEER_USER, &password.await??).await
    }

    async fn open_member(config: &Config, host: &str, port: u16) -> io::Result<Self> {
        let socket = connect(host, port, MEMBER_TIMEOUT).await?;
        let probes = TcpKeepalive::new().with_time(MEMBER_TIMEOUT).with_interval(MEMBER_TIMEOUT);
        let count = DEAD_PEER_TIMEOUT.as_secs() / MEMBER_TIMEOUT.as_secs();
        SockRef::from(&socket).set_tcp_keepalive(&probes.with_retries(count as u32))?;
        let tls = (config.tls_on_port == PortTls::Yes).then_some(config);
        Self::over(socket, tls, host, MEMBER_TIMEOUT).await
    }

    /// Wraps a connected socket, with TLS if `tls` is given.
    pub async fn over(
        socket: TcpStream,
        tls: Option<&Config>,
        host: &str,
        timeout: Duration,
    ) -> io::Result<Self> {
        let stream: Box<dyn Transport> = match tls {
            Some(config) => Box::new(within(timeout, connect_tls(config, host, socket)).await?),
            None => Box::new(socket),
        };
        Ok(Self { stream, buffer: Vec::new(), timeout })
    }

    async fn sign_in(mut self, user: &str, password: &str) -> io::Result<Self> {
        match (user, password) {
            (_, "") => {}
            ("", _) => _ = self.call(&["AUTH", password]).await?,
            _ => _ = self.call(&["AUTH", user, password]).await?,
        }
        Ok(self)
    }

    /// Gives the text of the reply. An error reply fails with the kind `InvalidInput`.
    pub async fn call(&mut self, command: &[&str]) -> io::Result<String> {
        self.send(command).await?;
        self.reply().await
    }

    /// Reads a reply as [`Self::call`] does.
    pub async fn reply(&mut self) -> io::Result<String> {
        let line = self.line().await?;
        match line.split_at_checked(1) {
            Some(("+" | ":", text)) => Ok(text.into()),
            Some(("-", error)) => Err(io::Error::new(ErrorKind::InvalidInput, error)),
            Some(("$", length)) => {
                let length =
                    parse_u64(length.as_bytes()).filter(|&length| length <= MAX_REPLY_SIZE as u64);
                let length = length.ok_or_else(|| unexpected(&line))? as usize;
                while self.buffer.len() < length + 2 {
                    self.receive().await?;
                }
                let text = String::from_utf8_lossy(&self.buffer[..length]).into();
                self.buffer.drain(..length + 2);
                Ok(text)
            }
            _ => Err(unexpected(&line)),
        }
    }

    /// Sends a subcommand of `DURABLESTORE` with its message.
    pub async fn send_message(
        &mut self,
        subcommand: &str,
        message: &impl Serialize,
    ) -> io::Result<String> {
        self.call(&["DURABLESTORE", subcommand, &serde_json::to_string(message)?]).await
    }

    pub async fn call_json<T: DeserializeOwned>(&mut self, command: &[&str]) -> io::Result<T> {
        Ok(serde_json::from_str(&self.call(command).await?)?)
    }

    pub async fn send(&mut self, command: &[&str]) -> io::Result<()> {
        let mut bytes = Vec::new();
        write_command(&mut bytes, command.iter());
        self.send_bytes(&bytes).await
    }

    pub async fn send_bytes(&mut self, bytes: &[u8]) -> io::Result<()> {
        within(self.timeout, self.stream.write_all(bytes)).await?;
        within(self.timeout, self.stream.flush()).await
    }

    /// The next line that is not empty. A primary sends empty ones while it prepares a snapshot.
    pub async fn line(&mut self) -> io::Result<String> {
        loop {
            match memchr::memchr(b'\n', &self.buffer) {
                Some(end) => {
                    let line =
                        String::from_utf8_lossy(self.buffer[..end].trim_ascii_end()).into_owned();
                    self.buffer.drain(..=end);
                    if !line.is_empty() {
                        return Ok(line);
                    }
                }
                None if self.buffer.len() > MAX_REPLY_SIZE => {
                    return Err(unexpected("an endless line"));
                }
                None => _ = self.receive().await?,
            }
        }
    }

    /// Reads more into the buffer, and returns the number of bytes. Safe to cancel.
    pub async fn receive(&mut self) -> io::Result<usize> {
        self.buffer.reserve(READ_SIZE);
        match within(self.timeout, self.stream.read_buf(&mut self.buffer)).await? {
            0 => Err(io::Error::new(
                ErrorKind::UnexpectedEof,
                "the other side closed the connection",
            )),
            count => Ok(count),
        }
    }
}

pub async fn connect(host: &str, port: u16, timeout: Duration) -> io::Result<TcpStream> {
    let socket = within(timeout, TcpStream::connect((host, port))).await?;
    socket.set_nodelay(true)?;
    Ok(socket)
}

pub async fn within<T>(
    timeout: Duration,
    step: impl Future<Output = io::Result<T>>,
) -> io::Result<T> {
    let silence = || io::Error::new(ErrorKind::TimedOut, format!("no answer within {timeout:?}"));
    tokio::time::timeout(timeout, step).await.map_err(|_| silence())?
}

pub fn unexpected(reply: &str) -> io::Error {
    let shown: String = reply.chars().take(80).collect();
    io::Error::other(format!("the reply {shown:?} was not expected"))
}
