//! Tracebacks, and the names by which they show functions.

use super::frames::levels_from;
use super::{current_line, function_of_frame, name_of_frame, short_source};
use crate::object::thread::flag;
use crate::{MessageParts, Table, Thread, Value, Vm};

/// A traceback shows this many of its first levels, and this many of its last.
const TRACEBACK_ENDS: (usize, usize) = (10, 11);

/// A name as a traceback shows it.
fn cut(name: &[u8]) -> &[u8] {
    const MAX_SHOWN: usize = 16 << 10;
    &name[..name.len().min(MAX_SHOWN)]
}

impl Vm {
    /// "module.field" for a function that a loaded module holds; a global has no prefix.
    pub fn global_name(&mut self, function: Value) -> Option<Vec<u8>> {
        let loaded = self.get_field(self.registry, "_LOADED").ok()?.as_table()?;
        let vm = &*self;
        let fields = move |table: Table| {
            let entries =
                std::iter::successors(vm.next(table, Value::NIL).ok().flatten(), move |(key, _)| {
                    vm.next(table, *key).ok().flatten()
                });
            entries.filter_map(|(key, value)| Some((key.as_string()?.bytes(), value)))
        };
        // Scripts can fill the table: one module under many names must not be searched for each.
        let mut searched = rustc_hash::FxHashSet::default();
        fields(loaded).take_while(|_| !vm.signals.is_stopped()).find_map(|(module_name, module)| {
            if module.raw_equals(function) {
                return Some([module_name].to_message());
            }
            let module = module
                .as_table()
                .filter(|&module| searched.try_reserve(1).is_ok() && searched.insert(module))?;
            let (name, _) = fields(module).find(|(_, value)| value.raw_equals(function))?;
            Some(if module_name == b"_G" {
                [name].to_message()
            } else {
                [module_name, b".", name].to_message()
            })
        })
    }

    /// "stack traceback:" and a line for each frame of `thread` from `level` down.
    pub fn traceback(&mut self, thread: Thread, level: usize) -> Vec<u8> {
        let mut text = b"stack traceback:".to_vec();
        let top = self.frame_at_level(thread, level).unwrap_or(0);
        let count = levels_from(thread, top).count();
        let (first, last) = TRACEBACK_ENDS;
        let skipped = if count > first + last + 1 { last + 1..count + 1 - first } else { 0..0 };
        for (depth, index) in (1..=count).rev().zip(levels_from(thread, top)) {
            if !skipped.contains(&depth) {
                self.describe_frame(thread, index, &mut text);
            } else if depth == skipped.start {
                text.extend(format!("\n\t...\t(skipping {} levels)", skipped.len() - 1).bytes());
            }
        }
        text
    }

    fn describe_frame(&mut self, thread: Thread, index: usize, text: &mut Vec<u8>) {
        let function = function_of_frame(thread, index);
        let source = short_source(function);
        let line = current_line(thread, index).map_or(String::new(), |line| format!("{line}:"));
        let defined = function.as_closure().map(|closure| closure.proto.source.line_defined);
        let description = match (self.global_name(function), name_of_frame(thread, index), defined) {
            (Some(name), ..) => [b"function '", cut(&name), b"'"].concat(),
            (_, Some(name), _) => [name.kind.as_bytes(), b" '", cut(&name.name), b"'"].concat(),
            (.., Some(0)) => b"main chunk".to_vec(),
            (.., Some(line)) => [b"function <", &*source, format!(":{line}>").as_bytes()].concat(),
            _ => b"?".to_vec(),
        };
        text.extend([b"\n\t", &*source, b":", line.as_bytes(), b" in ", &description].concat());
        if thread.frames()[index].has(flag::TAIL) {
            text.extend(b"\n\t(...tail calls...)");
        }
    }
}
