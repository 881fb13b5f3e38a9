//! Making nodes and values, and learning their types.

use super::state::{Fact, Val};
use super::{Builder, Frame, analysis};
use crate::ir::{Class, Cond, Graph, Helper, Id, Op, Place, Reason, Ty};
use crate::opt::Emit;
use perilune_vm::Value;
use perilune_vm::bytecode::Instruction;
use perilune_vm::code::Insn;
use perilune_vm::profile::seen;
use perilune_vm::value::tag;

/// Older facts are forgotten, which bounds the cost of copying a state.
const MAX_FACTS: usize = 48;

impl Emit for Builder<'_> {
    fn graph(&mut self) -> &mut Graph {
        &mut self.graph
    }

    /// On a path that has ended, nodes are made but not placed.
    fn place(&mut self, op: Op, ty: Ty, args: &[Id]) -> Id {
        let id = self.graph.add(op, ty, args, self.origin);
        if let Some(block) = self.block {
            self.graph.blocks[block].nodes.push(id);
        }
        id
    }
}

impl Builder<'_> {
    pub fn frame(&self) -> &Frame {
        &self.frames[self.depth]
    }

    pub fn frame_mut(&mut self) -> &mut Frame {
        &mut self.frames[self.depth]
    }

    pub fn instruction(&self) -> Instruction {
        self.frame().proto.source.code[self.frame().pc]
    }

    /// The executed form of the instruction `ahead` after the current one.
    pub fn insn<'a>(&self, ahead: usize) -> &'a Insn {
        analysis::insn(self.frame().proto, self.frame().pc + ahead)
    }

    pub fn profile(&self) -> u32 {
        self.insn(0).profile.get()
    }

    /// Whether the profile has any of these bits.
    pub fn saw(&self, bits: u32) -> bool {
        self.profile() & bits != 0
    }

    /// Whether guessing has been given up for this instruction.
    pub fn is_generic(&self) -> bool {
        self.saw(seen::GENERIC)
    }

    pub fn word(&mut self, value: i64) -> Id {
        self.graph.word(value)
    }

    pub fn address<T>(&mut self, pointer: *const T) -> Id {
        self.graph.word(pointer as usize as i64)
    }

    pub fn tag_constant(&mut self, bits: u32) -> Id {
        self.graph.constant(Ty::Tag, bits.into())
    }

    pub fn float_constant(&mut self, value: f64) -> Id {
        self.graph.constant(Ty::Float, value.to_bits())
    }

    pub fn equals(&mut self, a: Id, constant: i64) -> Id {
        self.with_constant(Op::Compare(Cond::Equal), a, constant)
    }

    /// Whether none of `bits` is set in `a`.
    pub fn lacks(&mut self, a: Id, bits: u32) -> Id {
        let masked = self.with_constant(Op::And, a, bits.into());
        self.equals(masked, 0)
    }

    /// A value of one type.
    pub fn typed(&mut self, tag: u32, bits: Id) -> Val {
        Val { tag: self.tag_constant(tag), bits, types: tag, proof: None }
    }

    pub fn nil(&mut self) -> Val {
        self.constant(Value::NIL)
    }

    pub fn int(&mut self, bits: Id) -> Val {
        self.typed(tag::INT, bits)
    }

    pub fn float(&mut self, bits: Id) -> Val {
        self.typed(tag::FLOAT, bits)
    }

    pub fn boolean(&mut self, flag: Id) -> Val {
        let (yes, no) = (self.tag_constant(tag::TRUE), self.tag_constant(tag::FALSE));
        let tag = self.select(flag, yes, no);
        Val {
            tag,
            bits: self.word(0),
            types: self.graph.value_of(tag).map_or(tag::BOOL, |tag| tag as u32),
            proof: None,
        }
    }

    /// A value of any type.
    pub fn dynamic(&mut self, tag: Id, bits: Id) -> Val {
        Val { tag, bits, types: tag::ANY, proof: None }
    }

    /// The payload as a word.
    pub fn payload(&mut self, value: Val) -> Id {
        if self.graph[value.bits].ty == Ty::Float {
            self.pure(Op::FloatToBits, Ty::Word, &[value.bits])
        } else {
            value.bits
        }
    }

    /// `yes` or `no`, without a branch. Neither may be virtual.
    pub fn choose(&mut self, flag: Id, yes: Val, no: Val) -> Val {
        if let Some(holds) = self.graph.value_of(flag) {
            return if holds != 0 { yes } else { no };
        }
        let types = yes.types | no.types;
        let (a, b) =
            if types == tag::FLOAT { (yes.bits, no.bits) } else { (self.payload(yes), self.payload(no)) };
        let proof = yes.proof.or(no.proof).map(|_| self.anchor());
        // A later check of the tag tests only `flag`, so it is the payload that must stay below.
        let is_held = proof.is_some() && types & tag::OBJECT != 0;
        let bits = match is_held {
            true => self.place(Op::Select, Ty::Word, &[flag, a, b]),
            false if no.is(tag::EMPTY) => a,
            false => self.select(flag, a, b),
        };
        if is_held {
            self.graph[bits].proof = proof;
        }
        Val { tag: self.select(flag, yes.tag, no.tag), bits, types, proof }
    }

    pub fn anchor(&mut self) -> Id {
        self.place(Op::Anchor, Ty::None, &[])
    }

    /// Whether a value has one of these tags.
    pub fn has_type(&mut self, value: Val, mask: u32) -> Id {
        let (inside, outside) = (value.types & mask, value.types & !mask);
        if inside == 0 || outside == 0 {
            self.graph.flag(inside != 0)
        } else if inside.count_ones() == 1 {
            self.equals(value.tag, inside.into())
        } else {
            let other = if outside.count_ones() == 1 {
                self.equals(value.tag, outside.into())
            } else {
                self.lacks(value.tag, mask)
            };
            self.not(other)
        }
    }

    /// A value as it is when its tag is in `types`.
    pub fn narrowed(&mut self, value: Val, types: u32, proof: Option<Id>) -> Val {
        let types = value.types & types;
        if types == value.types {
            return value;
        }
        let tag = if types.count_ones() == 1 { self.tag_constant(types) } else { value.tag };
        let bits = match types {
            tag::FLOAT => self.pure(Op::BitsToFloat, Ty::Float, &[value.bits]),
            _ if types & !tag::EMPTY == 0 => self.word(0),
            _ => value.bits,
        };
        Val { tag, bits, types, proof }
    }

    /// Records that from here on a value's tag is in `mask`.
    pub fn learn(&mut self, value: Val, mask: u32, proof: Id) -> Val {
        if !value.may_be(mask) {
            // Only a path that has ended gets here. It goes on with a value that tells nothing.
            let bits =
                self.graph.add(Op::Param, if mask == tag::FLOAT { Ty::Float } else { Ty::Word }, &[], 0);
            return Val { tag: self.graph.add(Op::Param, Ty::Tag, &[], 0), bits, types: mask, proof: None };
        }
        if !value.is(mask) {
            let facts = &mut self.state.facts;
            facts.retain(|fact| fact.tag != value.tag);
            facts.drain(..facts.len().saturating_sub(MAX_FACTS));
            facts.push(Fact { tag: value.tag, types: value.types & mask, proof });
        }
        self.narrowed(value, mask, Some(proof))
    }

    /// A stored value with all that has been learned since.
    pub fn refined(&mut self, value: Val) -> Val {
        let value = self.resolved(value);
        match self.state.facts.iter().find(|fact| fact.tag == value.tag && value.may_be(fact.types)) {
            Some(&fact) => self.narrowed(value, fact.types, Some(fact.proof)),
            None => value,
        }
    }

    /// Guards that a value has one of these tags.
    pub fn require(&mut self, value: Val, mask: u32) -> Val {
        self.require_for(value, mask, Reason::Type(mask as u16))
    }

    pub fn require_for(&mut self, value: Val, mask: u32, reason: Reason) -> Val {
        let value = self.refined(value);
        if value.is(mask) {
            return value;
        }
        let flag = self.has_type(value, mask);
        let proof = self.guard(flag, reason);
        self.learn(value, mask, proof)
    }

    /// Guards a loaded value by the tags that it was seen to have, where that pays.
    pub fn expect(&mut self, value: Val, seen: u32) -> Val {
        let seen = seen & tag::ANY;
        let pays = seen.count_ones() == 1 || (seen != 0 && seen & !tag::BOOL == 0);
        let mask = if seen & !tag::BOOL == 0 { tag::BOOL } else { seen };
        if pays && !self.is_generic() && value.may_be(mask) { self.require(value, mask) } else { value }
    }

    pub fn load(&mut self, place: Place, operands: &[Id], proof: Option<Id>) -> Id {
        let id = self.place(Op::Load(place), place.class.format().0, operands);
        self.graph[id].proof = proof;
        id
    }

    /// Loads a field of an object itself.
    pub fn load_from(&mut self, object: Val, class: Class, offset: usize) -> Id {
        self.load(Place::new(class, offset), &[object.bits, object.bits], object.proof)
    }

    /// Loads a word of the state, afresh each time.
    pub fn load_raw(&mut self, class: Class, address: Id, offset: usize) -> Id {
        self.load(Place::new(class, offset), &[address, address], None)
    }

    pub fn store(&mut self, place: Place, operands: &[Id]) {
        self.place(Op::Store(place), Ty::None, operands);
        if !place.class.is_raw() {
            self.state.resume = None;
        }
    }

    /// The address of a position.
    pub fn stack_address(&mut self, position: u32) -> Id {
        self.extent = self.extent.max(position);
        self.with_constant(Op::Add, self.root.base, (i64::from(position) - 1) * size_of::<Value>() as i64)
    }

    /// Loads value `index` of an array of values, such as the Lua stack.
    pub fn load_value(&mut self, address: Id, index: usize) -> Val {
        let offset = index * size_of::<Value>();
        let tag = self.load_raw(Class::RawTag, address, offset + Value::TAG_OFFSET);
        let bits = self.load_raw(Class::RawWord, address, offset);
        self.dynamic(tag, bits)
    }

    pub fn store_value(&mut self, address: Id, index: usize, value: Val) {
        let (value, offset) = (self.escape(value), index * size_of::<Value>());
        let bits = self.payload(value);
        self.store(Place::new(Class::RawTag, offset + Value::TAG_OFFSET), &[address, address, value.tag]);
        self.store(Place::new(Class::RawWord, offset), &[address, address, bits]);
    }

    /// Writes values to the Lua stack from `position` on, and returns the address of the first.
    pub fn spill(&mut self, position: u32, values: &[Val]) -> Id {
        self.extent = self.extent.max(position + values.len() as u32);
        let address = self.stack_address(position);
        values.iter().enumerate().for_each(|(index, &value)| self.store_value(address, index, value));
        address
    }

    pub fn vm_address(&mut self) -> Id {
        self.address(&raw const *self.vm)
    }

    /// Calls a helper that cannot re-enter Lua, after whatever has been guarded so far.
    pub fn helper(&mut self, helper: Helper, args: &[Id]) -> Id {
        if helper.may_take_long() {
            self.before_long_operation();
        }
        let vm = helper.takes_vm().then(|| self.vm_address());
        let args: smallvec::SmallVec<[_; 6]> = vm.into_iter().chain(args.iter().copied()).collect();
        let proof = helper.needs_proof().then(|| self.anchor());
        let id = self.place(Op::Call(helper), helper.result(), &args);
        self.graph[id].proof = proof;
        id
    }

    /// The value that a call gives.
    pub fn result_of(&mut self, call: Id) -> Val {
        let bits = self.place(Op::Second, Ty::Word, &[call]);
        let tag = self.pure(Op::Narrow, Ty::Tag, &[call]);
        self.dynamic(tag, bits)
    }

    /// Calls a helper that may leave the operation to the interpreter, having done nothing.
    pub fn try_helper(&mut self, helper: Helper, args: &[Id]) -> Id {
        self.snapshot();
        let call = self.helper(helper, args);
        let declined = self.equals(call, 0);
        let done = self.not(declined);
        self.guard(done, Reason::Declined);
        if Op::Call(helper).has_effect() {
            self.state.resume = None;
        }
        call
    }

    /// A value as two operands of a helper.
    pub fn operands(&mut self, value: Val) -> [Id; 2] {
        let value = self.escape(value);
        [value.tag, self.payload(value)]
    }
}
