//! Runs what a primary has sent, and passes the same bytes on to the log and to other replicas.

use super::Replay;
use crate::state::Store;
use durablestore_base::command::parse::{keyword, shown};
use durablestore_base::command::{CommandEntry, Flag};
use durablestore_base::resp::Args;
use durablestore_base::time::UnixMillis;
use durablestore_storage::aof::{Commands, Parsed};
use durablestore_storage::commit::marks::{
    archived_offset, is_final_marker, is_marker_mark, marked_second, marked_shard_state,
};

/// An instance takes a digest when it reaches this marker in the stream. To any other server the
/// marker is a `PING`.
pub const DIGEST_MARKER: [&str; 2] = ["PING", "durablestore-digest"];
/// About how many bytes are applied in one hold of the lock.
const BATCH_SIZE: usize = 64 * 1024;

pub struct Applier {
    replay: Replay,
    commands: Commands,
}

#[derive(Default)]
pub struct Applied {
    pub bytes: usize,
    /// The rest of the input needs at least this many bytes to hold a whole unit.
    pub needed: Option<usize>,
    pub wants_ack: bool,
    /// Applying stopped just after a [`DIGEST_MARKER`].
    pub wants_digest: bool,
}

pub enum ApplyError {
    Malformed(&'static str),
    /// A command failed. A part of its unit may have run, so the data no longer follows from the
    /// stream.
    Command(String),
}

impl Applier {
    pub fn new(replay: Replay) -> Self {
        Self { replay, commands: Commands::default() }
    }

    /// Applies whole units from the start of `bytes`. The caller must flush the effects.
    pub fn apply(&mut self, store: &mut Store, bytes: &[u8]) -> Result<Applied, ApplyError> {
        store.set_time(UnixMillis::now());
        store.server.shard.iter_mut().for_each(|shard| shard.note_followed());
        let mut applied = Applied::default();
        while applied.bytes < BATCH_SIZE && !applied.wants_digest {
            let start = applied.bytes;
            let blank = bytes[start..].iter().take_while(|byte| **byte == b'\n').count();
            if blank > 0 {
                store.server.stream.copy_notice(&bytes[start..start + blank]);
                applied.bytes += blank;
                continue;
            }
            self.commands.clear();
            applied.bytes = match self.commands.parse_unit(bytes, start) {
                Parsed::Unit(end) => end,
                Parsed::Short(needed) => {
                    return Ok(Applied { needed: Some(needed - start), ..applied });
                }
                Parsed::Malformed(_, reason) => return Err(ApplyError::Malformed(reason)),
            };
            let (mut has_effects, mut mark) = (false, None);
            for (_, args) in self.commands.iter(bytes) {
                match &*keyword(args.at(0)) {
                    "ping" if let Some(second) = marked_second(&args) => {
                        (has_effects, mark) = (true, Some(second));
                    }
                    "ping" if is_final_marker(&args) || is_marker_mark(&args) => has_effects = true,
                    "ping" if let Some(state) = marked_shard_state(&args) => {
                        has_effects = true;
                        store.load_shard_state(state).map_err(ApplyError::Command)?;
                    }
                    // The remaining marks are about the source's own archive and digests.
                    "ping" if store.server.is_in_standby() => {}
                    "ping" if let Some(offset) = archived_offset(&args) => {
                        store.server.persistence.unarchived_mut().set_archived_to(offset);
                    }
                    "ping" => {
                        applied.wants_digest |= args.get(1) == Some(DIGEST_MARKER[1].as_bytes())
                    }
                    "replconf" => applied.wants_ack = true,
                    _ => has_effects |= !run(&mut self.replay, store, args)?.is(Flag::PubSub),
                }
            }
            let unit = &bytes[start..applied.bytes];
            if has_effects {
                store.server.stream.copy_unit(unit, self.replay.db());
            } else {
                store.server.stream.copy_notice(unit);
            }
            mark.inspect(|second| store.server.stream.copied_mark(*second));
            self.replay.end_unit(store);
        }
        Ok(applied)
    }
}

fn run(
    replay: &mut Replay,
    store: &mut Store,
    args: Args,
) -> Result<&'static CommandEntry, ApplyError> {
    replay.run(store, args.clone()).map_err(|error| {
        replay.end_unit(store);
        ApplyError::Command(format!("its command '{}' gives: {error}", shown(args.at(0))))
    })
}
