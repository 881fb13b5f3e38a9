//! Hooks written in C.

use crate::abi::{HookAddress, State};
use crate::jump;
use crate::record::{Record, Room};
use perilune_vm::{Hook, HookEvent, HookFn, Result, Vm};
use std::ffi::c_int;

/// The running hook has called `lua_yield`, which returns in a hook.
#[derive(Default)]
struct YieldWanted(bool);

/// The last hook not written in C that `lua_gethook` has shown, so that C can put it back.
#[derive(Default)]
struct Shown(Hook);

pub(crate) fn yield_on_return(vm: &mut Vm) {
    vm.extension::<YieldWanted>().0 = true;
}

#[inline(never)]
fn run_hook(vm: &mut Vm, event: HookEvent) -> Result<()> {
    let thread = vm.thread;
    let function = vm.thread.hook().data;
    // A signal handler may just have removed it.
    if function == 0 {
        return Ok(());
    }
    let (code, line) = match event {
        HookEvent::Call => (0, None),
        HookEvent::Return => (1, None),
        HookEvent::Line(line) => (2, line),
        HookEvent::Count => (3, None),
        HookEvent::TailCall => (4, None),
    };
    let mut room = Room::new();
    // SAFETY: the room stays here until the hook has returned, and a hook may not keep its record.
    let mut record = unsafe { room.record() };
    record.head().event.set(code);
    record.head().current_line.set(line.map_or(-1, |line| line as c_int));
    record.set_frame(vm.dialect, thread.frames().len() - 1);
    // SAFETY: `lua_sethook` has stored a `lua_Hook` there.
    let result = unsafe { jump::enter(vm, function, [State::of(thread).address(), record.address(), 0]) };
    let yields = std::mem::take(&mut vm.extension::<YieldWanted>().0);
    result.and_then(|_| if yields { Err(vm.yield_values(0, None)) } else { Ok(()) })
}

/// What C sees of a hook that `debug.sethook` has set.
extern "C-unwind" fn stand_in(l: State, record: Record) {
    let (code, line) = record.event_and_line();
    let events =
        [HookEvent::Call, HookEvent::Return, HookEvent::Line(line), HookEvent::Count, HookEvent::TailCall];
    if let Some((function, &event)) = l.vm().extension::<Shown>().0.function.zip(events.get(code)) {
        l.run(|vm| function(vm, event));
    }
}

/// A signal handler may call this: for a hook of C's own it only writes a few words.
pub extern "C-unwind" fn lua_sethook(l: State, function: HookAddress, mask: c_int, count: c_int) {
    let thread = l.thread();
    let function = function.get();
    let mask = if function == 0 { 0 } else { mask as u8 };
    let count = count as u32;
    let hook = if function == stand_in as *const () as usize {
        Hook { mask, count, ..l.vm().extension::<Shown>().0 }
    } else {
        Hook { mask, count, function: Some(run_hook), data: function }
    };
    // SAFETY: a state outlives its threads; the interrupted code only ever reads this field.
    thread.set_hook(unsafe { &(*thread.vm).signals }, hook);
}

pub extern "C-unwind" fn lua_gethook(l: State) -> usize {
    let hook = l.thread().hook();
    if hook.function.is_none_or(|function| std::ptr::fn_addr_eq(function, run_hook as HookFn)) {
        return hook.data;
    }
    l.vm().extension::<Shown>().0 = hook;
    stand_in as *const () as usize
}

pub extern "C-unwind" fn lua_gethookmask(l: State) -> c_int {
    l.thread().hook().mask.into()
}

pub extern "C-unwind" fn lua_gethookcount(l: State) -> c_int {
    l.thread().hook().count as c_int
}
