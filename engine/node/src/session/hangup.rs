//! Asks the kernel whether a client has hung up. Its connection's task learns that only at its next turn.
#![allow(unsafe_code)]

use std::os::fd::RawFd;

/// Whether the other end has closed the socket or stopped sending, whatever is still to be read from it.
pub(super) fn has_hung_up(socket: RawFd) -> bool {
    let mut watched = libc::pollfd { fd: socket, events: libc::POLLRDHUP, revents: 0 };
    // SAFETY: the call is given the one entry that it is told of, and only looks at the descriptor.
    unsafe { libc::poll(&mut watched, 1, 0) > 0 }
}
