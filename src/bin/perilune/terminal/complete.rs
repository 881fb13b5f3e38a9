//! Completing names. Tables are read raw, so pressing Tab calls no function of the user's.

use super::locals::Locals;
use perilune::{Result, State, Table, Value};
use perilune_vm::bytecode::compiler::words::{KEYWORDS, is_name};

/// The longest chain of `__index` tables that is followed.
const MAX_CHAIN: usize = 16;

/// Where the name that `line` ends with starts, and what it could be.
pub fn complete(lua: &mut State, line: &str) -> Result<(usize, Vec<String>)> {
    let before = line.trim_end_matches(|c: char| c.is_ascii_alphanumeric() || "_.:".contains(c));
    let path = line[before.len()..].rsplit("..").next().unwrap_or_default();
    if path.is_empty() && line.trim().is_empty() {
        return Ok((line.len(), vec!["  ".into()]));
    }
    let mut names: Vec<&str> = path.split(['.', ':']).collect();
    let prefix = names.pop().unwrap_or_default();
    let wants_methods = path[..path.len() - prefix.len()].ends_with(':');
    let locals = Locals::of(lua)?;
    let owner = value_at(lua, &locals, &names)?;
    let mut candidates = Vec::new();
    if names.is_empty() {
        candidates.extend(KEYWORDS.iter().copied().map(String::from));
        candidates.extend(locals.names(lua)?);
    }
    for table in sources(lua, &owner)? {
        table.for_each(lua, |lua, key: Value, value: Value| {
            if let Value::String(key) = key
                && is_name(key.as_bytes(lua)?)
                && (!wants_methods || matches!(value, Value::Function(_)))
            {
                candidates.push(key.to_str(lua)?.into());
            }
            Ok(())
        })?;
    }
    candidates
        .retain(|name| name.starts_with(prefix) && (!name.starts_with("__") || prefix.starts_with('_')));
    candidates.sort();
    candidates.dedup();
    Ok((line.len() - prefix.len(), candidates))
}

/// The value of a path such as `a.b.c`, which starts at a kept local or a global. That of no names is the globals.
fn value_at(lua: &mut State, locals: &Locals, names: &[&str]) -> Result<Value> {
    let local = names.first().map(|name| locals.value(lua, name)).transpose()?.flatten();
    let fields = &names[usize::from(local.is_some())..];
    let mut owner = local.unwrap_or(Value::Table(lua.globals()?));
    for name in fields {
        let values = sources(lua, &owner)?.into_iter().map(|table| table.raw_get::<Value>(lua, *name));
        owner = values.flatten().find(|value| !value.is_nil()).unwrap_or_default();
    }
    Ok(owner)
}

/// The tables in which the fields of a value are found.
fn sources(lua: &mut State, value: &Value) -> Result<Vec<Table>> {
    let mut tables = Vec::new();
    let mut value = value.clone();
    for _ in 0..MAX_CHAIN {
        if let Value::Table(table) = &value {
            tables.push(table.clone());
        }
        let Some(metatable) = lua.metatable_of(&value)? else { break };
        value = metatable.raw_get(lua, "__index")?;
    }
    Ok(tables)
}
