//! The frameless forms of the `string` library.

use perilune_vm::frameless::{Arguments, Frameless, Results};
use perilune_vm::{Str, Value, Vm, frameless};

use super::search::find_plainly;
use super::{BYTES_PER_STEP, offsets, start_offset};
use crate::pattern::{self, Capture};
use crate::state::scratch;

pub const BYTE: Frameless = frameless!(Nothing, |_, arguments, results| {
    let text = arguments.string(1)?.bytes();
    let first = arguments.integer_or(2, 1)?;
    let bytes = &text[offsets(first, arguments.integer_or(3, first)?, text.len())];
    bytes.iter().try_for_each(|&byte| results.push(i64::from(byte)))
});

pub const CHAR: Frameless = frameless!(Nothing, |vm, arguments, results| {
    let mut bytes = [0; 16];
    let bytes = bytes.get_mut(..arguments.count())?;
    for (n, byte) in (1..).zip(bytes.iter_mut()) {
        *byte = arguments.integer(n)?.try_into().ok()?;
    }
    results.push(vm.new_uninterned(bytes).ok()?)
});

pub const REP: Frameless = frameless!(Nothing, |vm, arguments, results| {
    let text = arguments.string(1).filter(|_| arguments.get(3).is_nil())?.bytes();
    let count = usize::try_from(arguments.integer(2)?).unwrap_or(0);
    let length = text.len().checked_mul(count).filter(|&length| length < BYTES_PER_STEP)?;
    let string = vm.build_string(length, |out| match *text {
        [] => {}
        [byte] => out.fill(byte),
        _ => out.chunks_exact_mut(text.len()).for_each(|copy| copy.copy_from_slice(text)),
    });
    results.push(string.ok()?)
});

pub const FIND: Frameless = frameless!(Nothing, |vm, arguments, results| {
    let (subject, source, from) = search_arguments(arguments)?;
    if !arguments.get(4).is_truthy() && !pattern::is_plain(source.bytes()) {
        return search::<true>(vm, (subject, source, from), results);
    }
    match find_plainly(subject, source, from) {
        Some([first, last]) => results.push(first).and(results.push(last)),
        None => results.push(Value::NIL),
    }
});

pub const MATCH: Frameless =
    frameless!(Nothing, |vm, arguments, results| search::<false>(vm, search_arguments(arguments)?, results));

/// The subject, the pattern and the offset to start from.
#[inline(always)]
fn search_arguments(arguments: Arguments<'_>) -> Option<(Str, Str, usize)> {
    let subject = arguments.string(1)?;
    Some((subject, arguments.string(2)?, start_offset(arguments.integer_or(3, 1)?, subject.len())))
}

/// Gives the groups of the first match, after its positions if they are wanted.
#[inline(always)]
fn search<const WITH_POSITIONS: bool>(
    vm: &mut Vm,
    (subject, source, from): (Str, Str, usize),
    results: &mut Results,
) -> Option<()> {
    let scratch = scratch(vm);
    let mut patterns = scratch.patterns.borrow_mut();
    let pattern = patterns.get(vm, source, true).ok()?;
    let mut matcher = scratch.matcher.borrow_mut();
    let found = matcher.find(pattern, subject.bytes(), from, &mut || super::search::poll(vm)).ok()?;
    let Some(whole) = found else { return results.push(Value::NIL) };
    if WITH_POSITIONS {
        results.push(whole.start as i64 + 1)?;
        results.push(whole.end as i64)?;
    } else if pattern.capture_count() == 0 {
        return results.push(vm.substring(subject, whole).ok()?);
    }
    (0..pattern.capture_count()).try_for_each(|index| match matcher.capture(pattern, index).ok()? {
        Capture::Text(range) => results.push(vm.substring(subject, range).ok()?),
        Capture::Position(offset) => results.push(offset as i64 + 1),
    })
}
