//! Byte streams with and without TLS, and the client with which this server talks to others.

mod frames;
mod peer_client;
mod proof;
mod resync;
mod stream;
mod tls;
mod tls_client;

pub use frames::{FrameHeader, FrameReader};
pub use peer_client::{PeerClient, connect, within};
pub use resync::{RdbTransfer, Resync};
pub use stream::{DetachedConnection, Transport, linger};
pub use tls::{Tls, provider as tls_provider};
