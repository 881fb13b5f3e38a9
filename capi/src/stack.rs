//! Moving values about on stacks, and to-be-closed slots.

use crate::abi::{REGISTRY, State};
use perilune_vm::Value;
use perilune_vm::thread::flag;
use std::ffi::c_int;

pub extern "C-unwind" fn lua_absindex(l: State, index: c_int) -> c_int {
    if index > 0 || index <= REGISTRY { index } else { lua_gettop(l) + 1 + index }
}

pub extern "C-unwind" fn lua_gettop(l: State) -> c_int {
    ((l.top().addr() - l.base().addr()) / size_of::<Value>()) as c_int
}

pub extern "C-unwind" fn lua_settop(l: State, index: c_int) {
    let top = if index < 0 {
        l.top().wrapping_offset(index as isize + 1)
    } else {
        l.base().wrapping_add(index as usize)
    };
    if (index >= 0 && top > l.top()) || l.thread().frame().has(flag::CLOSES) {
        return set_height(l, l.thread().index_of(top));
    }
    // SAFETY: it is no higher than before, and C promises that a negative index is in the frame.
    unsafe { l.thread().top.set_unchecked(top) };
}

#[inline(never)]
extern "C-unwind" fn set_height(l: State, height: usize) {
    if height < l.thread().height() {
        l.run(|vm| vm.close_variables(height, false));
    }
    for _ in l.thread().height()..height {
        l.push_plain(Value::NIL);
    }
    l.thread().set_height(height);
}

pub extern "C-unwind" fn lua_pushvalue(l: State, index: c_int) {
    l.push(l.get(index));
}

pub extern "C-unwind" fn lua_copy(l: State, from: c_int, to: c_int) {
    l.set(to, l.get(from));
}

pub extern "C-unwind" fn lua_rotate(l: State, index: c_int, by: c_int) {
    let first = l.slot(index);
    let end = l.top();
    // SAFETY: C promises a valid index, so the slots from there up hold values.
    unsafe {
        match by {
            1 => carry(end.sub(1), first, -1),
            -1 => carry(first, end.sub(1), 1),
            _ => rotate(first, end, by),
        }
    }
}

/// Moves a value to another slot, and those on the way one step towards where it was.
///
/// # Safety
/// Steps of `step` must lead over valid slots from `from` to `to`.
#[inline(always)]
unsafe fn carry(mut from: *mut Value, to: *mut Value, step: isize) {
    // SAFETY: the caller's promise.
    unsafe {
        let carried = Value::read(from);
        while (to.addr() as isize - from.addr() as isize) * step > 0 {
            Value::read(from.offset(step)).write(from);
            from = from.offset(step);
        }
        carried.write(from);
    }
}

/// # Safety
/// The slots from `first` to just before `end` must be valid.
#[inline(never)]
unsafe fn rotate(first: *mut Value, end: *mut Value, by: c_int) {
    let count = end.addr().saturating_sub(first.addr()) / size_of::<Value>();
    // SAFETY: the caller's promise.
    let slots = unsafe { std::slice::from_raw_parts_mut(first, count) };
    let distance = count.min(by.unsigned_abs() as usize);
    if by >= 0 { slots.rotate_right(distance) } else { slots.rotate_left(distance) }
}

pub extern "C-unwind" fn lua_checkstack(l: State, count: c_int) -> c_int {
    let count = count.max(0) as usize;
    (l.top().wrapping_add(count) <= l.thread().limit.get() || reserve(l, count)).into()
}

#[inline(never)]
fn reserve(l: State, count: usize) -> bool {
    l.run(|vm| Ok(vm.try_reserve(count)))
}

pub extern "C-unwind" fn lua_xmove(from: State, to: State, count: c_int) {
    if from != to {
        for index in -count..0 {
            to.push(from.get(index));
        }
        from.discard(count as usize);
    }
}

pub extern "C-unwind" fn lua_toclose(l: State, index: c_int) {
    let slot = l.thread().index_of(l.slot(index));
    let frame = l.thread().frame();
    frame.flags.set(frame.flags.get() | flag::CLOSES);
    l.run(|vm| vm.mark_to_close(slot));
}

pub extern "C-unwind" fn lua_closeslot(l: State, index: c_int) {
    let slot = l.thread().index_of(l.slot(index));
    l.run(|vm| vm.close_variables(slot, false));
    l.thread().put(slot, Value::NIL);
}
