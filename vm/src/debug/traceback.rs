//! Tracebacks, and the names by which they show functions.

use super::frames::{name_of_call, short_source_of};
use crate::object::thread::{FrameView, flag};
use crate::{MessageParts, Table, Thread, Value, Vm};

/// A traceback shows this many of its first levels, and this many of its last.
const FIRST_LEVELS: usize = 10;
const LAST_LEVELS: usize = 11;

/// A name as a traceback shows it.
fn cut(name: &[u8]) -> &[u8] {
    const MAX_SHOWN: usize = 16 << 10;
    &name[..name.len().min(MAX_SHOWN)]
}

impl Vm {
    /// "module.field" for a function that a loaded module holds; a global has no prefix.
    pub fn global_name(&mut self, function: Value) -> Option<Vec<u8>> {
        let loaded = self.get_named(self.registry, "_LOADED").ok()?.as_table()?;
        // Scripts can fill the table: one module under many names must not be searched for each.
        let mut searched = rustc_hash::FxHashSet::with_capacity_and_hasher(16, Default::default());
        for (module_name, module) in self.named_entries(loaded) {
            if self.signals.is_stopped() {
                break;
            } else if module.raw_equals(function) {
                return Some([module_name].to_message());
            }
            if let Some(module) = module.as_table()
                && searched.try_reserve(1).is_ok()
                && searched.insert(module)
                && let Some((name, _)) =
                    self.named_entries(module).find(|(_, value)| value.raw_equals(function))
            {
                let is_global = module_name == b"_G";
                return Some(if is_global {
                    [name].to_message()
                } else {
                    [module_name, b".", name].to_message()
                });
            }
        }
        None
    }

    /// The entries of a table whose keys are strings.
    fn named_entries(&self, table: Table) -> impl Iterator<Item = (&[u8], Value)> {
        self.entries(table).filter_map(|(key, value)| Some((key.as_string()?.bytes(), value)))
    }

    /// "stack traceback:" and a line for each frame of `thread` from `level` down.
    pub fn traceback(&mut self, thread: Thread, level: usize) -> Vec<u8> {
        let count = self.calls_from(thread, level).count();
        let is_long = count > FIRST_LEVELS + LAST_LEVELS + 1;
        let skipped = if is_long { FIRST_LEVELS..count - LAST_LEVELS } else { 0..0 };
        let calls = self.calls_from(thread, level).enumerate();
        let shown: Vec<_> = calls.filter(|(position, _)| !skipped.contains(position)).collect();
        let mut text = b"stack traceback:".to_vec();
        for (position, (frame, caller)) in shown {
            if position == skipped.end && !skipped.is_empty() {
                text.extend(format!("\n\t...\t(skipping {} levels)", skipped.len() - 1).bytes());
            }
            self.describe_frame(&frame, &caller, &mut text);
        }
        text
    }

    fn describe_frame(&mut self, frame: &FrameView, caller: &FrameView, text: &mut Vec<u8>) {
        let proto = frame.place.map(|(proto, _)| proto);
        let source = short_source_of(proto);
        let line = frame.line().map_or(String::new(), |line| format!("{line}:"));
        let defined = proto.map(|proto| proto.source.line_defined);
        let name = name_of_call(caller, frame);
        let is_named = self.dialect.runtime.prefers_callers_names && (name.is_some() || defined == Some(0));
        // A closure that has not been allocated is in no module.
        let global_name =
            frame.function.filter(|_| !is_named).and_then(|function| self.global_name(function));
        let description = match (global_name, name, defined) {
            (Some(name), ..) => [b"function '", cut(&name), b"'"].concat(),
            (_, Some(name), _) => [name.kind.as_bytes(), b" '", cut(&name.name), b"'"].concat(),
            (.., Some(0)) => b"main chunk".to_vec(),
            (.., Some(line)) => [b"function <", &*source, format!(":{line}>").as_bytes()].concat(),
            _ => b"?".to_vec(),
        };
        text.extend([b"\n\t", &*source, b":", line.as_bytes(), b" in ", &description].concat());
        if frame.has(flag::TAIL) {
            text.extend(b"\n\t(...tail calls...)");
        }
    }
}
