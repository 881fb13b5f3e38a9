//! The functions that open a file or a pipe.

use std::ffi::CStr;

use perilune_vm::value::tag;
use perilune_vm::{Collection, Result, Vm};

use super::handle::Handle;
use crate::c_text;
use crate::libs::{check_c_string, opt_bytes, ret_status};
use crate::system::{OwnedStream, PIPE_MODES, SysResult};

/// What to open.
#[derive(Clone, Copy)]
enum Request<'a> {
    File { path: &'a CStr, mode: &'a CStr },
    Pipe { command: &'a CStr, mode: &'a CStr },
    Temporary,
}

impl Request<'_> {
    fn attempt(self) -> SysResult<OwnedStream> {
        match self {
            Self::File { path, mode } => OwnedStream::open(path, mode),
            Self::Pipe { command, mode } => OwnedStream::pipe(command, mode),
            Self::Temporary => OwnedStream::temporary(),
        }
    }

    /// A safe point: pushes a handle, which stays closed if the system refuses.
    fn push_handle(self, vm: &mut Vm) -> Result<SysResult> {
        let handle = Handle::new(vm)?;
        vm.push(handle);
        let mut opened = self.attempt();
        // Programs leave files to the collector to close, so running out of descriptors calls for it.
        if opened.as_ref().is_err_and(|errno| errno.is_too_many_files()) && vm.is_collector_running() {
            vm.collect(Collection::Full);
            opened = self.attempt();
        }
        Ok(opened.map(|stream| handle.attach(stream)))
    }

    /// Returns the file, or `nil`, a message and the error number.
    fn ret(self, vm: &mut Vm) -> Result<usize> {
        let name = match self {
            Self::File { path: name, .. } | Self::Pipe { command: name, .. } => Some(name.to_bytes()),
            Self::Temporary => None,
        };
        match self.push_handle(vm)? {
            Ok(()) => Ok(1),
            failure => ret_status(vm, failure, name),
        }
    }
}

pub fn open(vm: &mut Vm) -> Result<usize> {
    let path = &check_c_string(vm, 1)?;
    let mode = &c_text::c_string(opt_bytes(vm, 2, b"r")?);
    let is_valid = matches!(mode.as_bytes(), [b'r' | b'w' | b'a', b'+', rest @ ..] | [b'r' | b'w' | b'a', rest @ ..]
        if rest.iter().all(|&byte| byte == b'b'));
    vm.arg_check(is_valid, 2, "invalid mode")?;
    Request::File { path, mode }.ret(vm)
}

pub fn popen(vm: &mut Vm) -> Result<usize> {
    let command = &check_c_string(vm, 1)?;
    let mode = &c_text::c_string(opt_bytes(vm, 2, b"r")?);
    vm.arg_check(PIPE_MODES.contains(&mode.as_bytes()), 2, "invalid mode")?;
    Request::Pipe { command, mode }.ret(vm)
}

pub fn tmpfile(vm: &mut Vm) -> Result<usize> {
    Request::Temporary.ret(vm)
}

/// If argument 1 is a path, puts its file in its place, or raises an error. Tells whether it was one.
pub fn open_if_path(vm: &mut Vm, mode: &CStr) -> Result<bool> {
    if !vm.arg(1).is(tag::STRING | tag::NUMBER) {
        return Ok(false);
    }
    let path = &check_c_string(vm, 1)?;
    if let Err(errno) = (Request::File { path, mode }).push_handle(vm)? {
        return Err(
            vm.error([b"cannot open file '", path.as_bytes(), b"' (", &errno.message(), b")"].concat())
        );
    }
    let handle = vm.pop();
    vm.set_arg(1, handle);
    Ok(true)
}
