//! The operations.

use super::{Helper, Reason};

/// The machine type of a node's result.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub enum Ty {
    None,
    /// A condition.
    Flag,
    /// 32 bits: a value's tag, a shape word or a byte of flags.
    Tag,
    /// 64 bits: an integer, an address or a payload.
    Word,
    Float,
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
    /// The same byte, as read and written to set `MEASURED`, which no test of the flags looks at.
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
        let (mut bits, mut index) = (0, 0);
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
            Border | Capacity => (Ty::Word, 4),
            Fixed | Meta | Slots | SlotBits | Lookup | Array | ElementBits | UpvalueAddress | UpvalueBits
            | RawWord => (Ty::Word, 8),
        }
    }

    /// The bytes by which an index moves the address.
    pub fn stride(self) -> i64 {
        match self {
            Class::ElementTag => -2,
            Class::Byte => 1,
            _ => 8,
        }
    }

    pub fn is_raw(self) -> bool {
        matches!(self, Class::RawTag | Class::RawWord)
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

/// An operation. Integer ones wrap, and take two operands of the result's type unless noted.
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub enum Op {
    Const(u64),
    /// Stands, in snapshots only, for an object that was never allocated.
    Virtual(u32),
    /// A block's parameter; in the first block, the function's.
    Param,

    Add,
    Sub,
    Mul,
    /// The high half of the unsigned product.
    MulHigh,
    /// These two round down. Their proof excludes a divisor of 0 or -1.
    Div,
    Mod,
    And,
    Or,
    Xor,
    /// These three take the count modulo 64.
    Shl,
    Shr,
    Sar,

    FAdd,
    FSub,
    FMul,
    FDiv,
    /// These five take one operand.
    FNeg,
    FAbs,
    FSqrt,
    FFloor,
    FCeil,

    IntToFloat,
    /// Rounds towards zero, and saturates.
    FloatToInt,
    BitsToFloat,
    FloatToBits,
    /// A tag or flag, zero-extended to the result's type.
    Widen,
    /// The low 32 bits of a word.
    Narrow,

    /// Of two words or tags.
    Compare(Cond),
    /// Of two floats; false if either is NaN.
    FCompare(Cond),
    /// The opposite of a flag.
    Not,
    /// A flag, then the values for true and for false.
    Select,

    /// The object that owns the memory, the address, and perhaps an index.
    Load(Place),
    /// As `Load`, then the value.
    Store(Place),
    /// A store into an object that nothing else can see yet.
    Init(Place),
    /// This many bytes of heap. It never fails and never collects.
    Alloc(u32),
    /// The write barrier: a table, the stored tag and payload, and the key if it was in the array.
    Barrier,
    /// The same for an upvalue.
    UpvalueBarrier,

    /// Leaves by its snapshot unless its flag is true.
    Guard(Reason),
    /// Does nothing and never moves, so it proves what is known at its place.
    Anchor,
    /// A runtime function. One that gives a value returns its tag, and `Second` is the payload.
    Call(Helper),
    /// A Lua function: its entry, then the six words of the calling convention.
    CallLua,
    /// The second result of a call.
    Second,
    /// The native stack pointer.
    StackPointer,

    /// These three end a block. Leaves by its snapshot.
    Exit(Reason),
    /// The status word and the first result's payload.
    Return,
    /// As `CallLua`, in place of this function; then, if it has made calls, its caller's spill area.
    TailCall,
}

impl Op {
    /// Whether its result depends on its operands alone, and it has no effect.
    pub fn is_pure(self) -> bool {
        use Op::*;
        match self {
            Call(helper) => helper.is_pure(),
            Param | Load(_) | Store(_) | Init(_) | Alloc(_) | Barrier | UpvalueBarrier | Guard(_)
            | Anchor => false,
            CallLua | Second | StackPointer | Exit(_) | Return | TailCall => false,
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
                Store(_) | Init(_) | Barrier | UpvalueBarrier | Guard(_) | Exit(_) | Return | TailCall
            ),
        }
    }

    /// What a call may write.
    pub fn writes(self) -> Classes {
        match self {
            Op::Call(helper) => helper.writes(),
            Op::CallLua => Classes::ALL,
            _ => Classes::NONE,
        }
    }

    pub fn is_commutative(self) -> bool {
        use Op::*;
        matches!(self, Add | Mul | MulHigh | And | Or | Xor | Compare(Cond::Equal) | FCompare(Cond::Equal))
    }

    /// The name of every operation that can stand in a block.
    pub fn names() -> impl Iterator<Item = String> {
        const PLAIN: &str = "Add Sub Mul MulHigh Div Mod And Or Xor Shl Shr Sar FAdd FSub FMul FDiv FNeg FAbs \
            FSqrt FFloor FCeil IntToFloat FloatToInt BitsToFloat FloatToBits Widen Narrow Compare FCompare \
            Not Select Load Store Init Alloc Barrier UpvalueBarrier Guard Anchor CallLua Second StackPointer \
            CallLeaf Exit Return TailCall";
        let calls = Helper::ALL.iter().map(|&helper| Op::Call(helper).name());
        PLAIN.split(' ').map(String::from).chain(calls)
    }

    /// The name without the parameters.
    pub fn name(self) -> String {
        match self {
            Op::Call(Helper::Leaf(_)) => "CallLeaf".into(),
            Op::Call(helper) => format!("Call{helper:?}"),
            _ => format!("{self:?}").split('(').next().unwrap_or_default().to_owned(),
        }
    }
}
