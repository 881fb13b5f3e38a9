//! Writing types and signatures, and keeping track of the named types that they mention.

use super::text::{annotation_key, annotation_literal, comment, identifier};
use crate::typing::{Class, Field, LuaType, Named, Shape, Signature};
use crate::{Result, State, Table};
use std::collections::{BTreeMap, HashMap, HashSet};

/// The names that the server has types of its own for.
const RESERVED: [&str; 15] = [
    "any",
    "boolean",
    "file",
    "fun",
    "function",
    "integer",
    "lightuserdata",
    "nil",
    "number",
    "self",
    "string",
    "table",
    "thread",
    "unknown",
    "userdata",
];

/// No class is of the server's `userdata` type. If classes inherited from that, the server would take any of
/// them for any other.
const ANY_USERDATA: &str = "any";

/// A type may accept more than it produces, such as a table without a field that has a default.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Direction {
    Produced,
    Accepted,
}

pub(super) struct Types<'a> {
    pub lua: &'a mut State,
    names: HashSet<String>,
    /// The name of each named type, by its key, and the direction in which it has been declared.
    named: HashMap<&'static str, (String, Direction)>,
    /// The names of classes, by their metatables.
    classes: HashMap<Table, String>,
    /// The classes that have been mentioned and are yet to be declared.
    pub pending: Vec<(String, Class)>,
    /// By name.
    pub declarations: BTreeMap<String, String>,
}

/// One parameter, as it is written.
pub(super) struct Parameter {
    pub name: String,
    /// `?` if it may be left out.
    pub mark: &'static str,
    pub text: String,
}

fn mark_of(value: &LuaType) -> &'static str {
    if value.is_optional() { "?" } else { "" }
}

impl<'a> Types<'a> {
    pub fn new(lua: &'a mut State) -> Self {
        Self {
            lua,
            names: RESERVED.map(String::from).into(),
            named: HashMap::new(),
            classes: HashMap::new(),
            pending: Vec::new(),
            declarations: BTreeMap::new(),
        }
    }

    /// A name for a type, which no other has.
    pub fn new_name(&mut self, wanted: &str) -> String {
        let wanted = identifier(wanted);
        let numbered = (2..).map(|number| format!("{wanted}_{number}"));
        let mut candidates = [wanted.clone()].into_iter().chain(numbered);
        candidates.find(|name| self.names.insert(name.clone())).expect("there is no end to the candidates")
    }

    pub fn text(&mut self, value: &LuaType, direction: Direction) -> Result<String> {
        Ok(match &value.0 {
            Shape::Basic("userdata") => ANY_USERDATA.into(),
            Shape::Basic(name) => (*name).into(),
            Shape::Literal(text) => annotation_literal(text).unwrap_or_else(|| "string".into()),
            Shape::List(element) => match (&element.0, self.text(element, direction)?) {
                (Shape::Union(_), text) => format!("({text})[]"),
                (_, text) => format!("{text}[]"),
            },
            Shape::Map(entry) => format!("table<{}>", self.texts(&**entry, direction)?.join(", ")),
            Shape::Tuple(elements) if elements.is_empty() => "table".into(),
            Shape::Tuple(elements) => format!("[{}]", self.texts(elements, direction)?.join(", ")),
            Shape::Union(choices) => {
                let mut choices = self.texts(choices, direction)?;
                let mut seen = HashSet::new();
                choices.retain(|choice| seen.insert(choice.clone()));
                if choices.is_empty() || seen.contains("any") { "any".into() } else { choices.join("|") }
            }
            Shape::Record(fields) => {
                let fields = self.fields(fields, direction)?;
                let fields: Vec<_> = fields.iter().map(|(key, value, _)| format!("{key}: {value}")).collect();
                if fields.is_empty() { "table".into() } else { format!("{{ {} }}", fields.join(", ")) }
            }
            Shape::Named(named) => self.name_of(named, direction)?,
            Shape::UserData(metatable) => {
                let metatable = metatable(self.lua)?;
                self.class_name(metatable)
            }
        })
    }

    pub fn texts(&mut self, values: &[LuaType], direction: Direction) -> Result<Vec<String>> {
        values.iter().map(|value| self.text(value, direction)).collect()
    }

    /// The key, the type and the description of each field that an annotation can name.
    fn fields<'f>(
        &mut self,
        fields: &'f [Field],
        direction: Direction,
    ) -> Result<Vec<(String, String, &'f str)>> {
        let mut written = Vec::new();
        for Field { name, value, text } in fields {
            if let Some(key) = annotation_key(name) {
                // A key in brackets takes no mark, and then the type says as much.
                let mark = if key == *name { mark_of(value) } else { "" };
                written.push((key + mark, self.text(value, direction)?, text.as_str()));
            }
        }
        Ok(written)
    }

    /// A type that is met in both directions is declared as it is accepted, so that no right script is refused.
    fn name_of(&mut self, named: &Named, direction: Direction) -> Result<String> {
        let name = match self.named.get(named.key) {
            Some((name, declared)) if *declared >= direction => return Ok(name.clone()),
            Some((name, _)) => name.clone(),
            None => self.new_name(&named.name),
        };
        self.named.insert(named.key, (name.clone(), direction));
        let mut declaration = comment(&named.text);
        match (named.define)() {
            LuaType(Shape::Record(fields)) => {
                declaration += &format!("---@class {name}\n");
                for (key, value, text) in self.fields(&fields, direction)? {
                    declaration += &field_annotation(&key, &value, text);
                }
            }
            other => declaration += &format!("---@alias {name} {}\n", self.text(&other, direction)?),
        }
        self.declarations.insert(name.clone(), declaration);
        Ok(name)
    }

    /// The type of the userdata that have this metatable.
    pub fn class_name(&mut self, metatable: Option<Table>) -> String {
        if let Some(name) = metatable.as_ref().and_then(|metatable| self.classes.get(metatable)) {
            return name.clone();
        }
        let is_own = |class: &&Class| Some(&class.metatable) == metatable.as_ref();
        let Some(class) = self.lua.record().classes.iter().find(is_own).cloned() else {
            return ANY_USERDATA.into();
        };
        let name = self.new_name(&class.name);
        self.classes.insert(class.metatable.clone(), name.clone());
        self.pending.push((name.clone(), class));
        name
    }

    /// The parameters after the first `skipped`, which are those that a description names.
    pub fn parameters(&mut self, signature: &Signature, skipped: usize) -> Result<Vec<Parameter>> {
        let fixed = signature.parameters.fixed.get(skipped..).unwrap_or_default();
        let rest = &signature.parameters.rest;
        let given = &signature.description.parameters;
        let mut taken = HashSet::from([String::from("self")]);
        let mut parameters = Vec::new();
        for (index, value) in fixed.iter().enumerate() {
            let mut name =
                given.get(index).map_or_else(|| format!("arg{}", index + 1), |name| identifier(name));
            while !taken.insert(name.clone()) {
                name.push('_');
            }
            parameters.push(Parameter {
                name,
                mark: mark_of(value),
                text: self.text(value, Direction::Accepted)?,
            });
        }
        if let Some(rest) = rest {
            parameters.push(Parameter {
                name: "...".into(),
                mark: "",
                text: self.text(rest, Direction::Accepted)?,
            });
        }
        Ok(parameters)
    }
}

pub(super) fn field_annotation(key: &str, value: &str, text: &str) -> String {
    // Without the scope, a field could not be named after one.
    format!("{}---@field public {key} {value}\n", comment(text))
}
