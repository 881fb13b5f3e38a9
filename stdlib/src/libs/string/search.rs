//! `find`, `match`, `gmatch` and `gsub`.

use std::ops::Range;
use std::rc::Rc;

use perilune_vm::value::tag;
use perilune_vm::{Result, Str, Throw, Value, Vm};

use super::{start_offset, substring};
use crate::buffer::Buffer;
use crate::libs::ret_pair;
use crate::pattern::{self, Capture, Pattern, PatternError};
use crate::state::{Scratch, scratch};

/// The steps that the matcher's work between two polls counts for.
const STEPS_PER_POLL: i64 = 1000;

/// A pattern applied to a subject, which the caller keeps alive.
struct Search {
    scratch: Rc<Scratch>,
    pattern: Rc<Pattern>,
    subject: Str,
}

#[cold]
fn raise(vm: &mut Vm, error: PatternError) -> Throw {
    match error {
        PatternError::Memory => Throw::Memory,
        _ => vm.check_stop().err().unwrap_or_else(|| vm.error(error.to_string())),
    }
}

/// A safe point.
#[cold]
fn compile(vm: &mut Vm, scratch: &Scratch, source: Str, hash: u32, may_anchor: bool) -> Result<Rc<Pattern>> {
    vm.retrying(|vm| {
        let compiled = scratch.patterns.borrow_mut().compile(&mut vm.heap, source.bytes(), hash, may_anchor);
        compiled.map_err(|error| raise(vm, error))
    })
}

impl Search {
    /// A safe point.
    #[inline(always)]
    fn new(vm: &mut Vm, subject: Str, source: Str, may_anchor: bool) -> Result<Self> {
        let hash = if source.is_short() { source.hash.get() } else { long_hash(source.bytes()) };
        let scratch = scratch(vm);
        let found = scratch.patterns.borrow().find(source.bytes(), hash, may_anchor);
        let pattern = match found {
            Some(pattern) => pattern,
            None => compile(vm, &scratch, source, hash, may_anchor)?,
        };
        Ok(Self { pattern, scratch, subject })
    }

    /// The next match from offset `from`. Its captures last until Lua code runs.
    #[inline(always)]
    fn next(&self, vm: &mut Vm, from: usize, follows_match: bool) -> Result<Option<Range<usize>>> {
        let mut stop = || {
            vm.count_steps(STEPS_PER_POLL);
            vm.stopped().is_some()
        };
        let mut matcher = self.scratch.matcher.borrow_mut();
        let found = matcher.find_next(&self.pattern, self.subject.bytes(), from, follows_match, &mut stop);
        found.map_err(|error| raise(vm, error))
    }

    /// A pattern without captures has the `whole` match as its first.
    #[inline(always)]
    fn capture(&self, vm: &mut Vm, index: usize, whole: &Range<usize>) -> Result<Capture> {
        match self.pattern.capture_count() {
            count if index < count => self.scratch.matcher.borrow().capture(&self.pattern, index),
            _ if index == 0 => Ok(Capture::Text(whole.clone())),
            _ => Err(PatternError::CaptureIndex(index as u8 + 1)),
        }
        .map_err(|error| raise(vm, error))
    }

    #[inline(always)]
    fn capture_value(&self, vm: &mut Vm, index: usize, whole: &Range<usize>) -> Result<Value> {
        Ok(match self.capture(vm, index, whole)? {
            Capture::Text(range) => substring(vm, self.subject, range)?.into(),
            Capture::Position(offset) => (offset as i64 + 1).into(),
        })
    }

    fn push_captures(&self, vm: &mut Vm, whole: &Range<usize>) -> Result<usize> {
        let count = self.pattern.capture_count().max(1);
        if count > 8 {
            vm.reserve(count, "too many captures")?;
        }
        for index in 0..count {
            let value = self.capture_value(vm, index, whole)?;
            vm.push(value);
        }
        Ok(count)
    }
}

/// Only spreads long patterns over the cache, which compares their bytes.
#[cold]
fn long_hash(source: &[u8]) -> u32 {
    let samples = source.iter().step_by(source.len() / 8);
    samples.fold(source.len() as u32, |hash, &byte| hash.wrapping_mul(31) ^ u32::from(byte))
}

/// The subject, the pattern and the offset to start from.
#[inline(always)]
fn arguments(vm: &mut Vm) -> Result<(Str, Str, usize)> {
    let (subject, source) = (vm.check_string(1)?, vm.check_string(2)?);
    Ok((subject, source, start_offset(vm.opt_integer(3, 1)?, subject.len())))
}

pub fn find(vm: &mut Vm) -> Result<usize> {
    let (subject, source, from) = arguments(vm)?;
    if vm.arg(4).is_truthy() || pattern::is_plain(source.bytes()) {
        return match subject.bytes().get(from..).and_then(|text| pattern::find_plain(text, source.bytes())) {
            Some(offset) => ret_pair(vm, (from + offset + 1) as i64, (from + offset + source.len()) as i64),
            None => vm.ret(Value::NIL),
        };
    }
    let search = Search::new(vm, subject, source, true)?;
    let Some(whole) = search.next(vm, from, false)? else { return vm.ret(Value::NIL) };
    ret_pair(vm, whole.start as i64 + 1, whole.end as i64)?;
    Ok(2 + if search.pattern.capture_count() > 0 { search.push_captures(vm, &whole)? } else { 0 })
}

