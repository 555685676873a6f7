//! The libraries of `FUNCTION LOAD`, which are stored data, and the functions that they register.

use crate::header::{self, ScriptFlags};
use crate::machine::{CallInputs, ScriptVm};
use crate::register::{Function, Registration};
use durablestore_base::command::{CommandError, CommandResult, err};
use foldhash::{HashMap, HashSet};
use std::collections::BTreeMap;
use std::sync::Arc;

pub struct Library {
    pub name: String,
    pub source: Arc<[u8]>,
    pub functions: Vec<Function>,
}

/// What becomes of the libraries that exist when others are loaded.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum LoadPolicy {
    /// As `Append`, but a name that is taken is refused before any code runs.
    Create,
    Append,
    Replace,
    Flush,
}

#[derive(Default)]
pub struct Libraries {
    machine: Option<ScriptVm>,
    by_name: BTreeMap<String, Library>,
    /// Maps a function's lower-case name to its library and its index in that library.
    functions: HashMap<Vec<u8>, (String, usize)>,
}

impl Libraries {
    pub fn iter(&self) -> impl ExactSizeIterator<Item = &Library> {
        self.by_name.values()
    }

    pub fn function_count(&self) -> usize {
        self.functions.len()
    }

    pub fn memory_usage(&self) -> usize {
        self.machine.as_ref().map_or(0, ScriptVm::memory_usage)
    }

    pub fn flags(&self, function: &[u8]) -> Option<ScriptFlags> {
        let (library, index) = self.functions.get(&function.to_ascii_lowercase())?;
        Some(self.by_name[library].functions[*index].flags)
    }

    /// Finds a function in order to run it.
    pub fn fetch(&mut self, function: &[u8]) -> Option<(&mut ScriptVm, &Function)> {
        let (library, index) = self.functions.get(&function.to_ascii_lowercase())?;
        Some((self.machine.as_mut()?, &self.by_name[library].functions[*index]))
    }

    /// Loads all of the libraries or none, and returns their names. Libraries that were accepted
    /// earlier are loaded without `is_timed`, so that a slow machine can still start.
    pub fn load(
        &mut self,
        sources: &[&[u8]],
        policy: LoadPolicy,
        is_timed: bool,
    ) -> Result<Vec<String>, CommandError> {
        let mut loaded = Vec::new();
        let checked = (sources.iter())
            .try_for_each(|source| {
                self.compile(source, policy, is_timed).map(|library| loaded.push(library))
            })
            .and_then(|()| self.check_names(&loaded, policy));
        if let Err(error) = checked {
            loaded.into_iter().for_each(|library| self.release(library.functions));
            return Err(error);
        }
        let names: Vec<_> = loaded.iter().map(|library| library.name.clone()).collect();
        let displaced = if policy == LoadPolicy::Flush {
            self.by_name.keys().cloned().collect()
        } else {
            names.clone()
        };
        for name in displaced {
            self.delete(&name);
        }
        for library in loaded {
            for (index, function) in library.functions.iter().enumerate() {
                self.functions.insert(function.key(), (library.name.clone(), index));
            }
            self.by_name.insert(library.name.clone(), library);
        }
        Ok(names)
    }

    /// Deletes a library, and returns whether it existed.
    pub fn delete(&mut self, name: &str) -> bool {
        let Some(library) = self.by_name.remove(name) else { return false };
        for function in &library.functions {
            self.functions.remove(&function.key());
        }
        self.release(library.functions);
        true
    }

    fn compile(
        &mut self,
        source: &[u8],
        policy: LoadPolicy,
        is_timed: bool,
    ) -> Result<Library, CommandError> {
        let (name, code) = header::of_library(source)?;
        if policy == LoadPolicy::Create && self.by_name.contains_key(&name) {
            return Err(err!("Library '{name}' already exists"));
        }
        let machine = self.machine.get_or_insert_default();
        let body = machine
            .compile(code, "@user_function")
            .map_err(|error| err!("Error compiling function: {error}"))?;
        let mut registration = Registration::new(is_timed);
        let ran = machine.call(&body, CallInputs::Library, &mut registration, |_, _, _| ());
        machine.release(body);
        let functions = registration.functions;
        if let Err(failure) = ran {
            self.release(functions);
            return Err(err!("Error registering functions: {}", failure.error));
        }
        if functions.is_empty() {
            return Err(err!("No functions registered"));
        }
        Ok(Library { name, source: source.into(), functions })
    }

    fn check_names(&self, loaded: &[Library], policy: LoadPolicy) -> CommandResult {
        let (mut libraries, mut functions) = (HashSet::default(), HashSet::default());
        for Library { name, .. } in loaded {
            if !libraries.insert(name)
                || (policy == LoadPolicy::Append && self.by_name.contains_key(name))
            {
                return Err(err!("Library {name} already exists"));
            }
        }
        let stays = |(library, _): &(String, usize)| {
            policy != LoadPolicy::Flush && !libraries.contains(library)
        };
        for function in loaded.iter().flat_map(|library| &library.functions) {
            if self.functions.get(&function.key()).is_some_and(stays)
                || !functions.insert(function.key())
            {
                return Err(err!("Function {} already exists", function.name));
            }
        }
        Ok(())
    }

    fn release(&mut self, functions: Vec<Function>) {
        if let Some(machine) = &mut self.machine {
            functions.into_iter().for_each(|function| machine.release(function.callback));
        }
    }
}
