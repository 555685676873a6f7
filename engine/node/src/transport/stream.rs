//! A TCP or Unix connection, with or without TLS.

use durablestore_roles::proof::{EXPORTER_LABEL, TlsSecret};
use socket2::SockRef;
use std::os::fd::AsRawFd;
use std::time::Duration;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::{TcpStream, UnixStream};
use tokio_rustls::{client, server};

const LINGER_TIMEOUT: Duration = Duration::from_secs(1);

pub trait Transport: AsyncRead + AsyncWrite + AsRawFd + Unpin + Send + 'static {
    fn tcp(&self) -> Option<&TcpStream>;

    /// A secret that only the two ends of this TLS connection know. `None` without TLS.
    fn tls_secret(&self) -> Option<TlsSecret> {
        None
    }

    /// Sets `TCP_CORK`, so that what is written from now on leaves together with the end of the
    /// stream.
    fn cork(&self) {
        // This fails only on a connection that is gone.
        self.tcp().inspect(|tcp| drop(SockRef::from(tcp).set_tcp_cork(true)));
    }
}

/// A connection that no longer runs commands here.
pub struct DetachedConnection {
    pub stream: Box<dyn Transport>,
    pub unsent: Vec<u8>,
    pub unread: Vec<u8>,
}

impl Transport for TcpStream {
    fn tcp(&self) -> Option<&TcpStream> {
        Some(self)
    }
}

impl Transport for UnixStream {
    fn tcp(&self) -> Option<&TcpStream> {
        None
    }
}

impl Transport for server::TlsStream<TcpStream> {
    fn tcp(&self) -> Option<&TcpStream> {
        Some(self.get_ref().0)
    }

    fn tls_secret(&self) -> Option<TlsSecret> {
        self.get_ref().1.export_keying_material([0; 32], EXPORTER_LABEL, None).ok()
    }
}

impl Transport for client::TlsStream<TcpStream> {
    fn tcp(&self) -> Option<&TcpStream> {
        Some(self.get_ref().0)
    }

    fn tls_secret(&self) -> Option<TlsSecret> {
        self.get_ref().1.export_keying_material([0; 32], EXPORTER_LABEL, None).ok()
    }
}

/// Waits a while for the other side to close too. Closing with unread input would reset the
/// connection, and the client could lose the last replies.
pub async fn linger(stream: &mut (impl AsyncRead + Unpin)) {
    drop(
        tokio::time::timeout(LINGER_TIMEOUT, tokio::io::copy(stream, &mut tokio::io::sink())).await,
    );
}
