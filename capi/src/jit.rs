//! Choosing a state's JIT.

use crate::abi::State;
use perilune_vm::tier::{Mode, Tier};
use std::ffi::c_int;
use std::rc::Rc;

/// By `LUA_JITOFF` and its kin.
const MODES: [Option<Mode>; 4] = [None, Some(Mode::Background), Some(Mode::Sync), Some(Mode::Eager)];

/// The JIT for a mode, if this build and this processor have one.
#[cfg(feature = "jit")]
pub(crate) fn new_tier(mode: Mode) -> Option<Rc<dyn Tier>> {
    use perilune_jit::{Config, Jit};
    Some(Jit::new(Config { mode, verify: cfg!(debug_assertions), ..Config::default() })?)
}

#[cfg(not(feature = "jit"))]
pub(crate) fn new_tier(_: Mode) -> Option<Rc<dyn Tier>> {
    None
}

pub extern "C-unwind" fn lua_setjitmode(l: State, mode: c_int) -> c_int {
    let mode = usize::try_from(mode).ok().and_then(|mode| MODES.get(mode));
    mode.is_some_and(|mode| l.vm().replace_tier(mode.and_then(new_tier))).into()
}
