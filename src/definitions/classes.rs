//! Writing the class of a userdata type: its fields, operators and methods.

use super::text::{annotation_key, comment, field_of, is_identifier};
use super::types::{Direction, field_annotation};
use super::values::{Writer, fields};
use crate::typing::{Class, Shape, Signature};
use crate::{LuaType, Result, Table, Value};
use std::collections::BTreeMap;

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

impl Writer<'_> {
    fn first_result(&mut self, signature: &Signature) -> Result<String> {
        let first = signature.results.fixed.first().or(signature.results.rest.as_ref());
        self.types.text(first.unwrap_or(&LuaType::NIL), Direction::Produced)
    }

    fn parameter(&mut self, signature: &Signature, index: usize) -> Result<String> {
        self.types.text(signature.parameters.fixed.get(index).unwrap_or(&LuaType::ANY), Direction::Accepted)
    }

    pub fn class(&mut self, name: &str, class: &Class) -> Result<()> {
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
            if let Some(key) = annotation_key(&name) {
                self.out += &field_annotation(&key, &text, &description);
            }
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
