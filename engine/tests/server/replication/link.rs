//! A TCP proxy on loopback between a replica and its primary, which a test can cut, stall or corrupt.

use crate::harness::{free_port, wait_until};
use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Condvar, Mutex};
use std::thread::spawn;

pub struct Link {
    /// The port that the replica connects to.
    pub port: u16,
    shared: Arc<(Mutex<LinkState>, Condvar)>,
}

/// The counts are of the bytes that go from the primary to the replica.
#[derive(Default)]
struct LinkState {
    sockets: Vec<TcpStream>,
    is_cut: bool,
    is_dropped: bool,
    passed: usize,
    stall_at: Option<usize>,
    corrupt_at: Option<usize>,
}

impl Link {
    pub fn to(primary_port: u16) -> Self {
        let link = Self { port: free_port(), shared: Arc::default() };
        let listener = TcpListener::bind(("127.0.0.1", link.port)).unwrap();
        let shared = link.shared.clone();
        spawn(move || {
            for replica in listener.incoming().flatten() {
                let mut state = shared.0.lock().unwrap();
                if state.is_dropped {
                    return;
                }
                if !state.is_cut
                    && let Ok(primary) = TcpStream::connect(("127.0.0.1", primary_port))
                {
                    let copies = || [&replica, &primary].map(|it| it.try_clone().unwrap());
                    state.sockets.extend(copies());
                    let ([from, to], shared) = (copies(), shared.clone());
                    spawn(move || forward(from, to, &Default::default()));
                    spawn(move || forward(primary, replica, &shared));
                }
            }
        });
        link
    }

    /// Closes the open connections, and each new one until [`Self::mend`] is called.
    pub fn cut(&self) {
        self.change(|state| {
            state.sockets.drain(..).for_each(|socket| drop(socket.shutdown(Shutdown::Both)));
            (state.is_cut, state.stall_at) = (true, None);
        });
    }

    pub fn mend(&self) {
        self.change(|state| (state.is_cut, state.stall_at) = (false, None));
    }

    /// Passes this many more bytes to the replica, and then holds the rest back.
    pub fn stall_after(&self, bytes: usize) {
        self.change(|state| state.stall_at = Some(state.passed + bytes));
    }

    pub fn wait_until_stalled(&self) {
        wait_until("the link has stalled", || {
            let state = self.shared.0.lock().unwrap();
            state.stall_at == Some(state.passed)
        });
    }

    /// Inverts one byte, after this many more bytes have passed.
    pub fn corrupt_after(&self, bytes: usize) {
        self.change(|state| state.corrupt_at = Some(state.passed + bytes));
    }

    fn change(&self, change: impl FnOnce(&mut LinkState)) {
        change(&mut self.shared.0.lock().unwrap());
        self.shared.1.notify_all();
    }
}

impl Drop for Link {
    fn drop(&mut self) {
        self.cut();
        self.change(|state| state.is_dropped = true);
        drop(TcpStream::connect(("127.0.0.1", self.port)));
    }
}

fn forward(mut from: TcpStream, mut to: TcpStream, (state, changed): &(Mutex<LinkState>, Condvar)) {
    to.set_nodelay(true).ok();
    let mut buffer = [0; 16 << 10];
    'open: while let Ok(len @ 1..) = from.read(&mut buffer) {
        let mut rest = &mut buffer[..len];
        while !rest.is_empty() {
            let is_stalled = |state: &mut LinkState| state.stall_at == Some(state.passed);
            let mut state = changed.wait_while(state.lock().unwrap(), is_stalled).unwrap();
            let len = state.stall_at.map_or(rest.len(), |end| rest.len().min(end - state.passed));
            let (part, later) = rest.split_at_mut(len);
            let spoiled =
                state.corrupt_at.and_then(|at| part.get_mut(at.checked_sub(state.passed)?));
            spoiled.into_iter().for_each(|byte| *byte = !*byte);
            state.passed += len;
            drop(state);
            if to.write_all(part).is_err() {
                break 'open;
            }
            rest = later;
        }
    }
    to.shutdown(Shutdown::Both).ok();
}
