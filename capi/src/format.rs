//! `lua_pushfstring` and its kin. Stable Rust cannot define a variadic function, so a few
//! instructions build the System V `va_list`.

use crate::abi::Text;
use crate::access::State;
use perilune_vm::bytecode::Number;
use perilune_vm::numeral;
use perilune_vm::gc::OutOfMemory;
use perilune_vm::{Result, Str, Vm};
use std::arch::naked_asm;
use std::ffi::{c_char, c_int};

/// What a `va_list` points to.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Arguments {
    /// The offsets in `registers` of the next integer and the next float.
    integer: u32,
    float: u32,
    stack: *const u8,
    registers: *const u8,
}

const INTEGERS_END: u32 = 6 * 8;
const FLOATS_END: u32 = INTEGERS_END + 8 * 16;

impl Arguments {
    /// The next argument, an integer or a pointer, which C promises is a `T`.
    fn next<T>(&mut self) -> T {
        self.integer += 8;
        self.read(self.integer - 8, INTEGERS_END)
    }

    fn next_float(&mut self) -> f64 {
        self.float += 16;
        self.read(self.float - 16, FLOATS_END)
    }

    fn read<T>(&mut self, offset: u32, end: u32) -> T {
        let mut place = self.registers.wrapping_add(offset as usize);
        if offset >= end {
            (place, self.stack) = (self.stack, self.stack.wrapping_add(8));
        }
        // SAFETY: C has passed an argument for each conversion.
        unsafe { place.cast::<T>().read() }
    }
}

/// Defines `$name(l, format, ...)` as `$target(l, format, va_list)`.
macro_rules! variadic {
    ($name:ident, $target:ident) => {
        #[unsafe(naked)]
        pub extern "C-unwind" fn $name(l: State, format: Text) {
            naked_asm!(
                ".cfi_startproc",
                "sub rsp, 200",
                ".cfi_adjust_cfa_offset 200",
                "mov [rsp + 16], rdx",
                "mov [rsp + 24], rcx",
                "mov [rsp + 32], r8",
                "mov [rsp + 40], r9",
                ".irp n, 0, 1, 2, 3, 4, 5, 6, 7",
                "movups [rsp + 48 + 16 * \\n], xmm\\n",
                ".endr",
                "lea rdx, [rsp + 176]",
                "mov dword ptr [rdx], 16",
                "mov dword ptr [rdx + 4], 48",
                "lea rax, [rsp + 208]",
                "mov [rdx + 8], rax",
                "mov [rdx + 16], rsp",
                "call {}",
                "add rsp, 200",
                ".cfi_adjust_cfa_offset -200",
                "ret",
                ".cfi_endproc",
                sym $target,
            )
        }
    };
}

variadic!(lua_pushfstring, lua_pushvfstring);
variadic!(luaL_error, raise_formatted);

pub extern "C-unwind" fn lua_pushvfstring(l: State, format: Text, arguments: &Arguments) -> *const c_char {
    let string = l.run(|vm| expand(vm, Vec::new(), format.bytes(), *arguments));
    l.push(string);
    l.collect_if_due();
    string.as_c_ptr()
}

extern "C-unwind" fn raise_formatted(l: State, format: Text, arguments: &Arguments) -> c_int {
    l.run(|vm| {
        let position = vm.position(1);
        let message = expand(vm, position, format.bytes(), *arguments)?;
        Err(vm.throw(message.into()))
    })
}

/// Appends to a buffer whose size a script may control.
pub(crate) fn append(text: &mut Vec<u8>, more: &[u8]) -> Result<(), OutOfMemory> {
    text.try_reserve(more.len()).map_err(|_| OutOfMemory)?;
    text.extend_from_slice(more);
    Ok(())
}

/// A safe point: `text`, and then `format` with its conversions filled in.
fn expand(vm: &mut Vm, mut text: Vec<u8>, mut format: &[u8], mut arguments: Arguments) -> Result<Str> {
    while let Some(at) = format.iter().position(|&byte| byte == b'%') {
        append(&mut text, &format[..at])?;
        match format.get(at + 1).copied().unwrap_or(0) {
            b's' => append(&mut text, arguments.next::<Text>().get().unwrap_or(b"(null)")),
            b'c' => append(&mut text, &[arguments.next::<u8>()]),
            b'd' => append(&mut text, &numeral::format(Number::Int(arguments.next::<c_int>().into()))),
            b'I' => append(&mut text, &numeral::format(Number::Int(arguments.next()))),
            b'f' => append(&mut text, &numeral::format(Number::Float(arguments.next_float()))),
            b'p' => match arguments.next::<usize>() {
                0 => append(&mut text, b"(nil)"),
                address => append(&mut text, format!("{address:#x}").as_bytes()),
            },
            b'U' => append(&mut text, &utf8(arguments.next())),
            b'%' => append(&mut text, b"%"),
            other => {
                return Err(vm.runtime_error([b"invalid option '%", &[other][..], b"' to 'lua_pushfstring'"].concat()));
            }
        }?;
        format = &format[at + 2..];
    }
    append(&mut text, format)?;
    vm.retrying(|vm| vm.new_string(&text))
}

/// A code of up to 31 bits in the original UTF-8, of up to six bytes.
fn utf8(code: u32) -> Vec<u8> {
    if code < 0x80 {
        return vec![code as u8];
    }
    let following = (1..5).find(|count| code >> (5 * count + 6) == 0).unwrap_or(5);
    let first = (0xff80u32 >> following) as u8 | (code >> (6 * following)) as u8;
    std::iter::once(first).chain((0..following).rev().map(|n| 0x80 | (code >> (6 * n)) as u8 & 0x3f)).collect()
}
