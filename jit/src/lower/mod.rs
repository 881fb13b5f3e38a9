//! From a graph to machine code. Cranelift selects instructions and allocates registers; its own
//! optimiser is off, since it would copy values into every exit.

mod exits;
mod lanes;
mod memory;
mod nodes;
mod output;
mod plan;

pub use output::{Guard, Lowered, MachineCode, Operand, Operands, SnapshotSite};

use crate::arch::abi;
use crate::ir::{End, Graph, Id, Op, RuntimeAddresses, Ty};
use crate::system::UnwindTable;
use crate::tuning;
use cranelift_codegen::ir::{
    self, BlockArg, InstBuilder, Signature, StackSlot, StackSlotData, StackSlotKind, types,
};
use cranelift_codegen::isa::OwnedTargetIsa;
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext};
use plan::Plan;
use rustc_hash::FxHashMap;

/// The addresses that code for one state is built around.
#[derive(Clone, Copy)]
pub struct Linkage {
    pub vm: u64,
    pub runtime: RuntimeAddresses,
    /// The counter that makes guards fail, when fuzzing.
    pub guards_to_pass: Option<u64>,
    /// The code's index, which heads its spill areas.
    pub code: u32,
    pub wants_listing: bool,
}

impl Linkage {
    /// The first word of a spill area: the numbers of this code and of one of its sites.
    pub fn area_header(&self, site: u32) -> u64 {
        u64::from(self.code) << 32 | u64::from(site)
    }
}

/// Cranelift's state, which is worth keeping from one graph to the next.
pub struct Backend {
    isa: OwnedTargetIsa,
    context: cranelift_codegen::Context,
    builder_context: FunctionBuilderContext,
}

impl Backend {
    pub fn new(isa: OwnedTargetIsa) -> Self {
        Self {
            isa,
            context: cranelift_codegen::Context::new(),
            builder_context: FunctionBuilderContext::new(),
        }
    }

    /// Turns a graph into Cranelift's IR.
    pub fn translate(&mut self, graph: &Graph, linkage: Linkage) -> Translated<'_> {
        self.context.clear();
        self.context.set_disasm(linkage.wants_listing);
        self.context.func.signature = abi::lua_signature();
        let mut builder = FunctionBuilder::new(&mut self.context.func, &mut self.builder_context);
        let plan = Plan::new(graph);
        let area = builder.create_sized_stack_slot(StackSlotData::new(
            StackSlotKind::ExplicitSlot,
            8 * plan.area_words,
            3,
        ));
        let mut lowering = Lowering::new(graph, linkage, plan, builder, area);
        lowering.run();
        let Lowering { mut builder, sites, guards, .. } = lowering;
        builder.seal_all_blocks();
        builder.finalize(self.isa.frontend_config());
        Translated { backend: self, sites, guards }
    }
}

/// A function in Cranelift's IR, with the tables that go with its code.
pub struct Translated<'a> {
    backend: &'a mut Backend,
    sites: Vec<SnapshotSite>,
    guards: Vec<Guard>,
}

impl Translated<'_> {
    /// Has Cranelift make the machine code.
    pub fn compile(self, name: String) -> Result<Lowered, String> {
        let Self { backend: Backend { isa, context, .. }, sites, guards } = self;
        let compiled = context.compile(&**isa, &mut Default::default());
        let compiled = compiled.map_err(|error| format!("{:?}", error.inner))?;
        if !compiled.buffer.relocs().is_empty() {
            return Err("the code needs linking".into());
        } else if compiled
            .buffer
            .frame_layout()
            .is_none_or(|frame| frame.frame_to_fp_offset > tuning::MAX_FRAME)
        {
            return Err("its frame is too large".into());
        }
        let mut bytes = compiled.code_buffer().to_vec();
        let unwinding = UnwindTable::new(&**isa, compiled, &mut bytes);
        let alignment = compiled.buffer.alignment.into();
        let code = MachineCode { isa: isa.clone(), bytes, alignment, name };
        let locations =
            compiled.buffer.get_srclocs_sorted().iter().filter(|location| !location.loc.is_default());
        let mut origins_by_offset: Vec<_> =
            locations.map(|location| (location.start, location.loc.bits())).collect();
        origins_by_offset.dedup_by_key(|(_, origin)| *origin);
        Ok(Lowered { code, unwinding, sites, guards, origins_by_offset, listing: compiled.vcode.clone() })
    }
}

fn machine_type(ty: Ty) -> ir::Type {
    match ty {
        Ty::None | Ty::Flag => types::I8,
        Ty::Tag => types::I32,
        Ty::Word => types::I64,
        Ty::Float => types::F64,
        Ty::Words => types::I64X2,
        Ty::Floats => types::F64X2,
    }
}

