//! The operations.

use super::{Helper, Reason};

/// The machine type of a node's result.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub enum Ty {
    None,
    /// A condition.
    Flag,
    /// 32 bits: a value's tag, a shape word, a byte of flags or the low half of an integer.
    Tag,
    /// 64 bits: an integer, an address or a payload.
    Word,
    Float,
    /// Two words, each in a *lane*. As a condition, each is all ones or all zeros.
    Words,
    /// Two floats.
    Floats,
}

impl Ty {
    pub fn has_lanes(self) -> bool {
        matches!(self, Ty::Words | Ty::Floats)
    }

    /// The type for two of these.
    pub fn in_lanes(self) -> Ty {
        match self {
            Ty::Flag | Ty::Word => Ty::Words,
            Ty::Float => Ty::Floats,
            _ => self,
        }
    }
}

/// A relation between two operands.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub enum Cond {
    Equal,
    Less,
    LessEqual,
    /// Less, taking both as unsigned.
    Below,
}

/// A kind of memory. Accesses of different classes never overlap.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
#[repr(u8)]
pub enum Class {
    /// A word that never changes: a string's length, a closure's function or upvalue.
    Fixed,
    /// A string's byte.
    Byte,
    Shape,
    Meta,
    /// A table's flags.
    Flags,
    /// The same byte, as read and written for `MEASURED` and `UNIFORM`, which no test of the flags looks at.
    Measured,
    SlotCapacity,
    Slots,
    SlotTag,
    SlotBits,
    /// The value under a variable string key. Only a helper reads it, from a slot or the hash part.
    Lookup,
    Array,
    Border,
    Capacity,
    ElementTag,
    ElementBits,
    /// The payloads of two elements, and the tags of four. They are never forwarded or moved.
    ElementLanes,
    ElementTags,
    /// Where an upvalue's value is.
    UpvalueAddress,
    UpvalueTag,
    UpvalueBits,
    /// These two are never forwarded or moved: the Lua stack and the state's own words.
    RawTag,
    RawWord,
}

/// A set of classes.
#[derive(Clone, Copy, PartialEq, Eq, Debug, Default)]
pub struct Classes(pub u32);

impl Classes {
    pub const NONE: Classes = Classes(0);
    /// All that can change.
    pub const ALL: Classes = Classes(!Classes::of(&[Class::Fixed, Class::Byte]).0);

    pub const fn of(classes: &[Class]) -> Self {
        let mut bits = 0;
        let mut index = 0;
        while index < classes.len() {
            bits |= 1 << classes[index] as u32;
            index += 1;
        }
        Self(bits)
    }

    pub fn contains(self, class: Class) -> bool {
        self.0 >> class as u32 & 1 != 0
    }
}

impl Class {
    /// The type loaded, and the bytes that it takes in memory.
    pub fn format(self) -> (Ty, u8) {
        use Class::*;
        match self {
            Flags | Measured | SlotCapacity => (Ty::Tag, 1),
            ElementTag => (Ty::Tag, 2),
            Shape | SlotTag | UpvalueTag | RawTag => (Ty::Tag, 4),
            Byte => (Ty::Word, 1),
            ElementLanes => (Ty::Words, 16),
            Border | Capacity => (Ty::Word, 4),
            Fixed | Meta | Slots | SlotBits | Lookup | Array | ElementBits | UpvalueAddress | UpvalueBits
            | RawWord | ElementTags => (Ty::Word, 8),
        }
    }

    /// The operands that say where an access is: the object, the base, and for some classes an index.
    pub fn address_types(self) -> &'static [Ty] {
        if self.is_indexed() { &[Ty::Word; 3] } else { &[Ty::Word; 2] }
    }

    pub fn is_indexed(self) -> bool {
        use Class::*;
        matches!(self, Byte | ElementTag | ElementBits | ElementLanes | ElementTags)
    }

    /// The bytes by which an index moves the address.
    pub fn stride(self) -> i64 {
        match self {
            Class::ElementTag | Class::ElementTags => -2,
            Class::Byte => 1,
            _ => 8,
        }
    }

    pub fn is_raw(self) -> bool {
        matches!(self, Class::RawTag | Class::RawWord | Class::ElementLanes | Class::ElementTags)
    }
}

/// What a load or store accesses, apart from its operands.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub struct Place {
    pub class: Class,
    pub offset: i32,
    /// Accesses with different keys never overlap. For slots it stands for the field's name.
    pub key: u32,
}

impl Place {
    pub const fn new(class: Class, offset: usize) -> Self {
        Self { class, offset: offset as i32, key: 0 }
    }

