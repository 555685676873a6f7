//! Writers that check every reply: a failed, lost or repeated write stops the test.

use crate::harness::{Client, Server, wait_until};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicI64, Ordering::SeqCst};
use std::thread::JoinHandle;

/// Four writers, each with its own counter. They send single commands, pipelines, transactions and scripts.
pub struct Load {
    counts: Arc<[AtomicI64; 4]>,
    is_over: Arc<AtomicBool>,
    writers: Vec<JoinHandle<()>>,
}

impl Load {
    pub fn on(server: &Server) -> Self {
        let mut load =
            Self { counts: Arc::default(), is_over: Arc::default(), writers: Vec::new() };
        let script = "return redis.call('INCR', KEYS[1])";
        let sha = server.client().call_with(&["SCRIPT", "LOAD", script]).text();
        for index in 0..4 {
            let (counts, is_over) = (load.counts.clone(), load.is_over.clone());
            let (mut client, sha) = (server.client(), sha.clone());
            load.writers.push(std::thread::spawn(move || {
                while !is_over.load(SeqCst) {
                    for reply in write(&mut client, index, &sha) {
                        assert_eq!(reply, counts[index].fetch_add(1, SeqCst) + 1, "writer {index}");
                    }
                    std::thread::sleep(std::time::Duration::from_millis(1));
                }
            }));
        }
        load.wait_for_more();
        load
    }

    pub fn wait_for_more(&self) {
        let before = self.counts();
        wait_until("every writer has gone on", || {
            assert!(!self.writers.iter().any(JoinHandle::is_finished), "a writer has failed");
            self.counts().iter().zip(before).all(|(count, before)| *count > before + 10)
        });
    }

    /// Stops, and checks that this server has each acknowledged write once.
    #[track_caller]
    pub fn finish(mut self, server: &Server) {
        self.wait_for_more();
        self.is_over.store(true, SeqCst);
        self.writers.drain(..).for_each(|writer| writer.join().expect("a writer has failed"));
        let stored = [0, 1, 2, 3].map(|index| server.client().call(&format!("GET load{index}")));
        assert_eq!(stored.map(|reply| reply.integer()), self.counts());
    }

    fn counts(&self) -> [i64; 4] {
        self.counts.each_ref().map(|count| count.load(SeqCst))
    }
}

impl Drop for Load {
    fn drop(&mut self) {
        self.is_over.store(true, SeqCst);
    }
}

fn write(client: &mut Client, index: usize, sha: &str) -> Vec<i64> {
    let incr = format!("INCR load{index}");
    let replies = match index {
        0 => vec![client.call(&incr)],
        1 => client.pipeline(vec![incr; 20]),
        2 => {
            client.expect(&format!("MULTI => OK\n{incr} => QUEUED\n{incr} => QUEUED"));
            client.call("EXEC").items().to_vec()
        }
        _ => vec![client.call(&format!("EVALSHA {sha} 1 load{index}"))],
    };
    replies.iter().map(|reply| reply.integer()).collect()
}
