//! Keeping an entry's top-level locals for later entries.
//!
//! A local is kept as a *holder*, a function that has it as an upvalue. An entry that declares locals ends by storing
//! holders for them. An entry that mentions a kept local is compiled inside a stand-in for it:
//!
//! ```text
//! local y = x + 1     becomes     local __kept, x = ...; return function(...) local y = x + 1
//!                                 ;__kept.y = {function() return y end, false}; end
//! ```
//!
//! The stand-in is then joined to the holder's upvalue. So all entries, and the functions that they have made, share one
//! variable, and a new `local x` hides the old one as it would in a file.

use super::tokens::{self, Kind, Token};
use perilune::{Function, Result, State, Table, Value, Variadic};
use std::collections::BTreeSet;

/// For each name, its holder and whether it is constant. This is the state's application data.
#[derive(Clone)]
pub struct Locals(Table);

struct Kept {
    holder: Function,
    is_constant: bool,
}

/// What an entry does outside all its blocks.
#[derive(Default)]
struct TopLevel<'a> {
    /// The locals that it declares, each with whether it is `<const>` or `<close>`.
    declared: Vec<(&'a str, bool)>,
    /// The offset of its `return`, which no statement may follow.
    return_at: Option<usize>,
}

impl Locals {
    /// Those of a state.
    pub fn of(lua: &mut State) -> Result<Self> {
        if let Some(locals) = lua.app_data::<Self>() {
            return Ok(locals.clone());
        }
        let locals = Self(lua.create_table()?);
        lua.set_app_data(locals.clone());
        Ok(locals)
    }

    fn find(&self, lua: &mut State, name: &str) -> Result<Option<Kept>> {
        let Some(pair) = self.0.raw_get::<Option<Table>>(lua, name)? else { return Ok(None) };
        Ok(Some(Kept { holder: pair.raw_get(lua, 1)?, is_constant: pair.raw_get(lua, 2)? }))
    }

    pub fn names(&self, lua: &mut State) -> Result<Vec<String>> {
        self.0.pairs::<String, Value>(lua).map(|entry| Ok(entry?.0)).collect()
    }

    /// None if there is no such local.
    pub fn value(&self, lua: &mut State, name: &str) -> Result<Option<Value>> {
        self.find(lua, name)?.map(|kept| kept.holder.call(lua, ())).transpose()
    }

    pub fn forget(&self, lua: &mut State, name: &str) -> Result<()> {
        self.0.raw_set(lua, name, Value::Nil)
    }

    /// Compiles an entry that is known to be a whole chunk. None if it has nothing to do with locals that are kept.
    pub fn compile(&self, lua: &mut State, entry: &str, chunk_name: &str) -> Result<Option<Function>> {
        let tokens: Vec<_> = tokens::tokens(entry)
            .filter(|token| !matches!(token.kind, Kind::Space | Kind::Comment))
            .collect();
        let top_level = TopLevel::of(&tokens);
        // Every global mentions `_ENV`. A function can have only so many variables, so the others are left out.
        let names = tokens.iter().filter(|token| token.kind == Kind::Name).map(|token| token.text);
        let mut mentioned = Vec::new();
        for name in names.chain(["_ENV"]).collect::<BTreeSet<_>>() {
            if let Some(kept) = self.find(lua, name)? {
                mentioned.push((name, kept));
            }
        }
        if mentioned.is_empty() && top_level.declared.is_empty() {
            return Ok(None);
        }
        let values = mentioned
            .iter()
            .map(|(_, kept)| kept.holder.call(lua, ()))
            .collect::<Result<Variadic<Value>>>()?;
        let source = wrapped(entry, &top_level, &mentioned);
        let function: Function = lua.load(source).set_name(chunk_name).call((&self.0, values))?;
        for (name, kept) in mentioned.iter().filter(|(_, kept)| !kept.is_constant) {
            function.share_upvalue(lua, name, &kept.holder)?;
        }
        Ok(Some(function))
    }
}

/// The chunk that gives an entry's function. The entry's lines keep their numbers.
fn wrapped(entry: &str, top_level: &TopLevel, mentioned: &[(&str, Kept)]) -> String {
    // The table's variable must not hide any that the entry mentions.
    let mut table = String::from("__kept");
    while entry.contains(&table) {
        table.push('_');
    }
    let stand_in =
        |(name, kept): &(&str, Kept)| format!(", {name}{}", if kept.is_constant { " <const>" } else { "" });
    let stand_ins: String = mentioned.iter().map(stand_in).collect();
    let store = |(name, is_constant): &(&str, bool)| {
        format!("{table}.{name} = {{function() return {name} end, {is_constant}}};")
    };
    let stores: String = top_level.declared.iter().map(store).collect();
    let body = match top_level.return_at {
        Some(offset) => format!("{};{stores}{}\n", &entry[..offset], &entry[offset..]),
        None => format!("{entry}\n;{stores}"),
    };
    format!("local {table}{stand_ins} = ...; return function(...) {body} end")
}

impl<'a> TopLevel<'a> {
    fn of(tokens: &[Token<'a>]) -> Self {
        let mut top_level = Self::default();
        let mut depth = 0;
        for (index, token) in tokens.iter().enumerate().filter(|(_, token)| token.kind == Kind::Keyword) {
            match token.text {
                "do" | "function" | "if" | "repeat" => depth += 1,
                "end" | "until" => depth -= 1,
                "local" if depth == 0 => top_level.read_declaration(&tokens[index + 1..]),
                "return" if depth == 0 => top_level.return_at = Some(token.start),
                _ => {}
            }
        }
        top_level
    }

    /// Reads the names that follow a `local`.
    fn read_declaration(&mut self, mut rest: &[Token<'a>]) {
        skip(&mut rest, "function", 1);
        // In Lua 5.5 an attribute before the list holds for all of it.
        let are_all_constant = skip(&mut rest, "<", 3);
        while let Some(name) = rest.split_off_first() {
            let is_constant = skip(&mut rest, "<", 3);
            self.declared.push((name.text, is_constant || are_all_constant));
            if !skip(&mut rest, ",", 1) {
                break;
            }
        }
    }
}

/// Skips `count` tokens, if the first of them is `text`.
fn skip(tokens: &mut &[Token], text: &str, count: usize) -> bool {
    tokens.first().is_some_and(|first| first.text == text) && tokens.split_off(..count).is_some()
}
