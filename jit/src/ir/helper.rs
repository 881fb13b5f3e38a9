//! The declarations of the functions that compiled code calls for what is too long to emit in line.
//!
//! Their code is in `runtime/helpers`, which does not compile unless each signature agrees with its
//! declaration here. Unless a helper [runs Lua](Helper::runs_lua), it never collects, raises an error or
//! invalidates code. Where it would have to, it *declines*: it returns zero having done nothing, and the
//! interpreter takes over.

use super::{Class, Classes, Ty};
use perilune_vm::Builtin;
use perilune_vm::bytecode::ArithOp;
use perilune_vm::frameless::Writes;
use perilune_vm::leaf::{Effects, Leaf, LeafType};
use smallvec::SmallVec;

/// What a helper is passed in one register. A Lua value is a `Tag` and a `Word`.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Passed {
    /// The address of the state. It comes first.
    Vm,
    Tag,
    Word,
    Float,
}

/// What a helper gives.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Returns {
    Nothing,
    Word,
    Float,
    /// A word with a value's tag in its low half, and the payload, which `Op::Second` gives.
    Value,
}

/// How the passes may treat a call.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    /// It can be computed anywhere.
    Pure,
    /// The same, after the guards that precede it.
    Guarded,
    /// It reads or allocates, so it stays in place, but may be dropped. [`Helper::GetString`] alone is
    /// moved and reused as a load is.
    Reads,
    Writes(Classes),
    /// It may do anything, so the call has a snapshot.
    RunsLua,
}

const ARRAY: Classes = Classes::of(&[
    Class::Array,
    Class::Border,
    Class::Capacity,
    Class::Flags,
    Class::Measured,
    Class::SlotCapacity,
    Class::ElementTag,
    Class::ElementBits,
]);
const LENGTH: Classes = Classes::of(&[Class::Border, Class::Flags, Class::Measured]);
const SLOTS: Classes = Classes::of(&[Class::Slots, Class::SlotCapacity]);
const TABLE: Classes = Classes(
    ARRAY.0 | SLOTS.0 | Classes::of(&[Class::Shape, Class::SlotTag, Class::SlotBits, Class::Lookup]).0,
);
const STACK: Classes = Classes::of(&[Class::RawWord]);

