//! Writing what scripts can reach: globals and modules, with their functions and tables.

use super::text::{comment, field_of, identifier};
use super::types::{Direction, Types};
use crate::typing::{Signature, TypeList};
use crate::{Function, LuaType, Result, State, Table, Value};
use std::collections::{BTreeMap, HashMap};

/// A table that lies deeper than this is declared without its fields.
const MAX_DEPTH: usize = 16;

pub(super) struct Files {
    pub globals: String,
    pub modules: BTreeMap<String, String>,
}

pub(super) struct Writer<'a> {
    pub types: Types<'a>,
    /// The file so far.
    pub out: String,
    /// The path at which each table in this file has been declared.
    tables: HashMap<Table, String>,
}

/// That of a function of which nothing is known.
pub(super) fn any_signature() -> Signature {
    let any = TypeList { fixed: Vec::new(), rest: Some(LuaType::ANY) };
    Signature { parameters: any.clone(), results: any, ..Signature::default() }
}

/// The entries whose keys are text, in their order. No Lua code runs.
pub(super) fn fields(lua: &mut State, table: &Table) -> Result<BTreeMap<String, Value>> {
    let mut fields = BTreeMap::new();
    table.for_each(lua, |lua, key: Value, value| {
        if let Value::String(key) = key
            && let Ok(name) = key.to_str(lua)
        {
            fields.insert(name.into(), value);
        }
        Ok(())
    })?;
    Ok(fields)
}

pub(super) fn write(lua: &mut State) -> Result<Files> {
    let globals = lua.globals()?;
    let loaded = lua.registry_table(perilune_stdlib::LOADED)?;
    let mut writer = Writer { types: Types::new(lua), out: "---@meta\n\n".into(), tables: HashMap::new() };
    writer.tables.insert(globals.clone(), "_G".into());
    writer.fields_of(None, &globals, 0)?;
    let mut text = std::mem::take(&mut writer.out);

    let mut modules = BTreeMap::new();
    for (name, module) in fields(writer.types.lua, &loaded)? {
        if !writer.is_standard(&name) {
            modules.insert(name.clone(), writer.module(&name, &module)?);
        }
    }

    while let Some((name, class)) = writer.types.pending.pop() {
        writer.class(&name, &class)?;
        writer.types.declarations.insert(name, std::mem::take(&mut writer.out));
    }
    for declaration in writer.types.declarations.values() {
        text += declaration;
        text.push('\n');
    }
    text.pop();
    Ok(Files { globals: text, modules })
}

