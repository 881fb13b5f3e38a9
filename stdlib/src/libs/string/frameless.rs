//! The frameless forms of the `string` library.

use perilune_vm::frameless::{Arguments, Frameless, Results};
use perilune_vm::{Str, Value, Vm, frameless};

use super::search::find_plainly;
use super::{BYTES_PER_STEP, offsets, start_offset};
use crate::packing::{Encoding, Extent, Field, Layout, Tokens};
use crate::pattern::{self, Capture};
use crate::state::{Scratch, scratch};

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
    let scratch = scratch(vm);
    let is_known =
        || scratch.patterns.borrow().recent(vm, source, true).is_some_and(|pattern| !pattern.is_plain());
    if !arguments.get(4).is_truthy() && (is_known() || !pattern::is_plain(source.bytes())) {
        return search::<true>(vm, &scratch, (subject, source, from), results);
    }
    match find_plainly(subject, source, from) {
        Some([first, last]) => results.push(first).and(results.push(last)),
        None => results.push(Value::NIL),
    }
});

pub const MATCH: Frameless = frameless!(Nothing, |vm, arguments, results| {
    let scratch = scratch(vm);
    search::<false>(vm, &scratch, search_arguments(arguments)?, results)
});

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
    scratch: &Scratch,
    (subject, source, from): (Str, Str, usize),
    results: &mut Results<'_>,
) -> Option<()> {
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
    for index in 0..pattern.capture_count() {
        match matcher.capture(pattern, index).ok()? {
            Capture::Text(range) => results.push(vm.substring(subject, range).ok()?)?,
            Capture::Position(offset) => results.push(offset as i64 + 1)?,
        }
    }
    Some(())
}

/// Calls `visit` for each value of a format that has no padding, with the offset at which it starts. That
/// gives the offset after it. The last is the result.
#[inline(always)]
fn walk_format(
    format: Str,
    mut offset: usize,
    mut visit: impl FnMut(Field, usize) -> Option<usize>,
) -> Option<usize> {
    format.is_short().then_some(())?;
    let mut layout = Layout::default();
    // A size that is larger in some dialect is then a mistake, and is left to the general form.
    for token in (Tokens { rest: format.bytes(), max_size: i32::MAX as usize }) {
        match layout.place(token.ok()?, offset).ok()? {
            Extent::Nothing => {}
            Extent::Field(field) if field.gap == 0 => offset = visit(field, offset)?,
            Extent::Field(_) | Extent::Filler(_) => return None,
        }
    }
    layout.finish().ok().and(Some(offset))
}

pub const PACK: Frameless = frameless!(Nothing, |vm, arguments, results| {
    let mut out = [0; 128];
    let mut n = 1;
    let length = walk_format(arguments.string(1)?, 0, |Field { size, encoding, order, .. }, offset| {
        n += 1;
        let (bits, text): (u64, &[u8]) = match encoding {
            Encoding::Signed | Encoding::Unsigned => (arguments.integer(n)? as u64, b""),
            Encoding::Float => ((arguments.any(n)?.as_number()?.to_float() as f32).to_bits().into(), b""),
            Encoding::Double => (arguments.any(n)?.as_number()?.to_float().to_bits(), b""),
            Encoding::Counted => arguments.string(n).map(|text| (text.len() as u64, text.bytes()))?,
            Encoding::Fixed | Encoding::Terminated => return None,
        };
        let word = order.encode_word(bits, size, encoding == Encoding::Signed)?;
        *out.get_mut(offset..)?.first_chunk_mut()? = word;
        if !text.is_empty() {
            out.get_mut(offset + size..)?.get_mut(..text.len())?.copy_from_slice(text);
        }
        Some(offset + size + text.len())
    })?;
    results.push(vm.new_uninterned_prefix(&out, length).ok()?)
});

pub const UNPACK: Frameless = frameless!(Nothing, |vm, arguments, results| {
    let data = arguments.string(2)?;
    let start =
        Some(start_offset(arguments.integer_or(3, 1)?, data.len())).filter(|&start| start <= data.len())?;
    let end = walk_format(arguments.string(1)?, start, |Field { size, encoding, order, .. }, offset| {
        let end = Some(offset + size).filter(|&end| end <= data.len())?;
        let bits = || order.decode_word(&data.bytes()[offset..], size, encoding == Encoding::Signed);
        let (value, end): (Value, _) = match encoding {
            Encoding::Signed | Encoding::Unsigned => ((bits()? as i64).into(), end),
            Encoding::Float => (f64::from(f32::from_bits(bits()? as u32)).into(), end),
            Encoding::Double => (f64::from_bits(bits()?).into(), end),
            Encoding::Fixed => (vm.substring(data, offset..end).ok()?.into(), end),
            Encoding::Counted => {
                let last = end.checked_add(bits()? as usize).filter(|&last| last <= data.len())?;
                (vm.substring(data, end..last).ok()?.into(), last)
            }
            Encoding::Terminated => return None,
        };
        results.push(value).and(Some(end))
    })?;
    results.push(end as i64 + 1)
});
