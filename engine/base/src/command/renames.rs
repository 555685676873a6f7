//! The `rename-command` setting. A command gets its original name back before it runs, so the log
//! never depends on the setting.

use super::table::unknown_command;
use super::{CommandError, CommandTable};
use crate::resp::{Args, OwnedArgs};
use foldhash::HashMap;

/// Maps a lower-case name to the command that it now calls, or to `None` if the name is disabled.
#[derive(Default)]
pub struct Renames(HashMap<Vec<u8>, Option<&'static str>>);

impl Renames {
    pub fn new(table: &CommandTable, settings: &[(String, String)]) -> Result<Self, String> {
        let mut renames = Self::default();
        for (old, new) in settings {
            let command = renames
                .resolve(table, old)
                .ok_or_else(|| format!("rename-command: there is no command '{old}'"))?;
            renames.0.insert(old.to_ascii_lowercase().into(), None);
            if renames.resolve(table, new).is_some() {
                return Err(format!("rename-command: the new name of '{old}' is taken"));
            }
            if !new.is_empty() {
                renames.0.insert(new.to_ascii_lowercase().into(), Some(command));
            }
        }
        Ok(renames)
    }

    /// If the command was called by a new name, returns the arguments with the original name
    /// restored.
    #[inline]
    pub fn undo(&self, args: &Args) -> Result<Option<OwnedArgs>, CommandError> {
        if self.0.is_empty() {
            return Ok(None);
        }
        let restore = |name: &Option<&str>| {
            Some([name.as_ref()?.as_bytes()].into_iter().chain(args.from(1)).collect())
        };
        self.0
            .get(&args.at(0).to_ascii_lowercase())
            .map(|name| restore(name).ok_or_else(|| unknown_command(args)))
            .transpose()
    }

    fn resolve(&self, table: &CommandTable, name: &str) -> Option<&'static str> {
        let own = || {
            table.top_level().map(|command| command.name).find(|own| own.eq_ignore_ascii_case(name))
        };
        self.0.get(name.to_ascii_lowercase().as_bytes()).copied().unwrap_or_else(own)
    }
}
