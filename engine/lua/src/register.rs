//! The host of a library's body, which can do little but call `redis.register_function`.

use crate::api::{fail, push_error};
use crate::header::{ScriptFlags, identifier};
use crate::lua::{Handle, Lua, NativeResult, ScriptHost, Service, Slot, Value};
use durablestore_base::command::parse::keyword;
use foldhash::HashSet;
use std::time::{Duration, Instant};

const LOAD_TIMEOUT: Duration = Duration::from_millis(500);

/// A function that a library has registered.
pub struct Function {
    pub name: String,
    pub description: Option<Vec<u8>>,
    pub flags: ScriptFlags,
    pub callback: Handle,
}

impl Function {
    /// The name in lower case, by which `FCALL` finds the function.
    pub(crate) fn key(&self) -> Vec<u8> {
        self.name.to_ascii_lowercase().into()
    }
}

pub struct Registration {
    pub functions: Vec<Function>,
    names: HashSet<String>,
    deadline: Option<Instant>,
}

/// The arguments of `redis.register_function`. The callback is left on top of the stack.
#[derive(Default)]
struct Declaration {
    name: Vec<u8>,
    description: Option<Vec<u8>>,
    flags: ScriptFlags,
}

type Problem = &'static str;

impl Registration {
    pub fn new(is_timed: bool) -> Self {
        let deadline = is_timed.then(|| Instant::now() + LOAD_TIMEOUT);
        Self { functions: Vec::new(), names: HashSet::default(), deadline }
    }

    fn register(&mut self, lua: &mut Lua) -> Result<(), Problem> {
        let Declaration { name, description, flags } = match lua.top() {
            1 => read_named(lua)?,
            2 => read_positional(lua)?,
            _ => return Err("wrong number of arguments to redis.register_function"),
        };
        let name = identifier(&name)?;
        if !self.names.insert(name.clone()) {
            return Err("Function already exists in the library");
        }
        self.functions.push(Function { name, description, flags, callback: lua.keep() });
        Ok(())
    }
}

impl ScriptHost for Registration {
    fn serve(&mut self, lua: &mut Lua, service: Service) -> NativeResult {
        let served = match service {
            Service::RegisterFunction => self.register(lua),
            _ => Err("only redis.register_function can be called while a library is loading"),
        };
        served.map(|()| 0).map_err(|problem| fail(lua, problem))
    }

    fn poll(&mut self, lua: &mut Lua) -> bool {
        let is_late = self.deadline.is_some_and(|deadline| Instant::now() > deadline);
        if is_late {
            push_error(lua, "ERR FUNCTION LOAD timeout");
        }
        !is_late
    }
}

fn read_positional(lua: &Lua) -> Result<Declaration, Problem> {
    let name = lua.text(1).ok_or("first argument to redis.register_function must be a string")?;
    if lua.value(2) != Value::Function {
        return Err("second argument to redis.register_function must be a function");
    }
    Ok(Declaration { name: name.into(), ..Declaration::default() })
}

fn read_named(lua: &mut Lua) -> Result<Declaration, Problem> {
    if lua.value(1) != Value::Table {
        return Err(
            "calling redis.register_function with a single argument is only applicable to Lua table (representing named arguments).",
        );
    }
    let (mut name, mut declaration, callback) = (None, Declaration::default(), lua.push_nil());
    lua.for_each(1, |lua, key, value| {
        let key = lua
            .text(key)
            .ok_or("named argument key given to redis.register_function is not a string")?;
        let text = |problem: Problem| lua.text(value).map(<[u8]>::to_vec).ok_or(problem);
        match &*keyword(key) {
            "function_name" => {
                name = Some(text(
                    "function_name argument given to redis.register_function must be a string",
                )?);
            }
            "description" => {
                declaration.description = Some(text(
                    "description argument given to redis.register_function must be a string",
                )?);
            }
            "callback" if lua.value(value) == Value::Function => {
                lua.push_copy(value);
                lua.replace(callback);
            }
            "callback" => {
                return Err(
                    "callback argument given to redis.register_function must be a function",
                );
            }
            "flags" => declaration.flags = read_flags(lua, value)?,
            _ => return Err("unknown argument given to redis.register_function"),
        }
        Ok(())
    })?;
    declaration.name = name.ok_or("redis.register_function must get a function name argument")?;
    if lua.value(callback).is_nil() {
        return Err("redis.register_function must get a callback argument");
    }
    Ok(declaration)
}

fn read_flags(lua: &mut Lua, list: Slot) -> Result<ScriptFlags, Problem> {
    if lua.value(list) != Value::Table {
        return Err(
            "flags argument to redis.register_function must be a table representing function flags",
        );
    }
    let mut flags = ScriptFlags::empty();
    for position in 1.. {
        let item = lua.push_item(list, position);
        if lua.value(item).is_nil() {
            break;
        }
        let flag = lua.text(item).and_then(|name| ScriptFlags::named(keyword(name).bytes()));
        flags |= flag.ok_or("unknown flag given")?;
        lua.pop();
    }
    Ok(flags)
}
