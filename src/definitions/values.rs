//! Writing what scripts can reach: globals, modules, and the members of userdata.

use super::text::{annotation_key, comment, field_of, identifier, is_identifier};
use super::types::{Direction, Types, field_annotation};
use crate::typing::{Class, Shape, Signature, TypeList};
use crate::{Function, LuaString, LuaType, Result, State, Table, Value};
use std::collections::{BTreeMap, HashMap};

/// A table that lies deeper than this is declared without its fields.
const MAX_DEPTH: usize = 16;

/// The metamethods that the server knows as operators, and whether each has a second operand.
const OPERATORS: [(&str, bool); 16] = [
    ("add", true),
    ("sub", true),
    ("mul", true),
    ("div", true),
    ("mod", true),
    ("pow", true),
    ("idiv", true),
    ("band", true),
    ("bor", true),
    ("bxor", true),
    ("shl", true),
    ("shr", true),
    ("concat", true),
    ("unm", false),
    ("bnot", false),
    ("len", false),
];

pub(super) struct Files {
    pub globals: String,
    pub modules: BTreeMap<String, String>,
}

struct Writer<'a> {
    types: Types<'a>,
    /// The file so far.
    out: String,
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
        let name = |key: LuaString| key.to_str(lua).ok().map(String::from);
        fields.extend(if let Value::String(key) = key { name(key) } else { None }.map(|name| (name, value)));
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
                let metatable = table.metatable(self.types.lua)?;
                if let Some(call) =
                    metatable.map(|table| self.metamethod(&table, "call")).transpose()?.flatten()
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

    fn type_of(&mut self, value: &Value) -> Result<String> {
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

    fn signature(&mut self, function: &Function) -> Result<Signature> {
        Ok(self.types.lua.signature_of(function)?.unwrap_or_else(any_signature))
    }

    fn metamethod(&mut self, metatable: &Table, event: &str) -> Result<Option<Signature>> {
        match metatable.raw_get(self.types.lua, format!("__{event}"))? {
            Value::Function(function) => self.signature(&function).map(Some),
            _ => Ok(None),
        }
    }

    /// Declares a function, without its first `skipped` parameters. Only a method's path has a colon.
    fn function(&mut self, prefix: &str, path: &str, signature: &Signature, skipped: usize) -> Result<()> {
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
    fn overload(&mut self, call: &Signature) -> Result<String> {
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

    fn first_result(&mut self, signature: &Signature) -> Result<String> {
        let first = signature.results.fixed.first().or(signature.results.rest.as_ref());
        self.types.text(first.unwrap_or(&LuaType::NIL), Direction::Produced)
    }

    fn parameter(&mut self, signature: &Signature, index: usize) -> Result<String> {
        self.types.text(signature.parameters.fixed.get(index).unwrap_or(&LuaType::ANY), Direction::Accepted)
    }

    fn class(&mut self, name: &str, class: &Class) -> Result<()> {
        self.out += &format!("do\n{}---@class {name}\n", comment(&class.text));
        let methods = self.class_fields(class)?;
        self.operators(&class.metatable)?;
        self.out += &format!("local {name} = {{}}\n\n");
        for (member, signature) in methods {
            let takes_any_userdata =
                matches!(signature.parameters.fixed.first(), Some(LuaType(Shape::Basic("userdata"))));
            if is_identifier(&member) && (takes_any_userdata || self.parameter(&signature, 0)? == name) {
                self.function("", &format!("{name}:{member}"), &signature, 1)?;
            } else {
                self.function("", &field_of(Some(name), &member), &signature, 0)?;
            }
        }
        self.out.pop();
        self.out += "end\n";
        Ok(())
    }

    /// Declares the fields, and gives the other members.
    fn class_fields(&mut self, class: &Class) -> Result<Vec<(String, Signature)>> {
        let mut methods = Vec::new();
        // The type and the description of each.
        let mut declared = BTreeMap::new();
        for (table, is_setter) in [(&class.writable, true), (&class.readable, false)] {
            for (name, value) in fields(self.types.lua, table)? {
                let Value::Function(function) = &value else {
                    declared.insert(name, (self.type_of(&value)?, String::new()));
                    continue;
                };
                let signature = self.signature(function)?;
                if !perilune_vm::members::is_accessor(function.0.get(self.types.lua)?) {
                    methods.push((name, signature));
                    continue;
                }
                let text =
                    if is_setter { self.parameter(&signature, 0)? } else { self.first_result(&signature)? };
                let (known, description) =
                    declared.entry(name).or_insert_with(|| (text.clone(), String::new()));
                if *known != text {
                    *known = format!("{known}|{text}");
                }
                if !signature.description.text.is_empty() {
                    *description = signature.description.text;
                }
            }
        }
        for (name, (text, description)) in declared {
            self.out.extend(annotation_key(&name).map(|key| field_annotation(&key, &text, &description)));
        }
        Ok(methods)
    }

    fn operators(&mut self, metatable: &Table) -> Result<()> {
        // A type's own `__index` is the second upvalue of the directory that has taken its place.
        let index: Value = metatable.raw_get(self.types.lua, "__index")?;
        if let Some(directory) = index.to_raw(self.types.lua)?.as_native()
            && let Value::Function(fallback) = self.types.lua.convert(directory.upvalue(1))?
        {
            let fallback = self.signature(&fallback)?;
            let key = format!("[{}]", self.parameter(&fallback, 1)?);
            let annotation =
                field_annotation(&key, &self.first_result(&fallback)?, &fallback.description.text);
            self.out += &annotation;
        }
        for (event, is_binary) in OPERATORS {
            let Some(signature) = self.metamethod(metatable, event)? else { continue };
            let operand =
                if is_binary { format!("({})", self.parameter(&signature, 1)?) } else { String::new() };
            let result = self.first_result(&signature)?;
            self.out += &format!("---@operator {event}{operand}: {result}\n");
        }
        if let Some(call) = self.metamethod(metatable, "call")? {
            let overload = self.overload(&call)?;
            self.out += &overload;
        }
        Ok(())
    }
}