    /// The key of the slots whose name is the string at this address.
    pub fn key_of(address: u64) -> u32 {
        (address >> 4) as u32
    }
}

/// An operation. Each is given as its operands and, after an arrow, its result. Integer ones wrap.
/// Those that the vectoriser takes also work on lanes, where a shift's count stays one word.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub enum Op {
    /// `() -> any`: these bits. It is in no block.
    Const(u64),
    /// `() -> Word`: stands, in snapshots only, for the object of this number, which was never allocated.
    Virtual(u32),
    /// `() -> any`: a block's parameter; in the first block, the function's.
    Param,

    /// `(a: Word, b: Word) -> Word`
    Add,
    /// `(a: Word, b: Word) -> Word`
    Sub,
    /// `(a: Word, b: Word) -> Word`
    Mul,
    /// `(a: Word, b: Word) -> Word`: the high half of the unsigned product.
    MulHigh,
    /// `(dividend: Word, divisor: Word) -> Word`, rounded down. Its proof excludes a divisor of 0 or -1.
    Div,
    /// `(dividend: Word, divisor: Word) -> Word`: what `Div` leaves, under the same proof.
    Mod,
    /// `(a: T, b: T) -> T`, for flags, tags or words.
    And,
    /// `(a: T, b: T) -> T`, for flags, tags or words.
    Or,
    /// `(a: T, b: T) -> T`, for flags, tags or words.
    Xor,
    /// `(bits: Word, count: Word) -> Word`. Every shift takes its count modulo 64.
    Shl,
    /// `(bits: Word, count: Word) -> Word`, shifting zeros in.
    Shr,
    /// `(bits: Word, count: Word) -> Word`, shifting the sign in.
    Sar,
    /// `(bits: Tag, count: Word) -> Tag`, to the left. `Add`, `Sub`, `Mul` and `Shl` work on 32 bits too.
    Rotate,

    /// `(x: Float, y: Float) -> Float`
    FAdd,
    /// `(x: Float, y: Float) -> Float`
    FSub,
    /// `(x: Float, y: Float) -> Float`
    FMul,
    /// `(x: Float, y: Float) -> Float`
    FDiv,
    /// `(x: Float) -> Float`
    FNeg,
    /// `(x: Float) -> Float`
    FAbs,
    /// `(x: Float) -> Float`
    FSqrt,
    /// `(x: Float) -> Float`
    FFloor,
    /// `(x: Float) -> Float`
    FCeil,

    /// `(signed: Word) -> Float`
    IntToFloat,
    /// `(x: Float) -> Word`. It rounds towards zero, and saturates.
    FloatToInt,
    /// `(payload: Word) -> Float`, with the same bits.
    BitsToFloat,
    /// `(x: Float) -> Word`, with the same bits.
    FloatToBits,
    /// `(narrow: Flag or Tag) -> Tag or Word`, extended with zeros to a wider type.
    Widen,
    /// `(wide: Word) -> Tag`: the low 32 bits.
    Narrow,

    /// `(a: T, b: T) -> Flag`, for tags or words.
    Compare(Cond),
    /// `(x: Float, y: Float) -> Flag`; false if either is NaN. The relation is not `Below`.
    FCompare(Cond),
    /// `(flag: Flag) -> Flag`
    Not,
    /// `(flag: Flag, if_true: T, if_false: T) -> T`
    Select,
    /// `(first: T, second: T) ->` both, in lanes.
    Lanes,
    /// `(lanes: Words) -> Word`: the one of this number.
    Lane(u8),

    /// `(object: Word, base: Word, [index: Word]) ->` the class's type. It reads at the base, plus the
    /// place's offset, plus the index in strides. The object owns that memory, and only tells the passes
    /// which accesses may overlap. The class says whether there is an index.
    Load(Place),
    /// `(object: Word, base: Word, [index: Word], value)`, addressed as a `Load` is.
    Store(Place),
    /// As `Store`, where the object is an `Alloc` that nothing else can see yet.
    Init(Place),
    /// `() -> Word`: this many bytes of heap. It never fails and never collects.
    Alloc(u32),
    /// `(table: Word, tag: Tag, payload: Word, [key: Word])`: the write barrier for a value that has been
    /// stored. It has the key if that was in the array.
    Barrier,
    /// `(upvalue: Word, tag: Tag)`: the same for an upvalue.
    UpvalueBarrier,
    /// `(table: Word, tag: Tag)`: an element with this tag may be stored, so the array is uniform in no other.
    Admit,
    /// `(table: Word, tag: Tag) -> Flag`: whether the array is uniform in this constant tag. It may scan it.
    /// Only the guard that follows uses it.
    IsUniform,

    /// `(holds: Flag)`: leaves by its snapshot unless the flag is true.
    Guard(Reason),
    /// `()`: does nothing and never moves, so it proves what is known at its place.
    Anchor,
    /// A call with the operands and the result that the helper is declared with.
    Call(Helper),
    /// `(entry: Word, closure: Word, base: Word, arguments: Word, a: Word, b: Word, c: Word) -> Word`: a
    /// call by the [convention](super::convention), which gives the status word.
    CallLua,
    /// `(call: Word) -> Word`: the payload of a `CallLua`, or of a helper that returns a value.
    Second,
    /// `(call: Word) -> Word`: the payload of a `CallLua`'s second result, if its status word has that tag.
    Third,
    /// `() -> Word`: the native stack pointer.
    StackPointer,

    /// `()`: ends its block, and leaves by its snapshot.
    Exit(Reason),
    /// `(status: Word, payload: Word, [second payload: Word])`: ends its block, and returns by the convention.
    Return,
    /// The operands of `CallLua`, then `[parent: Word]`: ends its block, and calls in place of this
    /// function. The parent is the caller's spill area, which becomes the innermost again.
    TailCall,
}

