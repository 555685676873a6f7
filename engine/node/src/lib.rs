//! One running server. Each module imports only from those below it:
//!
//! | module | job |
//! |---|---|
//! | [`net`] | the process: listeners, client connections, the HTTP port and signals |
//! | [`tasks`] | the I/O behind the commands: loading, saves, replication, seals |
//! | [`exec`] | the path of a command, scripts, and the commands that are not about a data type |
//! | [`state`] | everything behind the store's lock |
//! | `notify`, [`session`] | what clients are told without asking; a client's own state |
//! | [`transport`] | TLS, and connections to other servers |
//! | [`settings`], `acl`, `logging`, `file_limit` | configuration files, users, the process's log and limits |

mod acl;
pub mod exec;
mod file_limit;
mod logging;
pub mod net;
mod notify;
pub mod session;
pub mod settings;
pub mod state;
pub mod tasks;
pub mod transport;
