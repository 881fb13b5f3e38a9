//! All that the C API needs of the processor and its calling convention.
//!
//! A target gives a call that can be left by a jump, C's variadic arguments, a row of small entry
//! points, and the exported symbols. It also promises that a variadic function's first integers arrive
//! where fixed ones would. On any other target no C state can be made and no C module loaded.

#[cfg(all(target_arch = "x86_64", target_os = "linux", target_pointer_width = "64"))]
#[path = "x86_64_linux.rs"]
mod target;
#[cfg(all(
    target_arch = "aarch64",
    target_os = "linux",
    target_pointer_width = "64",
    target_endian = "little"
))]
#[path = "aarch64_linux.rs"]
mod target;
#[cfg(not(all(
    any(target_arch = "x86_64", target_arch = "aarch64"),
    target_os = "linux",
    target_pointer_width = "64",
    target_endian = "little"
)))]
#[path = "unsupported.rs"]
mod target;

pub use target::{Arguments, ENTRY_POINT_SIZE, IS_SUPPORTED, restore_and_return, save_and_call};
pub(crate) use target::{entry_point_row, variadic};

/// How a [`save_and_call`] ended.
#[repr(C)]
pub struct Ending {
    /// What the function returned, if it did.
    pub value: usize,
    /// What [`restore_and_return`] was given, or else zero.
    pub thrown: usize,
}

/// What `define_symbols!` is where the symbols are those of ELF, given the instruction that jumps.
#[doc(hidden)]
#[macro_export]
macro_rules! define_elf_symbols {
    ($jump:literal $version:literal $root:tt::$module:ident: $($name:ident)*) => {
        ::core::arch::global_asm!(
            ".pushsection .text.lua_api, \"ax\", @progbits",
            $(
                ".balign 8",
                concat!(".globl ", stringify!($name)),
                concat!(".type ", stringify!($name), ", @function"),
                concat!(stringify!($name), ": ", $jump, " {", stringify!($name), "}"),
                concat!(".size ", stringify!($name), ", . - ", stringify!($name)),
            )*
            ".popsection",
            ".pushsection .rodata.lua_ident, \"a\", @progbits",
            ".globl lua_ident",
            ".type lua_ident, @object",
            // Programs that copy it at load time have this size built in.
            concat!("lua_ident: .ascii \"$LuaVersion: Lua ", $version, " (perilune) $\""),
            ".zero 129 - (. - lua_ident)",
            ".size lua_ident, 129",
            ".popsection",
            $($name = sym $root::$module::$name,)*
        );
    };
}