pub fn first_match(vm: &mut Vm) -> Result<usize> {
    let (subject, source, from) = arguments(vm)?;
    let search = Search::new(vm, subject, source, true)?;
    match search.next(vm, from, false)? {
        Some(whole) => search.push_captures(vm, &whole),
        None => vm.ret(Value::NIL),
    }
}

/// The iterator's data word is twice its offset, plus one if a match ended there.
pub fn gmatch(vm: &mut Vm) -> Result<usize> {
    let (subject, source, from) = arguments(vm)?;
    let iterator =
        vm.new_native(gmatch_step, from.min(subject.len() + 1) * 2, &[subject.into(), source.into()])?;
    vm.ret(iterator)
}

fn gmatch_step(vm: &mut Vm) -> Result<usize> {
    let iterator = vm.current_native();
    let (Some(subject), Some(source)) = (iterator.upvalue(0).as_string(), iterator.upvalue(1).as_string())
    else {
        return Ok(0);
    };
    let (search, progress) = (Search::new(vm, subject, source, false)?, iterator.data.get());
    let Some(whole) = search.next(vm, progress / 2, progress % 2 == 1)? else { return Ok(0) };
    iterator.data.set(whole.end * 2 + 1);
    search.push_captures(vm, &whole)
}

pub fn gsub(vm: &mut Vm) -> Result<usize> {
    let (subject, source) = (vm.check_string(1)?, vm.check_string(2)?);
    let most = vm.opt_integer(4, i64::MAX)?;
    let replacement = match vm.arg(3) {
        text if text.is(tag::STRING | tag::NUMBER) => vm.check_string(3)?.into(),
        other if other.is(tag::TABLE | tag::FUNCTION) => other,
        _ => return Err(vm.type_error(3, "string/function/table")),
    };
    let search = Search::new(vm, subject, source, true)?;
    let most = if search.pattern.is_anchored() { most.min(1) } else { most };
    let Some(mut whole) = (if most > 0 { search.next(vm, 0, false)? } else { None }) else {
        return ret_pair(vm, subject, 0);
    };
    // `out` stands for the subject up to `copied`; a match that stays as it is adds nothing.
    let (mut out, mut copied, mut count) = (Buffer::new(vm), None, 0);
    loop {
        let value = match replacement.as_string() {
            Some(_) => replacement,
            None => look_up(vm, &search, replacement, &whole)?,
        };
        if value.is_truthy() {
            let skipped = &subject.bytes()[copied.replace(whole.end).unwrap_or(0)..whole.start];
            out.push_keeping(vm, skipped, value)?;
            if let Some(template) = replacement.as_string() {
                expand(vm, &search, template.bytes(), &whole, &mut out)?;
            } else if !out.push_value(vm, value)? {
                return Err(vm.error(format!("invalid replacement value (a {})", value.type_of().name())));
            }
        }
        count += 1;
        match if count < most { search.next(vm, whole.end, true)? } else { None } {
            Some(next) => whole = next,
            None => break,
        }
    }
    let Some(copied) = copied else { return ret_pair(vm, subject, count) };
    let result = out.into_string(vm, &subject.bytes()[copied..])?;
    ret_pair(vm, result, count)
}

/// What a table or function gives for a match.
#[inline]
fn look_up(vm: &mut Vm, search: &Search, replacement: Value, whole: &Range<usize>) -> Result<Value> {
    if replacement.is(tag::TABLE) {
        let key = search.capture_value(vm, 0, whole)?;
        return vm.index(replacement, key);
    }
    vm.push(replacement);
    let count = search.push_captures(vm, whole)?;
    vm.call(count, 1)?;
    Ok(vm.pop())
}

#[inline]
fn expand(
    vm: &mut Vm,
    search: &Search,
    mut template: &[u8],
    whole: &Range<usize>,
    out: &mut Buffer,
) -> Result<()> {
    let text = search.subject.bytes();
    while let Some(at) = pattern::find_byte(b'%', template) {
        out.push(vm, &template[..at])?;
        match template.get(at + 1) {
            Some(b'%') => out.push(vm, b"%")?,
            Some(b'0') => out.push(vm, &text[whole.clone()])?,
            Some(digit @ b'1'..=b'9') => match search.capture(vm, usize::from(digit - b'1'), whole)? {
                Capture::Text(range) => out.push(vm, &text[range])?,
                Capture::Position(offset) => _ = out.push_value(vm, (offset as i64 + 1).into())?,
            },
            _ => return Err(vm.error("invalid use of '%' in replacement string")),
        }
        template = &template[at + 2..];
        // Empty captures take time, and no memory.
        vm.check_stop()?;
    }
    out.push(vm, template)
}
