//! `find`, `match` and `gmatch`, and the search that `gsub` shares with them.

use std::ops::Range;
use std::rc::Rc;

use perilune_vm::{Result, Str, Throw, Value, Vm};

use super::start_offset;
use crate::libs::ret_pair;
use crate::pattern::{self, Capture, NotKept, Pattern, PatternError};
use crate::state::{Scratch, scratch};

/// The steps that the matcher's work between two polls counts for.
const STEPS_PER_POLL: i64 = 1000;

/// A pattern applied to a subject, which the caller keeps alive.
pub struct Search {
    scratch: Rc<Scratch>,
    pub pattern: Rc<Pattern>,
    pub subject: Str,
}

#[cold]
pub fn raise(vm: &mut Vm, error: PatternError) -> Throw {
    match error {
        PatternError::Memory => Throw::Memory,
        _ => vm.check_stop().err().unwrap_or_else(|| vm.error(error.to_string())),
    }
}

/// Counts the matcher's work since it last asked, and tells whether it must give up.
#[inline(always)]
pub fn poll(vm: &mut Vm) -> bool {
    vm.count_steps(STEPS_PER_POLL);
    vm.stopped().is_some()
}

/// A safe point: compiles a pattern for which the cache had no room.
#[cold]
fn compile(vm: &mut Vm, scratch: &Scratch, source: Str, may_anchor: bool) -> Result<Rc<Pattern>> {
    vm.retrying(|vm| match scratch.patterns.borrow_mut().get(vm, source, may_anchor) {
        Ok(pattern) => Ok(pattern.clone()),
        Err(NotKept::Memory) => Err(Throw::Memory),
        Err(NotKept::TooLong) => {
            let mut pattern = Pattern::default();
            pattern
                .compile_counted(&mut vm.heap, source.bytes(), may_anchor)
                .map_err(|error| raise(vm, error))?;
            Ok(Rc::new(pattern))
        }
    })
}

impl Search {
    /// A safe point.
    #[inline(always)]
    pub fn new(vm: &mut Vm, subject: Str, source: Str, may_anchor: bool) -> Result<Self> {
        let scratch = scratch(vm);
        let kept = scratch.patterns.borrow_mut().get(vm, source, may_anchor).ok().cloned();
        let pattern = match kept {
            Some(pattern) => pattern,
            None => compile(vm, &scratch, source, may_anchor)?,
        };
        Ok(Self { pattern, scratch, subject })
    }

    /// The next match from offset `from`. Its captures last until Lua code runs.
    #[inline(always)]
    pub fn next(&self, vm: &mut Vm, from: usize, follows_match: bool) -> Result<Option<Range<usize>>> {
        let mut matcher = self.scratch.matcher.borrow_mut();
        let found =
            matcher.find_next(&self.pattern, self.subject.bytes(), from, follows_match, &mut || poll(vm));
        found.map_err(|error| raise(vm, error))
    }

    /// A group of the last match, which was `whole`.
    #[inline(always)]
    pub fn group(&self, vm: &mut Vm, number: usize, whole: &Range<usize>) -> Result<Capture> {
        let Some(index) = number.checked_sub(1) else { return Ok(Capture::Text(whole.clone())) };
        self.scratch.matcher.borrow().capture(&self.pattern, index).map_err(|error| raise(vm, error))
    }

    /// A safe point: a group as Lua sees it.
    #[inline(always)]
    pub fn to_value(&self, vm: &mut Vm, group: Capture) -> Result<Value> {
        Ok(match group {
            Capture::Text(range) => vm.retrying(|vm| vm.substring(self.subject, range.clone()))?.into(),
            Capture::Position(offset) => (offset as i64 + 1).into(),
        })
    }

    /// A safe point: pushes some groups of the last match, and gives their count.
    #[inline(always)]
    pub fn push_groups(&self, vm: &mut Vm, numbers: Range<usize>, whole: &Range<usize>) -> Result<usize> {
        let count = numbers.len();
        if count > 8 {
            vm.reserve(count, "too many captures")?;
        }
        for number in numbers {
            let group = self.group(vm, number, whole)?;
            let value = self.to_value(vm, group)?;
            vm.push(value);
        }
        Ok(count)
    }
}

/// The subject, the pattern and the offset to start from.
#[inline(always)]
fn arguments(vm: &mut Vm) -> Result<(Str, Str, usize)> {
    let subject = vm.check_string(1)?;
    let source = vm.check_string(2)?;
    Ok((subject, source, start_offset(vm.opt_integer(3, 1)?, subject.len())))
}

/// The positions of the first and the last byte where `needle` first occurs from offset `from` on.
#[inline(always)]
pub fn find_plainly(subject: Str, needle: Str, from: usize) -> Option<[i64; 2]> {
    let start = from + pattern::find_plain(subject.bytes().get(from..)?, needle.bytes())?;
    Some([start as i64 + 1, (start + needle.len()) as i64])
}

pub fn find(vm: &mut Vm) -> Result<usize> {
    let (subject, source, from) = arguments(vm)?;
    if vm.arg(4).is_truthy() || pattern::is_plain(source.bytes()) {
        return match find_plainly(subject, source, from) {
            Some([first, last]) => ret_pair(vm, first, last),
            None => vm.ret(Value::NIL),
        };
    }
    let search = Search::new(vm, subject, source, true)?;
    let Some(whole) = search.next(vm, from, false)? else { return vm.ret(Value::NIL) };
    ret_pair(vm, whole.start as i64 + 1, whole.end as i64)?;
    Ok(2 + search.push_groups(vm, search.pattern.capture_groups(), &whole)?)
}

pub fn first_match(vm: &mut Vm) -> Result<usize> {
    let (subject, source, from) = arguments(vm)?;
    let search = Search::new(vm, subject, source, true)?;
    match search.next(vm, from, false)? {
        Some(whole) => search.push_groups(vm, search.pattern.result_groups(), &whole),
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
    let search = Search::new(vm, subject, source, false)?;
    let progress = iterator.data.get();
    let Some(whole) = search.next(vm, progress / 2, progress % 2 == 1)? else { return Ok(0) };
    iterator.data.set(whole.end * 2 + 1);
    search.push_groups(vm, search.pattern.result_groups(), &whole)
}