impl Writer<'_> {
    fn is_standard(&mut self, path: &str) -> bool {
        self.types.lua.record().standard.contains(path)
    }

    fn module(&mut self, name: &str, module: &Value) -> Result<String> {
        // Without a name here, the server goes by that of the file.
        let is_plain =
            name.split(['.', '-']).all(|part| identifier(part).trim_matches('_') == part.trim_matches('_'));
        self.out = if is_plain { format!("---@meta {name}\n\n") } else { "---@meta\n\n".into() };
        self.tables.clear();
        self.value("local ", "module", module, 0)?;
        Ok(std::mem::take(&mut self.out) + "return module\n")
    }

    fn fields_of(&mut self, path: Option<&str>, table: &Table, depth: usize) -> Result<()> {
        for (name, value) in fields(self.types.lua, table)? {
            let path = field_of(path, &name);
            let is_standard = self.is_standard(&path);
            match &value {
                // The host may have added to a library, or replaced one of its functions.
                Value::Table(library) if is_standard && depth == 0 && !self.tables.contains_key(library) => {
                    self.tables.insert(library.clone(), path.clone());
                    self.fields_of(Some(&path), library, 1)?;
                }
                Value::Function(function) if self.types.lua.signature_of(function)?.is_some() => {
                    self.value("", &path, &value, depth)?;
                }
                _ if is_standard => {}
                _ => self.value("", &path, &value, depth)?,
            }
        }
        Ok(())
    }

    /// Declares `path`, after a `prefix` that may make it a local.
    fn value(&mut self, prefix: &str, path: &str, value: &Value, depth: usize) -> Result<()> {
        match value {
            Value::Function(function) => {
                let signature = self.signature(function)?;
                self.function(prefix, path, &signature, 0)
            }
            Value::Table(table) if self.tables.contains_key(table) => {
                self.out += &format!("{prefix}{path} = {}\n\n", self.tables[table]);
                Ok(())
            }
            Value::Table(table) if depth < MAX_DEPTH && table.raw_len(self.types.lua)? == 0 => {
                self.tables.insert(table.clone(), path.into());
                if let Some(metatable) = table.metatable(self.types.lua)?
                    && let Some(call) = self.metamethod(&metatable, "call")?
                {
                    let name = self.types.new_name(&format!("{path}_class"));
                    let overload = self.overload(&call)?;
                    self.out += &format!("---@class {name}\n{overload}");
                }
                self.out += &format!("{prefix}{path} = {{}}\n\n");
                self.fields_of(Some(path), table, depth + 1)
            }
            _ => {
                let text = self.type_of(value)?;
                self.out += &format!("---@type {text}\n{prefix}{path} = nil\n\n");
                Ok(())
            }
        }
    }

    pub fn type_of(&mut self, value: &Value) -> Result<String> {
        Ok(match value {
            Value::Integer(_) => "integer".into(),
            Value::LightUserData(_) => "lightuserdata".into(),
            Value::UserData(_) => {
                let metatable = self.types.lua.metatable_of(value)?;
                self.types.class_name(metatable)
            }
            _ => value.type_name().into(),
        })
    }

    pub fn signature(&mut self, function: &Function) -> Result<Signature> {
        Ok(self.types.lua.signature_of(function)?.unwrap_or_else(any_signature))
    }

    pub fn metamethod(&mut self, metatable: &Table, event: &str) -> Result<Option<Signature>> {
        match metatable.raw_get(self.types.lua, format!("__{event}"))? {
            Value::Function(function) => self.signature(&function).map(Some),
            _ => Ok(None),
        }
    }

    /// Declares a function, without its first `skipped` parameters. Only a method's path has a colon.
    pub fn function(
        &mut self,
        prefix: &str,
        path: &str,
        signature: &Signature,
        skipped: usize,
    ) -> Result<()> {
        let parameters = self.types.parameters(signature, skipped)?;
        self.out += &comment(&signature.description.text);
        for parameter in &parameters {
            self.out += &format!("---@param {}{} {}\n", parameter.name, parameter.mark, parameter.text);
        }
        for result in self.types.texts(&signature.results.fixed, Direction::Produced)? {
            self.out += &format!("---@return {result}\n");
        }
        if let Some(rest) = &signature.results.rest {
            let rest = self.types.text(rest, Direction::Produced)?;
            self.out += &format!("---@return {rest} ...\n");
        }
        let names: Vec<_> = parameters.iter().map(|parameter| parameter.name.as_str()).collect();
        let names = names.join(", ");
        self.out += &match path.contains('[') {
            true => format!("{prefix}{path} = function({names}) end\n\n"),
            false => format!("{prefix}function {path}({names}) end\n\n"),
        };
        Ok(())
    }

    /// The annotation for a value that has this `__call`.
    pub fn overload(&mut self, call: &Signature) -> Result<String> {
        let parameters = self.types.parameters(call, 1)?;
        let parameters: Vec<_> =
            parameters.iter().map(|p| format!("{}{}: {}", p.name, p.mark, p.text)).collect();
        let results = self.types.texts(&call.results.fixed, Direction::Produced)?;
        let results = match (results.is_empty(), &call.results.rest) {
            (false, _) => format!(": {}", results.join(", ")),
            (true, Some(_)) => ": any".into(),
            (true, None) => String::new(),
        };
        Ok(format!("---@overload fun({}){results}\n", parameters.join(", ")))
    }
}
