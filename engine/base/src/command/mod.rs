//! Each command is described once, as data. The description feeds dispatch, admission, `COMMAND`,
//! ACL categories, key lookup and the reference page:
//!
//! ```text
//! command("get", 2, get, "Reads a string.").flags(&[ReadOnly, Fast]).keys(&[Keys::at(1, KeyUse::READ)])
//! ```
//!
//! The handlers are in the crates above. This module also has what they share: errors and parsing.

mod error;
mod flags;
mod keys;
pub mod parse;
mod renames;
mod spec;
pub mod syntax;
mod table;
pub mod tips;

pub use crate::err;
pub use error::{CommandError, CommandResult};
pub use flags::{Category, Flag, Flags};
pub use keys::{Begin, Find, KeyFinder, KeyUse, Keys};
pub use renames::Renames;
pub use spec::{Channels, Command, Databases, Family, ReadPort, Spec};
pub use table::{CommandEntry, CommandTable, TableBuilder};
