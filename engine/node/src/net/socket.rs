//! A client's byte stream, with the requests read from it and the replies on their way to it.

use crate::session::{ConnectionHandle, Output};
use crate::state::{Counter, Store};
use crate::transport::{DetachedConnection, Transport};
use durablestore_base::resp::Requests;
use std::io::{self, IoSlice};
use std::pin::{Pin, pin};
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Context, Poll, ready};
use tokio::io::AsyncReadExt;

/// The most buffers in one vectored write.
const MAX_PARTS: usize = 128;

pub struct Socket<S> {
    pub stream: S,
    pub requests: Requests,
    pub output: Output,
    /// Bytes received and sent since [`Self::report_traffic`] last counted them.
    pub received: u64,
    sent: u64,
    /// TLS may still hold some of what was written.
    pub unflushed: bool,
    pub input_ended: bool,
}

impl<S: Transport> Socket<S> {
    pub fn new(stream: S) -> Self {
        let (requests, output) = Default::default();
        Self {
            stream,
            requests,
            output,
            received: 0,
            sent: 0,
            unflushed: false,
            input_ended: false,
        }
    }

    /// Gives up the stream, for a replica's link or a relay. No reply may still be held.
    pub fn detach(self) -> DetachedConnection {
        DetachedConnection {
            stream: Box::new(self.stream),
            unsent: self.output.copy_released(),
            unread: self.requests.into_unread(),
        }
    }

    /// Ready once any bytes have moved, either way.
    pub fn poll_transfer(
        &mut self,
        task: &mut Context,
        reads: bool,
        sends: bool,
    ) -> Poll<io::Result<()>> {
        if sends && self.poll_send(task)?.is_ready() {
            return Poll::Ready(Ok(()));
        }
        if !reads || self.input_ended {
            return Poll::Pending;
        }
        let read = pin!(self.stream.read_buf(self.requests.receive())).poll(task)?;
        let Poll::Ready(count) = read else {
            self.requests.release_buffer();
            return Poll::Pending;
        };
        self.received += count as u64;
        self.input_ended = count == 0;
        Poll::Ready(Ok(()))
    }

    fn poll_send(&mut self, task: &mut Context) -> Poll<io::Result<()>> {
        let mut stream = Pin::new(&mut self.stream);
        let mut parts = self.output.released().take(MAX_PARTS).map(IoSlice::new);
        let written = match (parts.next(), parts.next()) {
            (None, _) => None,
            (Some(only), None) => Some(stream.as_mut().poll_write(task, &only)),
            (Some(first), Some(second)) => {
                let parts: Vec<_> = [first, second].into_iter().chain(&mut parts).collect();
                Some(stream.as_mut().poll_write_vectored(task, &parts))
            }
        };
        drop(parts);
        let has_bytes = written.is_some();
        if let Some(written) = written {
            let count = ready!(written)?;
            self.output.mark_sent(count);
            self.sent += count as u64;
        } else if !self.unflushed {
            return Poll::Pending;
        }
        self.unflushed = stream.poll_flush(task)?.is_pending();
        if has_bytes || !self.unflushed { Poll::Ready(Ok(())) } else { Poll::Pending }
    }

    pub fn report_traffic(&mut self, store: &mut Store, handle: &ConnectionHandle) {
        // Only this connection writes the totals, so they need no atomic addition.
        for (total, bytes) in handle.traffic.iter().zip([self.received, self.sent]) {
            total.store(total.load(Relaxed) + bytes, Relaxed);
        }
        store.server.stats.add(Counter::InputBytes, std::mem::take(&mut self.received));
        store.server.stats.add(Counter::OutputBytes, std::mem::take(&mut self.sent));
    }
}
