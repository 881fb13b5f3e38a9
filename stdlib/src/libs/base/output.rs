//! `print` and warnings.

use perilune_vm::{Result, Vm, WarnFn, numeral};

use crate::c_text;
use crate::libs::check_bytes;
use crate::system::{self, Stream};

/// Like C's `printf`, it has no way to report a failed write.
/// A short line is written at once, so that those of several threads do not mix.
pub fn print(vm: &mut Vm) -> Result<usize> {
    const MAX_GATHERED: usize = 4096;
    let out = Stream::output();
    let mut line = Vec::with_capacity(128);
    for n in 1..=vm.arg_count() {
        let value = vm.arg(n);
        let number = value.as_number().filter(|_| vm.metatable_of(value).is_none());
        let number = number.map(|number| numeral::format(number, vm.dialect));
        // A metamethod may print or fail, after what comes before it has been printed.
        if number.is_none() && !vm.metafield(value, vm.names.tostring).is_nil() {
            let _ = out.write(&std::mem::take(&mut line));
        }
        let text = match &number {
            Some(number) => number,
            None => vm.to_display_string(value)?.bytes(),
        };
        if n > 1 {
            line.push(b'\t');
        }
        if line.len() + text.len() <= MAX_GATHERED {
            line.extend_from_slice(text);
        } else {
            let _ = out.write(&std::mem::take(&mut line)).and(out.write(text));
        }
    }
    line.push(b'\n');
    let _ = out.write(&line).and(out.flush());
    Ok(0)
}

pub fn warn(vm: &mut Vm) -> Result<usize> {
    let count = vm.arg_count();
    (1..=count.max(1)).try_for_each(|n| vm.check_string(n).map(drop))?;
    for n in 1..=count {
        let piece = c_text::until_nul(check_bytes(vm, n)?);
        vm.try_warn(piece, n < count)?;
    }
    Ok(0)
}

/// The usual warning function: it prints to standard error, between `@on` and `@off`.
pub fn standard_warnings(mut is_on: bool) -> WarnFn {
    let mut is_first = true;
    Box::new(move |piece, continues| {
        match piece {
            b"@on" | b"@off" if is_first && !continues => is_on = piece == b"@on",
            [b'@', ..] if is_first && !continues => {}
            _ if is_on => {
                let start: &[u8] = if is_first { b"Lua warning: " } else { b"" };
                system::report(&[start, piece, if continues { b"" } else { b"\n" }]);
            }
            _ => {}
        }
        is_first = !continues;
    })
}
