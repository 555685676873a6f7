//! A library for `LD_PRELOAD` that adds 2 ms to each `fdatasync`, to stand in for a network volume.
#![cfg(target_os = "linux")]
#![allow(unsafe_code)]

use std::ffi::c_int;
use std::time::Duration;

// SAFETY: it has the signature of libc's, and replacing that is its purpose.
#[unsafe(no_mangle)]
extern "C" fn fdatasync(file: c_int) -> c_int {
    std::thread::sleep(Duration::from_millis(2));
    // SAFETY: the call takes no pointer.
    unsafe { libc::syscall(libc::SYS_fdatasync, file) as c_int }
}
