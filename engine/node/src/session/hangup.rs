//! Asks the kernel whether a client has hung up. The connection's own task learns that only when it
//! next runs.
#![allow(unsafe_code)]

use std::os::fd::RawFd;

/// Whether the other end has closed the socket or stopped sending, whatever is still to be read from it.
pub(super) fn has_hung_up(socket: RawFd) -> bool {
    let mut watched = libc::pollfd { fd: socket, events: libc::POLLRDHUP, revents: 0 };
    // SAFETY: `poll` gets a pointer to one valid entry and a count of one, and only inspects the
    // descriptor.
    unsafe { libc::poll(&mut watched, 1, 0) > 0 }
}
