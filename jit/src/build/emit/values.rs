//! Constants, and Lua values as nodes.

use super::Emitter;
use crate::ir::{Cond, Id, Op, Ty, convention};
use crate::opt::Emit;
use perilune_vm::value::tag;
use smallvec::SmallVec;

/// The tags of every value but nil.
pub const NOT_NIL: u32 = tag::ANY & !tag::NIL;
/// The tags of the values that pass a test.
pub const TRUTHY: u32 = tag::ANY & !tag::FALSY;

/// A Lua value as nodes. The payload is a float node exactly when the type is known to be float,
/// and an `Op::Virtual` while the object has not been allocated. An upvalue object has no types.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct Val {
    pub tag: Id,
    pub bits: Id,
    /// The tags that it may have.
    pub types: u32,
    /// What established that, if it does not follow from the nodes.
    pub proof: Option<Id>,
}

/// Several values.
pub type Vals = SmallVec<[Val; 4]>;

impl Val {
    /// A value of any type.
    pub fn dynamic(tag: Id, bits: Id) -> Self {
        Self { tag, bits, types: tag::ANY, proof: None }
    }

    /// Whether it certainly has one of these tags.
    pub fn is(self, mask: u32) -> bool {
        self.types & !mask == 0
    }

    pub fn may_be(self, mask: u32) -> bool {
        self.types & mask != 0
    }

    pub fn is_nil(self) -> bool {
        self.types == tag::NIL
    }

    /// The number of its object, if that had not been allocated when the value was read.
    pub fn virtual_number(self, emit: &Emitter) -> Option<u32> {
        if let Op::Virtual(number) = emit.graph[self.bits].op { Some(number) } else { None }
    }
}

/// Scalars.
impl Emitter {
    pub fn word(&mut self, value: i64) -> Id {
        self.graph.word(value)
    }

    pub fn flag(&mut self, value: bool) -> Id {
        self.graph.flag(value)
    }

    /// The address of something that outlives the code. An object's comes from the `Heap`.
    pub fn address<T>(&mut self, pointer: *const T) -> Id {
        self.word(pointer as usize as i64)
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

    pub fn differs(&mut self, a: Id, constant: i64) -> Id {
        let is_equal = self.equals(a, constant);
        self.not(is_equal)
    }

    /// Whether a word is above zero, as a signed number.
    pub fn is_positive(&mut self, a: Id) -> Id {
        let zero = self.word(0);
        self.compare(Cond::Less, zero, a)
    }

    /// Whether a word is below a constant, taking both as unsigned.
    pub fn is_below(&mut self, a: Id, bound: i64) -> Id {
        let bound = self.word(bound);
        self.compare(Cond::Below, a, bound)
    }

    /// Whether none of `bits` is set in `a`.
    pub fn lacks(&mut self, a: Id, bits: u32) -> Id {
        let masked = self.with_constant(Op::And, a, bits.into());
        self.equals(masked, 0)
    }
}

/// Lua values.
impl Emitter {
    /// A value of one type.
    pub fn typed(&mut self, tag: u32, bits: Id) -> Val {
        Val { tag: self.tag_constant(tag), bits, types: tag, proof: None }
    }

    pub fn nil(&mut self) -> Val {
        let bits = self.word(0);
        self.typed(tag::NIL, bits)
    }

    pub fn int(&mut self, bits: Id) -> Val {
        self.typed(tag::INT, bits)
    }

    pub fn float(&mut self, bits: Id) -> Val {
        self.typed(tag::FLOAT, bits)
    }

    pub fn boolean(&mut self, flag: Id) -> Val {
        let yes = self.tag_constant(tag::TRUE);
        let no = self.tag_constant(tag::FALSE);
        let tag = self.select(flag, yes, no);
        let types = self.value_of(tag).map_or(tag::BOOL, |tag| tag as u32);
        Val { tag, bits: self.word(0), types, proof: None }
    }

