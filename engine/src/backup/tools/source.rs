//! The server that is backed up, which is read as a replica reads its primary.

use super::{about, wait};
use crate::log::Offset;
use crate::replication::{Remote, Resync, Transfer};
use clap::Args;
use durablestore_config::Config;
use durablestore_roles::users::BACKUP_USER;
use std::io::{self, Cursor, Read};

#[derive(Args)]
#[command(after_help = "The password is taken from the environment variable REDISCLI_AUTH.")]
pub struct Source {
    #[arg(long, default_value = "127.0.0.1")]
    host: String,
    #[arg(long, default_value_t = 6379)]
    port: u16,
    /// Who to sign in as. For durablestore-backup, the server must prove itself and gets no password
    #[arg(long)]
    user: Option<String>,
    /// Use TLS, and trust the authorities in this file
    #[arg(long, value_name = "FILE")]
    cacert: Option<String>,
    /// The certificate to show the server
    #[arg(long, value_name = "FILE", requires_all = ["cacert", "key"])]
    cert: Option<String>,
    /// Its private key
    #[arg(long, value_name = "FILE", requires = "cert")]
    key: Option<String>,
}

impl Source {
    pub fn connect(&self) -> io::Result<Remote> {
        let mut config = Config::default();
        config.masterauth = std::env::var("REDISCLI_AUTH").unwrap_or_default();
        config.masteruser = self.user.clone().unwrap_or_default();
        config.tls_replication = self.cacert.is_some();
        [config.tls_ca_cert_file, config.tls_cert_file, config.tls_key_file] =
            [&self.cacert, &self.cert, &self.key].map(|path| path.clone().unwrap_or_default());
        let remote = match &*config.masteruser {
            BACKUP_USER => wait(Remote::dial_proving(&config, &self.host, self.port)),
            _ => wait(Remote::dial(&config, &self.host, self.port)),
        };
        remote.map_err(about(self))
    }

    /// Asks for the stream from this place in it, or else for a snapshot. `option` is for `REPLCONF`.
    pub fn ask(&self, option: &str, from: Option<(&str, Offset)>) -> io::Result<(Remote, Resync)> {
        let mut remote = self.connect()?;
        let (id, next) =
            from.map_or(("?", "-1".into()), |(id, offset)| (id, (offset.0 + 1).to_string()));
        let reply = wait(async {
            remote
                .call(&[
                    "REPLCONF",
                    "capa",
                    "eof",
                    "capa",
                    "psync2",
                    "capa",
                    "durablestore",
                    "capa",
                    "backup",
                ])
                .await?;
            remote.call(&["REPLCONF", option, "1"]).await?;
            Resync::parse(&remote.call(&["PSYNC", id, &next]).await?)
        });
        Ok((remote, reply.map_err(about(self))?))
    }
}

impl std::fmt::Display for Source {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(out, "the server at {} port {}", self.host, self.port)
    }
}

/// The RDB data of a full sync.
pub struct Snapshot<'a> {
    remote: &'a mut Remote,
    transfer: Transfer,
    chunk: Cursor<Vec<u8>>,
}

impl<'a> Snapshot<'a> {
    pub fn begin(remote: &'a mut Remote) -> io::Result<Self> {
        let transfer = wait(Transfer::begin(remote))?;
        Ok(Self { remote, transfer, chunk: Cursor::default() })
    }
}

impl Read for Snapshot<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.chunk.position() == self.chunk.get_ref().len() as u64 {
            let Some(chunk) = wait(self.transfer.next(self.remote))? else { return Ok(0) };
            self.chunk = Cursor::new(chunk);
        }
        self.chunk.read(buffer)
    }
}
