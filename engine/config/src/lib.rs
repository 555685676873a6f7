//! The engine's settings, with Redis's names. The defaults are Redis's too, except that every write is
//! synced to a log.
//!
//! One table feeds the configuration file, the flags, `CONFIG`, the reference page and the
//! operator's checks of `spec.config`. Nothing here touches a file.

mod change;
mod choices;
mod events;
mod file;
mod form;
mod inert;
mod limits;
mod rewrite;
mod setting;
mod table;
mod words;

pub use change::Change;
pub use choices::{
    AppendFsync, ChannelDefault, ClientCertificates, Exposure, LogLevel, MaxmemoryPolicy, PortTls,
};
pub use events::EventClasses;
pub use file::{Files, LoadError, Loaded, load};
pub use limits::{OutputLimit, OutputLimits, SavePoint, Share};
pub use rewrite::rewrite;
pub use setting::{Invalid, Setting};
pub use table::Config;
pub use words::{UnbalancedQuotes, quote, split_args};
