//! What code does in a state that tracks allocations, so that each object is put down to the line that made it.

use super::Builder;
use crate::build::emit::Val;
use crate::ir::Class;
use perilune_vm::bytecode::Op;

impl Builder<'_> {
    /// Tells the state the line of the current instruction, if that may make an object.
    pub fn announce_site(&mut self) {
        use Op::*;
        let op = self.instruction().op();
        if !matches!(op, NewTable | Closure | Concat | Call | TailCall | TForCall | VarargPrep) {
            return;
        }
        let proto = self.frame().proto;
        let pc = self.frame().pc;
        let Some(sites) = self.heap.allocation_sites() else { return };
        let site = self.emit.word(sites.id_of(proto, pc).0.into());
        let address = self.emit.word(sites.of_compiled_code.as_ptr() as i64);
        self.emit.store_raw(Class::RawWord, address, 0, site);
    }

    /// A new object. Left virtual, it would be allocated by whichever line lets it escape.
    pub fn allocated_if_tracked(&mut self, object: Val) -> Val {
        if self.heap.allocation_sites().is_some() { self.escape(object) } else { object }
    }
}
