//! `load`, `loadfile` and `dofile`.

use perilune_vm::value::tag;
use perilune_vm::{Closure, MULTI, Result, Status, Type, Value, Vm};

use crate::buffer::Buffer;
use crate::c_text;
use crate::libs::{check_bytes, opt_bytes, ret_pair};
use crate::loading::{load_chunk, load_file};

pub fn dofile(vm: &mut Vm) -> Result<usize> {
    let path = vm.opt_string(1)?;
    vm.set_arg_count(1);
    let chunk = load_file(vm, path.map(|path| path.bytes()), b"bt").map_err(|error| error.raise(vm))?;
    vm.push(chunk);
    vm.call_then(0, MULTI, |vm, _| Ok(vm.arg_count() - 1))?;
    Ok(vm.arg_count() - 1)
}

fn check_mode<'a>(vm: &mut Vm, n: usize) -> Result<&'a [u8]> {
    let mode = c_text::until_nul(opt_bytes(vm, n, b"bt")?);
    vm.arg_check(!(vm.dialect.libraries.has_fixed_buffers && mode.contains(&b'B')), n, "invalid mode")?;
    Ok(mode)
}

pub fn loadfile(vm: &mut Vm) -> Result<usize> {
    let path = vm.opt_string(1)?;
    let mode = check_mode(vm, 2)?;
    ret_loaded(vm, 3, |vm| {
        load_file(vm, path.map(|path| path.bytes()), mode).map_err(|error| error.raise(vm))
    })
}

pub fn load(vm: &mut Vm) -> Result<usize> {
    let mode = check_mode(vm, 3)?;
    if vm.arg(1).is(tag::STRING | tag::NUMBER) {
        let text = check_bytes(vm, 1)?;
        let name = c_text::until_nul(opt_bytes(vm, 2, text)?);
        return ret_loaded(vm, 4, |vm| load_chunk(vm, text.into(), name, mode));
    }
    let name = c_text::until_nul(opt_bytes(vm, 2, b"=(load)")?);
    vm.check_type(1, Type::Function)?;
    ret_loaded(vm, 4, |vm| {
        let text = read_pieces(vm)?;
        load_chunk(vm, text[..].into(), name, mode)
    })
}

/// All that the reader in argument 1 gives.
fn read_pieces(vm: &mut Vm) -> Result<Buffer> {
    let mut text = Buffer::new(vm);
    loop {
        vm.push(vm.arg(1));
        vm.call(0, 1)?;
        let piece = vm.pop();
        let length = text.len();
        if !piece.is_nil() && !text.push_value(vm, piece)? {
            return Err(vm.error("reader function must return a string"));
        } else if text.len() == length {
            return Ok(text);
        }
        vm.count_steps(1);
        vm.check_stop()?;
    }
}

/// Returns the function, with argument `environment` if there is one; or `nil` and the error.
fn ret_loaded(
    vm: &mut Vm,
    environment: usize,
    load: impl FnOnce(&mut Vm) -> Result<Closure>,
) -> Result<usize> {
    match vm.protected(vm.thread.height(), None, load) {
        Ok(function) => {
            if let Some(environment) = vm.try_arg(environment) {
                vm.set_upvalue(function.into(), 1, environment);
            }
            vm.ret(function)
        }
        Err(status) => {
            let error = vm.pop();
            if matches!(status, Status::Stopped | Status::Closing) {
                return Err(vm.throw_with(status, error));
            }
            ret_pair(vm, Value::NIL, error)
        }
    }
}
