//! A sandboxed interpreter, and the calling of one function in it.

use crate::lua::{Handle, Interpreter, Lua, NativeResult, ScriptHost, Slot, Value};
use crate::{readonly, sandbox, to_reply};
use durablestore_base::command::{CommandError, err};
use durablestore_base::resp::Args;

/// The garbage collector runs once in this many calls, even if a script has stopped it.
const CALLS_PER_COLLECTION: u32 = 50;

pub struct ScriptVm {
    interpreter: Interpreter,
    globals: Handle,
    /// The globals while a library is being loaded.
    library_globals: Handle,
    error_handler: Handle,
    calls: u32,
}

/// How a function gets its keys and its other arguments.
pub enum CallInputs<'a> {
    /// As `KEYS` and `ARGV`.
    Globals([Args<'a>; 2]),
    Parameters([Args<'a>; 2]),
    /// The function is the body of a library. It gets no keys, no arguments and only the library
    /// globals.
    Library,
}

pub struct ScriptFailure {
    pub error: CommandError,
    /// The chunk and the line, as `@user_script:1`.
    pub position: Option<String>,
}

impl Default for ScriptVm {
    fn default() -> Self {
        let mut interpreter = Interpreter::new();
        let lua = interpreter.lua();
        sandbox::install(lua);
        let globals = lua.keep();
        sandbox::push_library_globals(lua);
        let library_globals = lua.keep();
        lua.push_native(note_position);
        let error_handler = lua.keep();
        Self { interpreter, globals, library_globals, error_handler, calls: 0 }
    }
}

impl ScriptVm {
    pub fn memory_usage(&self) -> usize {
        self.interpreter.memory_usage()
    }

    pub fn compile(&mut self, code: &[u8], chunk_name: &str) -> Result<Handle, String> {
        let lua = self.interpreter.lua();
        let compiled = lua.compile(code, chunk_name.as_bytes()).map(|()| lua.keep());
        self.count_call(false);
        compiled
    }

    pub fn release(&mut self, function: Handle) {
        self.interpreter.lua().release(function);
    }

    /// Calls a function, and gives `finish` the host and the slot of its first result.
    pub fn call<H: ScriptHost, T>(
        &mut self,
        function: &Handle,
        inputs: CallInputs,
        host: &mut H,
        finish: impl FnOnce(&mut H, &mut Lua, Slot) -> T,
    ) -> Result<T, ScriptFailure> {
        let lua = self.interpreter.lua();
        let globals = lua.push_kept(&self.globals);
        let handler = lua.push_kept(&self.error_handler);
        let function = lua.push_kept(function);
        match &inputs {
            CallInputs::Globals(lists) => {
                for (name, list) in ["KEYS", "ARGV"].into_iter().zip(lists) {
                    push_list(lua, list);
                    lua.set_field(globals, name);
                }
            }
            CallInputs::Parameters(lists) => lists.iter().for_each(|list| push_list(lua, list)),
            CallInputs::Library => switch_globals(lua, &self.library_globals),
        }
        let succeeded = self.interpreter.with_host(host, |lua| lua.call(function, Some(handler)));
        let lua = self.interpreter.lua();
        lua.truncate(lua.top().min(function));
        let result =
            if succeeded { Ok(finish(host, lua, function)) } else { Err(failure(lua, function)) };
        if matches!(inputs, CallInputs::Library) {
            switch_globals(lua, &self.globals);
        }
        lua.truncate(0);
        self.count_call(!succeeded);
        result
    }

    /// Runs the garbage collector periodically, and after every failure: a failed call may have run
    /// out of memory, and must not leave the next call without any.
    fn count_call(&mut self, failed: bool) {
        self.calls = self.calls.wrapping_add(1);
        if failed || self.calls.is_multiple_of(CALLS_PER_COLLECTION) {
            self.interpreter.collect_garbage();
        }
    }
}

fn push_list(lua: &mut Lua, list: &Args) {
    let table = lua.push_table(list.len());
    for (index, item) in list.clone().enumerate() {
        lua.push_bytes(item);
        lua.set_item(table, index + 1);
    }
}

fn switch_globals(lua: &mut Lua, contents: &Handle) {
    let proxy = lua.push_globals();
    lua.push_kept(contents);
    readonly::set_contents(lua, proxy);
    lua.pop();
}

/// Runs where an error is raised, and gives `{error = ..., position = ...}`.
fn note_position(lua: &mut Lua) -> NativeResult {
    let report = lua.wrap("error");
    if let Some((chunk, line)) = lua.position() {
        lua.push_bytes(format!("{chunk}:{line}"));
        lua.set_field(report, "position");
    }
    Ok(1)
}

fn failure(lua: &mut Lua, report: Slot) -> ScriptFailure {
    // Lua calls no handler when it runs out of memory.
    let (raised, position) = match lua.value(report) {
        Value::Table => (lua.push_field(report, "error"), lua.text_field(report, "position")),
        _ => (report, None),
    };
    let error = match lua.value(raised) {
        Value::Table => to_reply::error_in(lua, raised).unwrap_or_else(|| err!("unknown error")),
        Value::Boolean(value) => err!("{value}"),
        other => err!(
            "{}",
            String::from_utf8_lossy(lua.text(raised).unwrap_or(other.type_name().as_bytes()))
        ),
    };
    ScriptFailure {
        error,
        position: position.map(|text| String::from_utf8_lossy(&text).into_owned()),
    }
}
