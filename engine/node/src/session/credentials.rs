//! What a session has signed in with, and what it needs to sign in by proof.

use durablestore_base::command::CommandError;
use durablestore_roles::proof::{PasswordHash, TlsSecret};

/// A relay is trusted to say who its client is, so it must not be able to name these users.
pub const NOT_RELAYED: CommandError =
    CommandError::new("ERR a store's internal user is not relayed; connect to the primary");

#[derive(Default)]
pub struct Credentials {
    /// `None` if the session needed no password, or has not signed in.
    pub password: Option<PasswordHash>,
    /// The nonce of the last `DURABLESTORE CHALLENGE`, which is good for one proof.
    pub challenge: Option<String>,
    pub tls_secret: Option<TlsSecret>,
}
