//! Whether a function's named vararg table has to be made.

use crate::flow;
use crate::instruction::{Instruction, Op};
use crate::prototype::Prototype;

/// Where the table is only ever indexed to be read, has those reads go to the arguments themselves. Otherwise has the
/// function make it. Only the end of the function shows which.
pub fn settle_vararg_table(proto: &mut Prototype) {
    let register = usize::from(proto.param_count);
    let is_lookup = |i: Instruction| i.op() == Op::GetTable && i.b() == register && i.c() != register;
    let needs_table = |pc: usize| !is_lookup(proto.code[pc]) && flow::reads(proto, pc).contains(register);
    if (0..proto.code.len()).any(needs_table) {
        proto.code[0].set_k(true);
        return;
    }
    for lookup in proto.code.iter_mut().filter(|instruction| is_lookup(**instruction)) {
        lookup.set_op(Op::GetVarg);
    }
}
