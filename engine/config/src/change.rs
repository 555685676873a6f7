//! Whether `CONFIG SET` may change a setting.

/// When a setting can be changed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mutability {
    /// By `CONFIG SET`.
    Live,
    /// By `CONFIG SET`, where `enable-protected-configs` allows it.
    Protected,
    /// Only in the file or by a flag.
    Startup,
}
