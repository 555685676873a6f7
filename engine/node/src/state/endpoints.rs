//! How clients reach the server: its listening sockets and its certificate.

use crate::transport::Tls;
use durablestore_config::Config;
use std::io;

/// The TCP sockets that clients connect to. This is a trait because `net`, a higher layer, owns
/// them.
pub trait Listen: Send {
    /// Listens where `new` says, or fails and listens where `old` says. Clients stay connected.
    fn change(&mut self, old: &Config, new: &Config) -> io::Result<()>;
}

/// Invariant: the listeners and the TLS acceptor match the running settings. `CONFIG SET` refuses a
/// value that they cannot apply.
#[derive(Default)]
pub struct Endpoints {
    /// `None` if TLS is off.
    tls: Option<Tls>,
    /// `None` for a store that is on no network.
    listeners: Option<Box<dyn Listen>>,
}

impl Endpoints {
    pub fn tls(&self) -> Option<&Tls> {
        self.tls.as_ref()
    }

    pub fn set_tls(&mut self, tls: Option<Tls>) {
        self.tls = tls;
    }

    pub fn set_listeners(&mut self, listeners: impl Listen + 'static) {
        self.listeners = Some(Box::new(listeners));
    }

    pub(super) fn move_listeners(&mut self, old: &Config, new: &Config) -> io::Result<()> {
        self.listeners.as_mut().map_or(Ok(()), |listeners| listeners.change(old, new))
    }
}
