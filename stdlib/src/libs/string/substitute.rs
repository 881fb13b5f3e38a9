//! `string.gsub`.
//!
//! The kind of replacement is settled once. Each kind is an edit that [`edit_matches`] applies to a
//! [`Draft`] of the result.

use std::ops::Range;

use perilune_vm::value::tag;
use perilune_vm::{Result, Value, Vm};

use super::search::{Search, raise};
use crate::buffer::Buffer;
use crate::libs::ret_pair;
use crate::pattern::{Capture, Piece, Template};

pub fn gsub(vm: &mut Vm) -> Result<usize> {
    let subject = vm.check_string(1)?;
    let source = vm.check_string(2)?;
    let most = vm.opt_integer(4, i64::MAX)?;
    let replacement = match vm.arg(3) {
        text if text.is(tag::STRING | tag::NUMBER) => vm.check_string(3)?.into(),
        other if other.is(tag::TABLE | tag::FUNCTION) => other,
        _ => return Err(vm.type_error(3, "string/function/table")),
    };
    let search = &Search::new(vm, subject, source, true)?;
    let results = search.pattern.result_groups();
    if let Some(text) = replacement.as_string() {
        let template = Template::new(text.bytes(), &search.pattern);
        edit_matches(vm, search, most, |vm, draft, whole| {
            draft.cut(vm, whole, Value::NIL)?;
            for piece in template.clone() {
                match piece.map_err(|error| raise(vm, error))? {
                    Piece::Text(text) => draft.out.push(vm, text)?,
                    Piece::Group(number) => {
                        let group = search.group(vm, number, whole)?;
                        draft.add_group(vm, group)?;
                    }
                }
            }
            Ok(())
        })
    } else if replacement.is(tag::TABLE) {
        edit_matches(vm, search, most, |vm, draft, whole| {
            let group = search.group(vm, results.start, whole)?;
            let key = search.to_value(vm, group)?;
            let value = vm.index(replacement, key)?;
            draft.offer(vm, whole, value)
        })
    } else {
        edit_matches(vm, search, most, |vm, draft, whole| {
            vm.push(replacement);
            let count = search.push_groups(vm, results.clone(), whole)?;
            vm.call(count, 1)?;
            let value = vm.pop();
            draft.offer(vm, whole, value)
        })
    }
}

/// Calls `edit` for up to `most` matches, and returns the result and their count.
#[inline(always)]
fn edit_matches(
    vm: &mut Vm,
    search: &Search,
    most: i64,
    mut edit: impl FnMut(&mut Vm, &mut Draft<'_>, &Range<usize>) -> Result<()>,
) -> Result<usize> {
    let most = if search.pattern.is_anchored() { most.min(1) } else { most };
    let first = if most > 0 { search.next(vm, 0, false)? } else { None };
    let Some(mut whole) = first else { return ret_pair(vm, search.subject, 0) };
    let mut draft = Draft { subject: search.subject.bytes(), out: Buffer::new(vm), done: None };
    let mut count = 0;
    loop {
        edit(vm, &mut draft, &whole)?;
        count += 1;
        let next = if count < most { search.next(vm, whole.end, true)? } else { None };
        let Some(next) = next else { break };
        whole = next;
    }
    let result = match draft.done {
        Some(done) => draft.out.into_string(vm, &draft.subject[done..])?,
        None => search.subject,
    };
    ret_pair(vm, result, count)
}

/// The subject, edited from left to right. Nothing is copied before something changes.
struct Draft<'a> {
    subject: &'a [u8],
    out: Buffer,
    /// The offset in the subject up to which `out` stands for it; none before the first change.
    done: Option<usize>,
}

impl Draft<'_> {
    /// A safe point, through which `kept` stays alive. What is added next takes the place of `range`.
    #[inline(always)]
    fn cut(&mut self, vm: &mut Vm, range: &Range<usize>, kept: Value) -> Result<()> {
        let start = self.done.replace(range.end).unwrap_or(0);
        self.out.push_keeping(vm, &self.subject[start..range.start], kept)
    }

    #[inline(always)]
    fn add_group(&mut self, vm: &mut Vm, group: Capture) -> Result<()> {
        match group {
            Capture::Text(range) => self.out.push(vm, &self.subject[range])?,
            Capture::Position(offset) => _ = self.out.push_value(vm, (offset as i64 + 1).into())?,
        }
        // Empty captures take time, and no memory.
        vm.check_stop()
    }

    /// Puts what a table or a function gave in the place of `range`, unless it is false or nil.
    #[inline(always)]
    fn offer(&mut self, vm: &mut Vm, range: &Range<usize>, value: Value) -> Result<()> {
        if value.is_truthy() {
            self.cut(vm, range, value)?;
            if !self.out.push_value(vm, value)? {
                return Err(vm.error(format!("invalid replacement value (a {})", value.type_of().name())));
            }
        }
        Ok(())
    }
}
