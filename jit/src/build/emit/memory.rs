//! Loads, and the stores that the interpreter cannot tell from none. The others go through the
//! `State`, whose last snapshot they spoil.
//!
//! The operands of an access are the object that owns the memory, the address, and perhaps an index.

use super::{Emitter, Val, places};
use crate::ir::{Class, Cond, Id, Op, Place, Ty};
use crate::opt::Emit;
use perilune_vm::Value;
use perilune_vm::string::{StrObject, form};
use perilune_vm::value::tag;

impl Emitter {
    /// A load that never moves above `proof`.
    pub fn load(&mut self, place: Place, operands: &[Id], proof: Option<Id>) -> Id {
        let id = self.place(Op::Load(place), place.class.format().0, operands);
        self.set_proof(id, proof);
        id
    }

    /// Loads one of a real object's own fields.
    pub fn field_of(&mut self, object: Val, place: Place) -> Id {
        self.load(place, &[object.bits, object.bits], object.proof)
    }

    /// The bits that tell how a string is stored.
    pub fn form_of(&mut self, string: Val) -> Id {
        let zero = self.word(0);
        self.load(places::STRING_FORM, &[string.bits, string.bits, zero], string.proof)
    }

    /// The address of a string's bytes.
    pub fn bytes_of(&mut self, string: Val) -> Id {
        let form = self.form_of(string);
        let is_own = self.lacks(form, form::SHARED.into());
        let own = self.with_constant(Op::Add, string.bits, size_of::<StrObject>() as i64);
        let shared = self.field_of(string, places::string_word(0));
        self.select(is_own, own, shared)
    }

    pub fn load_pair(&mut self, places: [Place; 2], operands: &[Id], proof: Option<Id>) -> Val {
        let [tag, bits] = places.map(|place| self.load(place, operands, proof));
        Val::dynamic(tag, bits)
    }

    /// Writes a value that has escaped, by `Op::Store` or `Op::Init`.
    pub fn write_pair(&mut self, op: fn(Place) -> Op, places: [Place; 2], operands: &[Id], value: Val) {
        let bits = self.payload(value);
        self.place(op(places[0]), Ty::None, &[operands, &[value.tag]].concat());
        // Nil and booleans need no payload.
        if !value.is(tag::EMPTY) {
            self.place(op(places[1]), Ty::None, &[operands, &[bits]].concat());
        }
    }

    /// The write barrier for a value stored in a table, under `key` if that is in the array.
    pub fn barrier(&mut self, table: Val, value: Val, key: Option<Id>) {
        if value.may_be(tag::OBJECT) {
            let operands: Vec<_> = [table.bits, value.tag, value.bits].into_iter().chain(key).collect();
            self.place(Op::Barrier, Ty::None, &operands);
        }
    }

    /// Loads a word of the VM or of the Lua stack, afresh each time.
    pub fn load_raw(&mut self, class: Class, address: Id, offset: usize) -> Id {
        self.load(Place::new(class, offset), &[address, address], None)
    }

    pub fn store_raw(&mut self, class: Class, address: Id, offset: usize, value: Id) {
        self.place(Op::Store(Place::new(class, offset)), Ty::None, &[address, address, value]);
    }

    /// Takes an amount from such a word, and gives what is left.
    pub fn subtract_raw(&mut self, address: Id, offset: usize, amount: i64) -> Id {
        let before = self.load_raw(Class::RawWord, address, offset);
        let left = self.with_constant(Op::Sub, before, amount);
        self.store_raw(Class::RawWord, address, offset, left);
        left
    }

    /// The address of item `index` of an array whose items have this size.
    pub fn item_address(&mut self, array: Id, index: Id, size: usize) -> Id {
        let offset = self.with_constant(Op::Mul, index, size as i64);
        self.binary(Op::Add, array, offset)
    }

    /// Loads value `index` of an array of values, such as the Lua stack.
    pub fn load_value(&mut self, address: Id, index: usize) -> Val {
        let offset = index * size_of::<Value>();
        let tag = self.load_raw(Class::RawTag, address, offset + Value::TAG_OFFSET);
        let bits = self.load_raw(Class::RawWord, address, offset);
        Val::dynamic(tag, bits)
    }

    /// Value `index` of the `count` values at `address`, or nil. The slot must be a valid one.
    pub fn value_or_nil(&mut self, address: Id, index: usize, count: Id) -> Val {
        let value = self.load_value(address, index);
        let nil = self.nil();
        let index = self.word(index as i64);
        let is_there = self.compare(Cond::Less, index, count);
        self.choose(is_there, value, nil)
    }

    /// Stores a value that has escaped in an array of values.
    pub fn store_value(&mut self, address: Id, index: usize, value: Val) {
        let offset = index * size_of::<Value>();
        let bits = self.payload(value);
        self.store_raw(Class::RawTag, address, offset + Value::TAG_OFFSET, value.tag);
        self.store_raw(Class::RawWord, address, offset, bits);
    }
}