    /// The value that a call gives.
    pub fn result_of(&mut self, call: Id) -> Val {
        let bits = self.place(Op::Second, Ty::Word, &[call]);
        let tag = self.pure(Op::Narrow, Ty::Tag, &[call]);
        Val::dynamic(tag, bits)
    }

    /// The tag that lies `shift` bits up in an argument word or a status word.
    pub fn unpack_tag(&mut self, word: Id, shift: u32) -> Id {
        let shifted = self.with_constant(Op::Shr, word, shift.into());
        let low = self.pure(Op::Narrow, Ty::Tag, &[shifted]);
        self.with_constant(Op::And, low, convention::TAG_MASK)
    }

    /// Such a word with a tag put there.
    pub fn pack_tag(&mut self, word: Id, tag: Id, shift: u32) -> Id {
        let wide = self.pure(Op::Widen, Ty::Word, &[tag]);
        let shifted = self.with_constant(Op::Shl, wide, shift.into());
        self.binary(Op::Or, word, shifted)
    }

    /// For unreachable code to go on with: a value of these types, of which nothing else is known.
    pub fn undefined(&mut self, types: u32) -> Val {
        let bits = self.unplaced(Op::Param, if types == tag::FLOAT { Ty::Float } else { Ty::Word }, &[]);
        let tag = self.unplaced(Op::Param, Ty::Tag, &[]);
        Val { tag, bits, types, proof: None }
    }

    /// The payload as a word.
    pub fn payload(&mut self, value: Val) -> Id {
        if self.graph[value.bits].ty == Ty::Float {
            self.pure(Op::FloatToBits, Ty::Word, &[value.bits])
        } else {
            value.bits
        }
    }

    /// The payload as a value of these types holds it.
    pub fn payload_as(&mut self, value: Val, types: u32) -> Id {
        if types == tag::FLOAT { value.bits } else { self.payload(value) }
    }

    /// A number as a float.
    pub fn number_to_float(&mut self, value: Val) -> Id {
        if value.is(tag::FLOAT) {
            return value.bits;
        }
        let converted = self.pure(Op::IntToFloat, Ty::Float, &[value.bits]);
        if value.is(tag::INT) {
            return converted;
        }
        let is_int = self.has_type(value, tag::INT);
        let own = self.pure(Op::BitsToFloat, Ty::Float, &[value.bits]);
        self.select(is_int, converted, own)
    }

    /// `yes` or `no`, without a branch. Neither may be virtual.
    pub fn choose(&mut self, flag: Id, yes: Val, no: Val) -> Val {
        if let Some(holds) = self.value_of(flag) {
            return if holds != 0 { yes } else { no };
        }
        let types = yes.types | no.types;
        let yes_bits = self.payload_as(yes, types);
        let no_bits = self.payload_as(no, types);
        let proof = yes.proof.or(no.proof).map(|_| self.anchor());
        let bits = if proof.is_some() && types & tag::OBJECT != 0 {
            // A later check of the tag tests only `flag`, so it is the payload that must stay below.
            let bits = self.place(Op::Select, Ty::Word, &[flag, yes_bits, no_bits]);
            self.set_proof(bits, proof);
            bits
        } else if no.is(tag::EMPTY) {
            yes_bits
        } else {
            self.select(flag, yes_bits, no_bits)
        };
        Val { tag: self.select(flag, yes.tag, no.tag), bits, types, proof }
    }

    /// Whether a value has one of these tags.
    pub fn has_type(&mut self, value: Val, mask: u32) -> Id {
        let inside = value.types & mask;
        let outside = value.types & !mask;
        if inside == 0 || outside == 0 {
            return self.flag(inside != 0);
        }
        if inside.count_ones() == 1 {
            return self.equals(value.tag, inside.into());
        }
        let is_other = if outside.count_ones() == 1 {
            self.equals(value.tag, outside.into())
        } else {
            self.lacks(value.tag, mask)
        };
        self.not(is_other)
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
}
