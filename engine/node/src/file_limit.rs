//! The process's limit on open files, which bounds `maxclients`.

use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

/// File descriptors that clients can never take, so that the log can always open its files.
const RESERVED_DESCRIPTORS: u64 = 96;

/// Raises the limit on open files as far as `maxclients` needs. Returns how many clients fit.
pub fn fit_file_limit(maxclients: usize) -> usize {
    let wanted = maxclients as u64 + RESERVED_DESCRIPTORS;
    let Rlimit { current, maximum } = getrlimit(Resource::Nofile);
    let mut limit = current.unwrap_or(u64::MAX);
    let raised = wanted.min(maximum.unwrap_or(u64::MAX));
    if raised > limit
        && setrlimit(Resource::Nofile, Rlimit { current: Some(raised), maximum }).is_ok()
    {
        limit = raised;
    }
    let fitting = limit.min(wanted).saturating_sub(RESERVED_DESCRIPTORS).max(1) as usize;
    if fitting < maxclients {
        tracing::warn!(
            "maxclients is lowered to {fitting}, because only {limit} files may be open (ulimit -n)"
        );
    }
    fitting
}
