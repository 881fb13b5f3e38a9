//! `io.write` and `file:write`.

use perilune_vm::{Result, Vm, numeral};

use super::place::Place;
use crate::libs::ret_status;
use crate::system::{Stream, SysResult};

/// The arguments of one `write`, on their way to a stream. Each call of the C library takes a lock, so small
/// pieces go together.
struct Gathering<'a> {
    stream: &'a Stream,
    bytes: [u8; 256],
    length: usize,
    /// Nothing is written after a failure.
    status: SysResult,
    written: usize,
}

impl<'a> Gathering<'a> {
    #[inline(always)]
    fn new(stream: &'a Stream) -> Self {
        Self { stream, bytes: [0; _], length: 0, status: Ok(()), written: 0 }
    }

    #[inline(always)]
    fn write(&mut self, text: &[u8]) {
        if let Some(room) = self.bytes[self.length..].get_mut(..text.len()) {
            room.copy_from_slice(text);
            self.length += text.len();
        } else {
            self.flush();
            self.status = self.status.and_then(|()| self.stream.write_counting(text, &mut self.written));
        }
    }

    #[inline(always)]
    fn flush(&mut self) {
        let text = &self.bytes[..std::mem::take(&mut self.length)];
        if !text.is_empty() {
            self.status = self.status.and_then(|()| self.stream.write_counting(text, &mut self.written));
        }
    }
}

#[inline(always)]
pub fn write(vm: &mut Vm, place: Place) -> Result<usize> {
    let file = place.file(vm)?;
    let dialect = vm.dialect;
    let mut out = Gathering::new(&file.stream);
    for n in place.first_operand()..=vm.arg_count() {
        match (vm.arg(n).as_string(), vm.arg(n).as_number()) {
            (Some(text), _) => out.write(text.bytes()),
            (_, Some(number)) if dialect.libraries.counts_written => {
                out.write(&numeral::format(number, dialect))
            }
            (_, Some(number)) => out.write(&numeral::format_bare(number, dialect)),
            _ => {
                out.flush();
                return Err(vm.type_error(n, "string"));
            }
        }
    }
    out.flush();
    let Gathering { status, written, .. } = out;
    if status.is_ok() {
        return vm.ret(file.handle);
    }
    let count = ret_status(vm, status, None)?;
    if dialect.libraries.counts_written { Ok(count + vm.ret(written as i64)?) } else { Ok(count) }
}
