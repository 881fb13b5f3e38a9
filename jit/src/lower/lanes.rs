//! The operations on two lanes that differ from those on one value.

use super::{Lowering, machine_type};
use crate::ir::{Id, Op, Ty};
use cranelift_codegen::ir::{Endianness, InstBuilder, MemFlagsData, Value};

impl Lowering<'_> {
    /// None for any other node.
    pub fn compute_in_lanes(&mut self, id: Id, args: &[Value]) -> Option<Value> {
        let node = &self.graph[id];
        Some(match node.op {
            Op::Lane(lane) => self.builder.ins().extractlane(args[0], lane),
            _ if !node.ty.has_lanes() => return None,
            Op::Lanes => {
                let both = self.builder.ins().splat(machine_type(node.ty), args[0]);
                if node.args[0] == node.args[1] {
                    both
                } else {
                    self.builder.ins().insertlane(both, args[1], 1)
                }
            }
            Op::BitsToFloat | Op::FloatToBits => self.reinterpret(args[0], node.ty),
            Op::Not => self.builder.ins().bnot(args[0]),
            Op::Select => {
                let mask = self.reinterpret(args[0], node.ty);
                self.builder.ins().bitselect(mask, args[1], args[2])
            }
            _ => return None,
        })
    }

    fn reinterpret(&mut self, lanes: Value, ty: Ty) -> Value {
        let ty = machine_type(ty);
        if self.builder.func.dfg.value_type(lanes) == ty {
            return lanes;
        }
        self.builder.ins().bitcast(ty, MemFlagsData::new().with_endianness(Endianness::Little), lanes)
    }
}
