//! Calling C so that an error or a yield can leave it.
//!
//! Inside the VM both are `Result`s. Only the outermost Rust function of an API call jumps, with
//! [`leave`], over the frames of C to the [`enter`] that called it. That function, and anything
//! between it and its call of [`leave`], must hold nothing with a destructor.

use crate::arch::{restore_and_return, save_and_call};
use perilune_vm::{Result, Thread, Throw, Vm};

/// A jump carries one more than its place in this list.
const THROWS: [Throw; 4] = [Throw::Error, Throw::Memory, Throw::Yield, Throw::Continue];

/// Calls a C function of up to three integer arguments.
///
/// # Safety
/// `function` must be the address of one that accepts them.
#[inline(always)]
pub unsafe fn enter(vm: &mut Vm, function: usize, [a, b, c]: [usize; 3]) -> Result<usize> {
    let (context, outer) = (vm.contexts.current, vm.c_api.landing);
    // C changes the whole state, so the pointer that escapes here must be one to all of it.
    let whole = std::ptr::from_mut(vm);
    // SAFETY: the caller's promise.
    let ending = unsafe { save_and_call(a, b, c, function, &raw mut (*whole).c_api.landing) };
    if vm.contexts.current != context {
        vm.return_to_context(context);
    }
    vm.c_api.landing = outer;
    if ending.thrown == 0 { Ok(ending.value) } else { Err(THROWS[(ending.thrown - 1) % THROWS.len()]) }
}

/// Runs `call`, which calls C and holds nothing with a destructor.
pub fn guarded<F: FnMut()>(vm: &mut Vm, mut call: F) -> Result<()> {
    extern "C-unwind" fn run<F: FnMut()>(call: &mut F) {
        call();
    }
    // SAFETY: `run` takes that one argument.
    vm.nested(|vm| unsafe { enter(vm, run::<F> as *const () as usize, [&raw mut call as usize, 0, 0]) })
        .map(drop)
}

/// Ends the C function that the caller is in with `throw`, which was raised on `thread`. It returns
/// only if there is none.
///
/// # Safety
/// No Rust frame between the caller and that C function may hold anything with a destructor, since the jump skips them.
pub unsafe fn leave(vm: &mut Vm, thread: Thread, throw: Throw) {
    if vm.claim_context_for_error(thread) {
        let throw = vm.handle_early(throw);
        // SAFETY: the landing is a live frame, and the caller's promise covers the frames above it.
        unsafe { restore_and_return(vm.c_api.landing, throw as usize + 1) }
    }
}

const _: () = {
    let mut index = 0;
    while index < THROWS.len() {
        assert!(THROWS[index] as usize == index);
        index += 1;
    }
};