macro_rules! helpers {
    ($($(#[$doc:meta])* $name:ident($($operand:ident: $parameter:ident),*) -> $returns:ident, $kind:expr;)*) => {
        /// A function that compiled code calls.
        #[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
        pub enum Helper {
            $($(#[$doc])* $name,)*
            /// A built-in's leaf function, which has a declaration of its own.
            Leaf(&'static Leaf),
            /// A built-in's frameless form.
            Frameless(&'static Builtin),
        }

        impl Helper {
            /// All but those of built-ins.
            pub const ALL: &[Helper] = &[$(Helper::$name,)*];

            /// Its parameters; for a leaf, only the state if it takes that.
            pub const fn own_parameters(self) -> &'static [Passed] {
                match self {
                    $(Helper::$name => &[$(Passed::$parameter),*],)*
                    Helper::Leaf(Leaf { effects: Effects::Allocates, .. }) => &[Passed::Vm],
                    Helper::Leaf(_) => &[],
                    Helper::Frameless(_) => &[Passed::Vm, Passed::Word, Passed::Word],
                }
            }

            pub const fn returns(self) -> Returns {
                match self {
                    $(Helper::$name => Returns::$returns,)*
                    Helper::Leaf(Leaf { result: LeafType::Float, .. }) => Returns::Float,
                    Helper::Leaf(_) | Helper::Frameless(_) => Returns::Word,
                }
            }

            pub const fn runs_lua(self) -> bool {
                use Kind::*;
                match self {
                    $(Helper::$name => matches!($kind, RunsLua),)*
                    Helper::Leaf(_) | Helper::Frameless(_) => false,
                }
            }

            fn kind(self) -> Kind {
                use Kind::*;
                match self {
                    $(Helper::$name => $kind,)*
                    Helper::Leaf(leaf) => Kind::of_leaf(leaf),
                    Helper::Frameless(builtin) => Kind::of_frameless(builtin),
                }
            }
        }
    };
}

helpers! {
    Power(x: Float, y: Float) -> Float, Pure;
    FloatModulo(x: Float, y: Float) -> Float, Pure;
    /// The iterations of an integer loop after its first.
    ForCount(start: Word, limit: Word, step: Word) -> Word, Pure;
    /// 1 if the numbers stand in the relation, which is a `Cond`.
    CompareNumbers(a_tag: Tag, a: Word, b_tag: Tag, b: Word, relation: Word) -> Word, Guarded;
    /// -1, 0 or 1.
    CompareStrings(a: Word, b: Word) -> Word, Guarded;
    RawEqual(a_tag: Tag, a: Word, b_tag: Tag, b: Word) -> Word, Guarded;
    /// The open upvalue of a slot of the Lua stack.
    Capture(vm: Vm, slot: Word, flags: Word) -> Word, Reads;
    ParseNumber(string: Word) -> Value, Reads;
    /// A raw read of a string key from the hash part.
    GetOpen(table: Word, key: Word) -> Value, Reads;
    /// The key's length is an operand only to keep the call below the check that the key is a string.
    GetString(vm: Vm, table: Word, key: Word, length: Word) -> Value, Reads;
    GetInteger(table: Word, key: Word) -> Value, Reads;
    GetKey(vm: Vm, table: Word, key_tag: Tag, key: Word) -> Value, Reads;
    /// Follows `__index` tables, and declines at a function.
    Index(vm: Vm, tag: Tag, object: Word, key_tag: Tag, key: Word) -> Value, Reads;
    /// The same for a table, and a key that the program spells out.
    GetField(vm: Vm, table: Word, key: Word) -> Value, Reads;
    NewTable(vm: Vm, elements: Word, slots: Word, promised: Word) -> Word, Reads;
    /// Joins values that are on the Lua stack.
    Concat(vm: Vm, first: Word, count: Word) -> Word, Reads;
    ConcatTwo(vm: Vm, a: Word, b: Word) -> Word, Reads;
    Character(vm: Vm, byte: Word) -> Word, Reads;
    NumberToString(vm: Vm, tag: Tag, number: Word) -> Word, Reads;
    /// Gives the next key, and leaves its value at [`RuntimeAddresses::next_value`](super::RuntimeAddresses).
    Next(vm: Vm, table: Word, key_tag: Tag, key: Word, hint: Word) -> Value, Writes(LENGTH);
    Length(table: Word) -> Word, Writes(LENGTH);
    GrowSlots(vm: Vm, table: Word) -> Nothing, Writes(SLOTS);
    SetInteger(vm: Vm, table: Word, key: Word, tag: Tag, value: Word) -> Word, Writes(ARRAY);
    /// Stores values that are on the Lua stack under the keys after `offset`.
    SetList(vm: Vm, table: Word, offset: Word, first: Word, count: Word) -> Word, Writes(ARRAY);
    SetField(vm: Vm, table: Word, key: Word, tag: Tag, value: Word) -> Word, Writes(TABLE);
    SetString(vm: Vm, table: Word, key: Word, tag: Tag, value: Word) -> Word, Writes(TABLE);
    SetKey(vm: Vm, table: Word, key_tag: Tag, key: Word, tag: Tag, value: Word) -> Word, Writes(TABLE);
    /// Moves values down the Lua stack.
    MoveValues(target: Word, source: Word, count: Word) -> Nothing, Writes(STACK);
    /// Copies values up the Lua stack, and declines if that is short.
    CopyVarargs(vm: Vm, target: Word, source: Word, count: Word) -> Word, Writes(STACK);
    /// A vararg table of values that are on the Lua stack.
    PackVarargs(vm: Vm, first: Word, count: Word) -> Word, Reads;
    /// What that table would have under a key.
    LookUpVararg(vm: Vm, first: Word, count: Word, key_tag: Tag, key: Word) -> Value, Reads;
    /// Puts the values of such a table on the Lua stack, and gives their number plus one. It declines unless they are
    /// fewer than `most`.
    SpreadVarargs(vm: Vm, table: Word, target: Word, most: Word) -> Word, Writes(STACK);
    /// Lists a slot of the Lua stack as to-be-closed.
    ListToClose(vm: Vm, slot: Word) -> Word, Writes(STACK);
    /// Takes it off that list, and declines unless it is the last.
    TakeToClose(vm: Vm, slot: Word) -> Word, Writes(STACK);
    /// Declines if any slot from this one up is on the list.
    NoneToClose(vm: Vm, slot: Word) -> Word, Reads;
    /// After a call that catches has given a status of zero: the error. It declines if the frame is abandoned.
    Caught(vm: Vm) -> Value, Writes(STACK);
    /// Calls the value in a slot with the `count` above it, and returns as a compiled function does.
    CallValue(vm: Vm, slot: Word, count: Word, wanted: Word) -> Value, RunsLua;
    /// The same for `coroutine.resume`, and for `coroutine.yield`.
    Resume(vm: Vm, slot: Word, count: Word, wanted: Word) -> Value, RunsLua;
    Yield(vm: Vm, slot: Word, count: Word, wanted: Word) -> Value, RunsLua;
    /// Does an [`Operation`] on the values from the slot `top` up, or on the `detail` values below it.
    Operate(vm: Vm, top: Word, operation: Word, detail: Word) -> Value, RunsLua;
}

impl Kind {
    fn of_frameless(builtin: &Builtin) -> Self {
        let written = match builtin.frameless.expect("it has a frameless form").writes {
            Writes::Nothing => Classes::NONE,
            Writes::Length => LENGTH,
            Writes::Array => ARRAY,
            Writes::Metatable => Classes::of(&[Class::Shape, Class::Meta]),
        };
        Kind::Writes(Classes(written.0 | STACK.0))
    }

    fn of_leaf(leaf: &Leaf) -> Self {
        let follows_pointer = leaf.parameters.iter().any(|parameter| parameter.kind == LeafType::String);
        match leaf.effects {
            Effects::Pure if follows_pointer => Kind::Guarded,
            Effects::Pure => Kind::Pure,
            Effects::Reads | Effects::Allocates => Kind::Reads,
        }
    }
}

impl Helper {
    pub fn takes_vm(self) -> bool {
        self.own_parameters().first() == Some(&Passed::Vm)
    }

    /// The types of a call's operands.
    pub fn operand_types(self) -> SmallVec<[Ty; 6]> {
        let own = self.own_parameters().iter().map(|parameter| match parameter {
            Passed::Vm | Passed::Word => Ty::Word,
            Passed::Tag => Ty::Tag,
            Passed::Float => Ty::Float,
        });
        let declared = if let Helper::Leaf(leaf) = self { leaf.parameters } else { &[] };
        let declared = declared.iter().map(|parameter| match parameter.kind {
            LeafType::Float => Ty::Float,
            LeafType::Boolean | LeafType::Integer | LeafType::String => Ty::Word,
        });
        own.chain(declared).collect()
    }

    /// The type of a call's node.
    pub fn result(self) -> Ty {
        match self.returns() {
            Returns::Nothing => Ty::None,
            Returns::Word | Returns::Value => Ty::Word,
            Returns::Float => Ty::Float,
        }
    }

    pub fn is_pure(self) -> bool {
        matches!(self.kind(), Kind::Pure | Kind::Guarded)
    }

    pub fn needs_proof(self) -> bool {
        self.kind() == Kind::Guarded
    }

    /// Whether its time grows with its operands. [`Helper::MoveValues`] is polled for by the return
    /// that needs it, since it comes too late for a guard.
    pub fn may_take_long(self) -> bool {
        use Helper::*;
        let on_strings = matches!(self, CompareStrings | RawEqual | ParseNumber | Concat | ConcatTwo);
        let on_tables =
            matches!(self, GetString | GetKey | Index | Next | Length | SetString | SetKey | SetList);
        let makes_string = matches!(self, Leaf(leaf) if leaf.effects == Effects::Allocates);
        on_strings
            || on_tables
            || makes_string
            || matches!(self, CopyVarargs | PackVarargs | SpreadVarargs | Frameless(_))
    }

    pub fn writes(self) -> Classes {
        match self.kind() {
            Kind::Pure | Kind::Guarded | Kind::Reads => Classes::NONE,
            Kind::Writes(classes) => classes,
            Kind::RunsLua => Classes::ALL,
        }
    }
}

/// What [`Helper::Operate`] does.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Operation {
    Index,
    SetIndex,
    SetField,
    Length,
    Equal,
    Less,
    LessEqual,
    Concat,
    MarkToClose,
    Close,
    /// What `tostring` makes of the result of `__tostring`.
    Display,
    Arith(ArithOp),
}

impl Operation {
    const PLAIN: [Operation; 11] = {
        use Operation::*;
        [Index, SetIndex, SetField, Length, Equal, Less, LessEqual, Concat, MarkToClose, Close, Display]
    };

    pub fn encode(self) -> i64 {
        let all = Self::PLAIN.into_iter().chain(ArithOp::ALL.map(Operation::Arith));
        all.take_while(|&other| other != self).count() as i64
    }

    #[inline]
    pub fn decode(code: usize) -> Self {
        Self::PLAIN
            .get(code)
            .copied()
            .unwrap_or_else(|| Operation::Arith(ArithOp::ALL[code - Self::PLAIN.len()]))
    }
}