struct Lowering<'a> {
    graph: &'a Graph,
    linkage: Linkage,
    plan: Plan,
    builder: FunctionBuilder<'a>,
    area: StackSlot,
    values: Vec<Option<ir::Value>>,
    /// The second and third words that calls give.
    seconds: FxHashMap<Id, ir::Value>,
    thirds: FxHashMap<Id, ir::Value>,
    /// The latest index that the current block has negated, to address a tag, and its negation.
    negated: Option<(Id, ir::Value)>,
    blocks: Vec<ir::Block>,
    block: usize,
    signatures: FxHashMap<Signature, ir::SigRef>,
    /// The shared exit of each snapshot, with the values it need not store; and the guards that lead to one.
    exits: FxHashMap<u32, (ir::Block, Vec<bool>)>,
    stubs: Vec<(ir::Block, ir::Block, usize)>,
    /// Where a frame that has been materialised returns.
    abandoned: Option<ir::Block>,
    /// The blocks in which each value has been spilled.
    spilled: FxHashMap<Id, Vec<usize>>,
    sites: Vec<SnapshotSite>,
    guards: Vec<Guard>,
}

impl<'a> Lowering<'a> {
    fn new(
        graph: &'a Graph,
        linkage: Linkage,
        plan: Plan,
        mut builder: FunctionBuilder<'a>,
        area: StackSlot,
    ) -> Self {
        let mut values = vec![None; graph.nodes.len()];
        let blocks = graph.blocks.iter().map(|block| {
            let lowered = builder.create_block();
            block.params.iter().for_each(|param| {
                values[param.index()] =
                    Some(builder.append_block_param(lowered, machine_type(graph[*param].ty)))
            });
            if block.cold {
                builder.set_cold_block(lowered);
            }
            lowered
        });
        let blocks = blocks.collect();
        Self {
            graph,
            linkage,
            plan,
            builder,
            area,
            values,
            seconds: FxHashMap::default(),
            thirds: FxHashMap::default(),
            negated: None,
            blocks,
            block: 0,
            signatures: FxHashMap::default(),
            exits: FxHashMap::default(),
            stubs: Vec::new(),
            abandoned: None,
            spilled: FxHashMap::default(),
            sites: Vec::new(),
            guards: Vec::new(),
        }
    }

    fn run(&mut self) {
        let graph = self.graph;
        for (index, block) in graph.reached_blocks() {
            self.block = index;
            self.negated = None;
            self.builder.switch_to_block(self.blocks[index]);
            if index == 0 {
                self.end_chain_if_outermost();
            }
            block.params.iter().for_each(|&param| self.spill_if_early(param));
            for &id in &block.nodes {
                self.builder.set_srcloc(ir::SourceLoc::new(graph[id].origin));
                if !self.plan.is_deferred(id) {
                    self.values[id.index()] = self.lower(id);
                }
                self.spill_if_early(id);
            }
            match &block.end {
                End::Jump(target, args) => {
                    let args: Vec<_> = args.iter().map(|&arg| BlockArg::Value(self.value(arg))).collect();
                    self.builder.ins().jump(self.blocks[*target], &args);
                }
                End::Branch(flag, targets) => self.branch(*flag, targets.map(|target| self.blocks[target])),
                End::Open | End::Leave => {}
            }
        }
        self.finish_exits();
    }

    /// A node's value. Constants, and nodes that are cheaper where they are used, are made here.
    fn value(&mut self, id: Id) -> ir::Value {
        self.values[id.index()].or_else(|| self.lower(id)).expect("an operand has a value")
    }

    /// Ends the current block with jumps on a flag, one for each of its parts.
    fn branch(&mut self, flag: Id, [yes, no]: [ir::Block; 2]) {
        let node = &self.graph[flag];
        match node.op {
            Op::Not => self.branch(node.args[0], [no, yes]),
            Op::IsUniform => self.branch_on_uniformity(flag, [yes, no]),
            Op::And | Op::Or => {
                let second = self.next_block();
                self.branch(node.args[0], if node.op == Op::And { [second, no] } else { [yes, second] });
                self.builder.switch_to_block(second);
                self.branch(node.args[1], [yes, no]);
            }
            _ => {
                let flag = self.value(flag);
                self.builder.ins().brif(flag, yes, &[], no, &[]);
            }
        }
    }

    /// A block that continues the current one.
    fn next_block(&mut self) -> ir::Block {
        let block = self.builder.create_block();
        if self.graph.blocks[self.block].cold {
            self.builder.set_cold_block(block);
        }
        block
    }

    fn cold_block(&mut self) -> ir::Block {
        let block = self.builder.create_block();
        self.builder.set_cold_block(block);
        block
    }

    fn word(&mut self, value: u64) -> ir::Value {
        self.builder.ins().iconst(types::I64, value as i64)
    }

    fn import(&mut self, signature: Signature) -> ir::SigRef {
        *self
            .signatures
            .entry(signature)
            .or_insert_with_key(|signature| self.builder.import_signature(signature.clone()))
    }
}
