//! Results: in colour, and tables as Lua would write them, cut to a size that a person can read.

use super::colours::{Painter, visible_width};
use perilune::{Result, State, Table, Value};
use perilune_vm::bytecode::compiler::words::is_name;

const WIDTH: usize = 80;
const MAX_DEPTH: usize = 5;
/// The most entries shown of one table.
const MAX_ENTRIES: usize = 100;
/// The most entries shown of all the tables in one result.
const MAX_TOTAL_ENTRIES: usize = 500;
const MAX_STRING: usize = 200;

/// What to print for a result.
pub fn show(lua: &mut State, value: Value, painter: Painter) -> Result<Value> {
    let text = match &value {
        Value::Table(_) => {
            Shower { lua, painter, path: Vec::new(), entries_left: MAX_TOTAL_ENTRIES }.value(&value)?.into()
        }
        _ if painter.is_on => painter.value(&value, lua.tostring(&value)?.as_bytes(lua)?),
        _ => return Ok(value),
    };
    lua.create_string(text).map(Value::String)
}

struct Shower<'a> {
    lua: &'a mut State,
    painter: Painter,
    /// The tables that are being shown, outermost first.
    path: Vec<Table>,
    entries_left: usize,
}

impl Shower<'_> {
    fn value(&mut self, value: &Value) -> Result<String> {
        let text = match value {
            Value::String(string) => quote(string.as_bytes(self.lua)?).into(),
            Value::Table(table) if !self.describes_itself(table)? => return self.table(table),
            _ => self.lua.tostring(value)?.as_bytes(self.lua)?.to_vec(),
        };
        Ok(String::from_utf8_lossy(&self.painter.value(value, &text)).into_owned())
    }

    fn describes_itself(&mut self, table: &Table) -> Result<bool> {
        table.metatable(self.lua)?.map_or(Ok(false), |metatable| metatable.raw_get(self.lua, "__tostring"))
    }

    fn table(&mut self, table: &Table) -> Result<String> {
        if self.path.contains(table) {
            return Ok("<cycle>".into());
        }
        let most = if self.path.len() < MAX_DEPTH { MAX_ENTRIES.min(self.entries_left) } else { 0 };
        let mut entries = table.pairs(self.lua).take(most + 1).collect::<Result<Vec<(Value, Value)>>>()?;
        let is_cut = entries.len() > most;
        entries.truncate(most);
        self.entries_left -= entries.len();
        self.path.push(table.clone());
        let mut items = Vec::new();
        let mut in_sequence = true;
        for ((key, value), position) in entries.iter().zip(1..) {
            in_sequence &= *key == Value::Integer(position);
            let label = if in_sequence { String::new() } else { self.label(key)? };
            items.push(label + &self.value(value)?);
        }
        self.path.pop();
        if is_cut {
            items.push("...".into());
        }
        Ok(arrange(&items, WIDTH.saturating_sub(2 * self.path.len()), in_sequence))
    }

    fn label(&mut self, key: &Value) -> Result<String> {
        match key {
            Value::String(name) if is_name(name.as_bytes(self.lua)?) => {
                Ok(format!("{} = ", name.to_str(self.lua)?))
            }
            _ => Ok(format!("[{}] = ", self.value(key)?)),
        }
    }
}

/// On one line if that fits; otherwise one item to a line, or as many as fit if `fills` is set.
fn arrange(items: &[String], width: usize, fills: bool) -> String {
    let fits = |text: &str| !text.contains('\n') && visible_width(text) + 4 <= width;
    let joined = items.join(", ");
    if fits(&joined) {
        return format!("{{{joined}}}");
    }
    let mut lines: Vec<String> = Vec::new();
    for item in items {
        match lines.last_mut() {
            Some(line) if fills && fits(&format!("{line}, {item}")) => *line = format!("{line}, {item}"),
            _ => lines.push(item.clone()),
        }
    }
    format!("{{\n  {}\n}}", lines.join(",\n").replace('\n', "\n  "))
}

/// A Lua literal, in which no byte can act on the terminal.
fn quote(bytes: &[u8]) -> String {
    let mut text = String::from('"');
    let escape = |bytes: &[u8]| bytes.iter().map(|byte| format!("\\x{byte:02X}")).collect::<String>();
    for chunk in bytes[..bytes.len().min(MAX_STRING)].utf8_chunks() {
        for letter in chunk.valid().chars() {
            match letter {
                '"' | '\\' | '\n' | '\r' | '\t' => text.extend(letter.escape_default()),
                _ if letter.is_control() => text += &escape(letter.to_string().as_bytes()),
                _ => text.push(letter),
            }
        }
        text += &escape(chunk.invalid());
    }
    text + if bytes.len() > MAX_STRING { "\"..." } else { "\"" }
}
