//! Arithmetic, comparison, concatenation and length.

use crate::abi::State;
use perilune_vm::Throw;
use perilune_vm::bytecode::ArithOp;
use perilune_vm::value::tag;
use std::ffi::c_int;

pub extern "C-unwind" fn lua_arith(l: State, op: c_int) {
    let op = *ArithOp::ALL.get(op as usize).unwrap_or_else(|| l.misuse("invalid operator"));
    let operands = if matches!(op, ArithOp::Unm | ArithOp::BNot) { 1 } else { 2 };
    let result = l.run(|vm| vm.arith(op, l.get(-operands), l.get(-1)));
    l.discard(operands as usize);
    l.push(result);
}

pub extern "C-unwind" fn lua_rawequal(l: State, a: c_int, b: c_int) -> c_int {
    l.find(a).zip(l.find(b)).is_some_and(|(a, b)| a.raw_equals(b)).into()
}

pub extern "C-unwind" fn lua_compare(l: State, a: c_int, b: c_int, op: c_int) -> c_int {
    let Some((a, b)) = l.find(a).zip(l.find(b)) else { return 0 };
    let holds = l.run(|vm| match op {
        0 => vm.equals(a, b),
        1 => vm.less_than(a, b),
        2 => vm.less_equal(a, b),
        _ => Ok(false),
    });
    holds.into()
}

pub extern "C-unwind" fn lua_concat(l: State, count: c_int) {
    if count <= 0 {
        return l.push(l.vm().names.empty);
    }
    let is_all_text = (-count..0).all(|index| l.get(index).is(tag::STRING | tag::NUMBER));
    l.run_consuming(count as usize, |vm| match vm.concat(count as usize) {
        Err(Throw::Memory) if is_all_text => {
            vm.collect_in_emergency();
            vm.concat(count as usize)
        }
        result => result,
    });
    l.collect_if_due();
}

pub extern "C-unwind" fn lua_len(l: State, index: c_int) {
    l.push(l.run(|vm| vm.length(l.get(index))));
}
