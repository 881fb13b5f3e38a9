//! Where each value is.

use super::Emitter;
use crate::arch::assembler::{Address, FLOAT_REGISTERS, INTEGER_REGISTERS, Register, Source, Width};
use crate::ir::{Id, Op, Ty, convention};

/// The area starts with its header and the caller's area. Then comes a word for each integer register.
const FIRST_REGISTER_WORD: u32 = convention::PARENT_WORD as u32 + 1;

/// The registers of a set.
pub fn each(mut set: u32) -> impl Iterator<Item = Register> {
    std::iter::from_fn(move || {
        let register = (set != 0).then(|| Register(set.trailing_zeros() as u8))?;
        set &= set - 1;
        Some(register)
    })
}

/// Where an exit or a slow path keeps an integer register.
pub fn word_of_register(register: Register) -> u32 {
    FIRST_REGISTER_WORD + (INTEGER_REGISTERS & (register.bit() - 1)).count_ones()
}

/// The registers that can hold a value of some type.
pub fn class_of(ty: Ty) -> u32 {
    if ty == Ty::Float { FLOAT_REGISTERS } else { INTEGER_REGISTERS }
}

/// What the registers hold at one place. Every other live value is in its word.
#[derive(Clone)]
pub struct Assignment {
    holders: [Id; Register::COUNT],
    pub occupied: u32,
    /// The registers whose values are in their words too.
    pub saved: u32,
}

impl Assignment {
    pub fn holder(&self, register: Register) -> Id {
        self.holders[usize::from(register.0)]
    }

    pub fn register_of(&self, id: Id) -> Option<Register> {
        each(self.occupied).find(|&register| self.holder(register) == id)
    }

    pub fn hold(&mut self, id: Id, register: Register) {
        self.holders[usize::from(register.0)] = id;
        self.occupied |= register.bit();
        self.saved &= !register.bit();
    }

    pub fn keep_only(&mut self, is_kept: impl Fn(Id) -> bool) {
        for register in each(self.occupied) {
            if !is_kept(self.holder(register)) {
                self.occupied &= !register.bit();
            }
        }
    }
}

pub struct Registers {
    current: Assignment,
    /// The register that each value was last given. It may have lost it since.
    latest: Vec<Register>,
    /// Those that the current operation is using.
    pinned: u32,
    /// When each was last used.
    times: [u32; Register::COUNT],
    now: u32,
    /// Each value's word of the area; zero until it needs one.
    words: Vec<u32>,
    area_words: u32,
}

impl Registers {
    pub fn new(nodes: usize) -> Self {
        Self {
            current: Assignment { holders: [Id(0); Register::COUNT], occupied: 0, saved: 0 },
            latest: vec![Register(0); nodes],
            pinned: 0,
            times: [0; Register::COUNT],
            now: 0,
            words: vec![0; nodes],
            area_words: FIRST_REGISTER_WORD + INTEGER_REGISTERS.count_ones(),
        }
    }

    pub fn area_words(&self) -> u32 {
        self.area_words
    }

    pub fn current(&self) -> &Assignment {
        &self.current
    }

    pub fn assignment(&self) -> Assignment {
        self.current.clone()
    }

    pub fn assume(&mut self, assignment: &Assignment) {
        self.current.clone_from(assignment);
        for register in each(assignment.occupied) {
            self.latest[assignment.holder(register).index()] = register;
        }
    }

    pub fn keep_only(&mut self, is_kept: impl Fn(Id) -> bool) {
        self.current.keep_only(is_kept);
    }

    pub fn word_of(&mut self, id: Id) -> u32 {
        if self.words[id.index()] == 0 {
            self.words[id.index()] = self.area_words;
            self.area_words += 1;
        }
        self.words[id.index()]
    }

    pub fn fix_word(&mut self, id: Id, word: u32) {
        self.words[id.index()] = word;
    }

    pub fn register_of(&self, id: Id) -> Option<Register> {
        let register = self.latest[id.index()];
        (self.current.occupied & register.bit() != 0 && self.current.holder(register) == id)
            .then_some(register)
    }

    pub fn is_saved(&self, register: Register) -> bool {
        self.current.saved & register.bit() != 0
    }

    fn pin(&mut self, register: Register) {
        self.pinned |= register.bit();
        self.times[usize::from(register.0)] = self.now;
    }

    /// A value has just been made in a register, in place of any that was there.
    pub fn define(&mut self, id: Id, register: Register) {
        self.current.hold(id, register);
        self.latest[id.index()] = register;
        self.times[usize::from(register.0)] = self.now;
    }

    pub fn end_operation(&mut self, dead: &[Id]) {
        for &id in dead {
            if let Some(register) = self.register_of(id) {
                self.current.occupied &= !register.bit();
            }
        }
        self.pinned = 0;
        self.now += 1;
    }
}

impl Emitter<'_> {
    /// Where a value is now. Taking a register may move it to its word, so operands are asked for after that.
    pub fn source(&mut self, id: Id) -> Source {
        if let Op::Const(bits) = self.graph[id].op {
            return Source::Constant(bits);
        }
        self.registers
            .register_of(id)
            .map_or_else(|| Source::Word(self.registers.word_of(id)), Source::Register)
    }

    /// Makes sure that the value in a register is in its word too.
    pub fn save(&mut self, register: Register) {
        if !self.registers.is_saved(register) {
            let word = self.registers.word_of(self.registers.current.holder(register));
            self.code.store(Width::Wide, Address::of_word(word), Source::Register(register));
            self.registers.current.saved |= register.bit();
        }
    }

    /// A register for the rest of the current operation.
    pub fn temporary(&mut self, ty: Ty) -> Register {
        let Registers { current, pinned, times, .. } = &self.registers;
        let usable = class_of(ty) & !pinned;
        let register = each(usable & !current.occupied).next().unwrap_or_else(|| {
            each(usable)
                .min_by_key(|register| times[usize::from(register.0)])
                .expect("an operation pins only a few")
        });
        if current.occupied & register.bit() != 0 {
            self.save(register);
            self.registers.current.occupied &= !register.bit();
        }
        self.registers.pin(register);
        register
    }

    /// A register that holds a value for the rest of the current operation, which must not change it.
    pub fn in_register(&mut self, id: Id) -> Register {
        let source = self.source(id);
        if let Source::Register(register) = source {
            self.registers.pin(register);
            return register;
        }
        let register = self.temporary(self.graph[id].ty);
        self.code.copy(register, source);
        if let Source::Word(_) = source {
            self.registers.define(id, register);
            self.registers.current.saved |= register.bit();
        }
        register
    }

    /// The register of an operand that the current node is the last to use.
    pub fn last_register_of(&mut self, id: Id) -> Option<Register> {
        let register = self.registers.register_of(id)?;
        if !self.liveness.last_used_by(self.node).contains(&id) {
            return None;
        }
        self.registers.pin(register);
        Some(register)
    }

    /// A register that holds a value, and that the current operation may change.
    pub fn copy_of(&mut self, id: Id) -> Register {
        self.last_register_of(id).unwrap_or_else(|| {
            if let Some(own) = self.registers.register_of(id) {
                self.registers.pin(own);
            }
            let register = self.temporary(self.graph[id].ty);
            let source = self.source(id);
            self.code.copy(register, source);
            register
        })
    }
}
