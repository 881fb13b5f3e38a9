//! Guards, exits, and the spill area.
//!
//! All guards with one snapshot share one cold block, which stores the snapshot's values and calls
//! the runtime. So the hot path spills nothing for a guard.

use super::plan::{PARENT_WORD, is_spilled};
use super::{Guard, Lowering, Operand, Operands, SnapshotSite};
use crate::ir::convention::SCRATCH_WORDS;
use crate::ir::{Id, Reason, Ty};
use cranelift_codegen::ir::{Block, BlockArg, InstBuilder, MemFlagsData, Value, types};

impl Lowering<'_> {
    pub fn area_address(&mut self, word: u32) -> Value {
        self.builder.ins().stack_addr(types::I64, self.area, 8 * word as i32)
    }

    /// A tag fills only the low half of its word, and is read back that way.
    fn store_word(&mut self, word: u32, value: Value) {
        let address = self.area_address(word);
        self.builder.ins().store(MemFlagsData::trusted(), value, address, 0);
    }

    fn spill(&mut self, id: Id, word: u32) {
        let value = self.stored(id);
        self.store_word(word, value);
    }

    pub fn spill_if_early(&mut self, id: Id) {
        if self.plan.early.contains(&id) {
            self.spill(id, self.plan.homes[&id]);
        }
    }

    /// At the function's start: ends the chain of areas, if it starts here.
    pub fn end_chain_if_outermost(&mut self) {
        if self.plan.is_outermost {
            let null = self.word(0);
            self.store_word(PARENT_WORD, null);
        }
    }

    /// The caller's area, which is `parent` unless the frame has moved.
    pub fn parent_area(&mut self, parent: Id) -> Value {
        if self.plan.homes.get(&parent) != Some(&PARENT_WORD) {
            return self.value(parent);
        }
        let address = self.area_address(PARENT_WORD);
        self.builder.ins().load(types::I64, MemFlagsData::trusted(), address, 0)
    }

    /// Adds the site of a snapshot whose values `store` puts somewhere, and heads the area with it.
    fn add_site(&mut self, snapshot: u32, mut store: impl FnMut(&mut Self, usize, Id) -> Operand) {
        let graph = self.graph;
        let snapshot = &self.graph.snapshots[snapshot as usize];
        let operands = snapshot.values.iter().enumerate().map(|(index, &id)| {
            Operand::of_fixed(graph[id].op, &snapshot.map).unwrap_or_else(|| store(self, index, id))
        });
        let site = SnapshotSite {
            operands: Operands::new(&operands.collect::<Vec<_>>()),
            map: snapshot.map.clone(),
        };
        let header = self.word(self.linkage.area_header(self.sites.len() as u32));
        self.sites.push(site);
        self.store_word(0, header);
    }

    /// Whether a value has been stored in its own word on every path to here.
    fn is_at_home(&self, id: Id) -> bool {
        let mut stores = self.spilled.get(&id).into_iter().flatten();
        self.plan.early.contains(&id)
            || stores.any(|&store| self.plan.dominators.dominates(store, self.block))
    }

    /// Makes this frame findable during a call. A value is stored once, however many calls need it.
    pub fn publish(&mut self, snapshot: u32) {
        self.add_site(snapshot, |lowering, _, id| {
            let word = lowering.plan.homes[&id];
            let block = lowering.block;
            if !lowering.is_at_home(id) {
                lowering.spilled.entry(id).or_default().push(block);
                lowering.spill(id, word);
            }
            Operand::Spilled(word)
        });
        let area = self.area_address(0);
        let top_area = self.word(self.linkage.runtime.top_area);
        self.builder.ins().store(MemFlagsData::trusted(), area, top_area, 0);
    }

    pub fn return_if_abandoned(&mut self, status: Value) {
        let next = self.next_block();
        let abandoned = self.abandoned.unwrap_or_else(|| self.cold_block());
        self.abandoned = Some(abandoned);
        self.builder.ins().brif(status, next, &[], abandoned, &[]);
        self.builder.switch_to_block(next);
    }

    /// A block that leaves by a node's snapshot.
    pub fn exit_stub(&mut self, id: Id, reason: Reason) -> Block {
        let node = &self.graph[id];
        let stub = self.cold_block();
        let snapshot = node.snapshot.expect("a guard has a snapshot");
        // No call lies between the guards that share a snapshot, so they agree on what is stored.
        if !self.exits.contains_key(&snapshot) {
            let values = &self.graph.snapshots[snapshot as usize].values;
            let at_home = values.iter().map(|&value| self.is_at_home(value)).collect();
            let exit = self.cold_block();
            self.exits.insert(snapshot, (exit, at_home));
        }
        let exit = self.exits[&snapshot].0;
        self.stubs.push((stub, exit, self.guards.len()));
        self.guards.push(Guard { reason, origin: node.origin });
        stub
    }

    pub fn guard(&mut self, id: Id, reason: Reason) {
        let stub = self.exit_stub(id, reason);
        let mut next = self.next_block();
        self.branch(self.graph[id].args[0], [next, stub]);
        self.builder.switch_to_block(next);
        // A helper that did not decline has had its effect, so that guard cannot be made to fail.
        if let Some(counter) = self.linkage.guards_to_pass.filter(|_| reason != Reason::Declined) {
            let address = self.word(counter);
            let left = self.builder.ins().load(types::I64, MemFlagsData::trusted(), address, 0);
            let left = self.builder.ins().iadd_imm_s(left, -1);
            self.builder.ins().store(MemFlagsData::trusted(), left, address, 0);
            next = self.next_block();
            self.builder.ins().brif(left, next, &[], stub, &[]);
            self.builder.switch_to_block(next);
        }
    }

    /// Stores value `index` of an exit's snapshot. Those that the runtime has no word for go to the area.
    fn store_for_exit(&mut self, id: Id, index: usize, scratch: Value) -> Operand {
        if let Some(beyond) = index.checked_sub(SCRATCH_WORDS) {
            let word = self.plan.first_exit_word + beyond as u32;
            self.spill(id, word);
            return Operand::Spilled(word);
        }
        let value = self.stored(id);
        self.builder.ins().store(MemFlagsData::trusted(), value, scratch, 8 * index as i32);
        Operand::Scratch(index as u32)
    }

    pub fn finish_exits(&mut self) {
        self.builder.set_srcloc(Default::default());
        let mut exits: Vec<_> = std::mem::take(&mut self.exits).into_iter().collect();
        exits.sort_unstable();
        let leave = self.cold_block();
        for (snapshot, (exit, at_home)) in exits {
            let guard = self.builder.append_block_param(exit, types::I64);
            self.builder.switch_to_block(exit);
            let scratch = self.word(self.linkage.runtime.scratch);
            self.add_site(snapshot, |lowering, index, id| {
                debug_assert!(is_spilled(lowering.graph, id));
                if let Some(&word) = lowering.plan.homes.get(&id).filter(|_| at_home[index]) {
                    return Operand::Spilled(word);
                }
                lowering.store_for_exit(id, index, scratch)
            });
            self.builder.ins().jump(leave, &[BlockArg::Value(guard)]);
        }
        if !self.stubs.is_empty() {
            let guard = self.builder.append_block_param(leave, types::I64);
            self.builder.switch_to_block(leave);
            let args = [self.word(self.linkage.vm), self.area_address(0), guard];
            let [status, bits] = self.call_c(self.linkage.runtime.exit, &args, Ty::Word);
            self.return_words(status, bits);
        }
        for (stub, exit, guard) in std::mem::take(&mut self.stubs) {
            self.builder.switch_to_block(stub);
            let guard = self.word(guard as u64);
            self.builder.ins().jump(exit, &[BlockArg::Value(guard)]);
        }
        if let Some(abandoned) = self.abandoned {
            self.builder.switch_to_block(abandoned);
            let zero = self.word(0);
            self.return_words(zero, zero);
        }
    }
}