impl Op {
    /// Whether its result depends on its operands alone, and it has no effect.
    pub fn is_pure(self) -> bool {
        use Op::*;
        match self {
            Call(helper) => helper.is_pure(),
            Param | Load(_) | Store(_) | Init(_) | Alloc(_) | Barrier | UpvalueBarrier | Guard(_)
            | Anchor | Admit | IsUniform => false,
            CallLua | Second | Third | StackPointer | Exit(_) | Return | TailCall => false,
            _ => true,
        }
    }

    /// Whether it must run even if nothing uses its result.
    pub fn has_effect(self) -> bool {
        use Op::*;
        match self {
            Call(_) | CallLua => self.writes() != Classes::NONE,
            _ => matches!(
                self,
                Store(_)
                    | Init(_)
                    | Barrier
                    | UpvalueBarrier
                    | Admit
                    | Guard(_)
                    | Exit(_)
                    | Return
                    | TailCall
            ),
        }
    }

    /// Whether it ends its block and the function.
    pub fn leaves(self) -> bool {
        matches!(self, Op::Exit(_) | Op::Return | Op::TailCall)
    }

    /// Whether it is a call that returns, and during which anything may happen.
    pub fn runs_lua(self) -> bool {
        matches!(self, Op::Call(helper) if helper.runs_lua()) || self == Op::CallLua
    }

    pub fn needs_snapshot(self) -> bool {
        self.runs_lua() || matches!(self, Op::Guard(_) | Op::Exit(_))
    }

    /// What it may write, other than a store's own place.
    pub fn writes(self) -> Classes {
        match self {
            Op::Call(helper) => helper.writes(),
            Op::CallLua => Classes::ALL,
            Op::Admit | Op::IsUniform => Classes::of(&[Class::Measured]),
            Op::Store(Place { class: Class::ElementLanes, .. }) => Classes::of(&[Class::ElementBits]),
            Op::Store(Place { class: Class::ElementTags, .. }) => Classes::of(&[Class::ElementTag]),
            _ => Classes::NONE,
        }
    }

    pub fn is_commutative(self) -> bool {
        use Op::*;
        matches!(self, Add | Mul | MulHigh | And | Or | Xor | Compare(Cond::Equal) | FCompare(Cond::Equal))
    }

    /// The name of every operation that can stand in a block.
    pub fn names() -> impl Iterator<Item = String> {
        const PLAIN: &str = "Add Sub Mul MulHigh Div Mod And Or Xor Shl Shr Sar Rotate FAdd FSub FMul FDiv FNeg FAbs \
            FSqrt FFloor FCeil IntToFloat FloatToInt BitsToFloat FloatToBits Widen Narrow Compare FCompare \
            Not Select Load Store Init Alloc Barrier UpvalueBarrier Guard Anchor CallLua Second Third StackPointer \
            Lanes Lane Admit IsUniform CallLeaf CallFrameless Exit Return TailCall";
        let calls = Helper::ALL.iter().map(|&helper| Op::Call(helper).name());
        PLAIN.split(' ').map(String::from).chain(calls)
    }

    /// The name without the parameters.
    pub fn name(self) -> String {
        match self {
            Op::Call(Helper::Leaf(_)) => "CallLeaf".into(),
            Op::Call(Helper::Frameless(_)) => "CallFrameless".into(),
            Op::Call(helper) => format!("Call{helper:?}"),
            _ => format!("{self:?}").split('(').next().unwrap_or_default().to_owned(),
        }
    }
}
