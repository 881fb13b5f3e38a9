//! Built-ins: the library's functions, and what the interpreter and the JIT may know of each.

use crate::{Result, Value, Vm};
use std::fmt;
use std::hash::{Hash, Hasher};

/// A function written in Rust; see [`crate::native`]. It returns how many results it left on top
/// of the stack.
pub type NativeFn = fn(&mut Vm) -> Result<usize>;

/// Library functions whose behaviour the interpreter or the JIT may reproduce without calling them.
/// Each must do exactly what the manual says of the function of that name.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
#[allow(missing_docs)]
pub enum Intrinsic {
    None,
    /// All that is known is in [`Builtin::leaf`].
    Leaf,
    Assert,
    GetMetatable,
    Ipairs,
    IpairsStep,
    Next,
    Pairs,
    Pcall,
    RawEqual,
    RawGet,
    RawLen,
    RawSet,
    Select,
    SetMetatable,
    ToNumber,
    ToString,
    Type,
    Xpcall,
    MathAbs,
    MathCeil,
    MathFloor,
    MathFmod,
    MathMax,
    MathMin,
    MathSqrt,
    MathToInteger,
    MathType,
    StringByte,
    StringChar,
    StringLen,
    StringSub,
    TableInsert,
    TableRemove,
    TableUnpack,
    Resume,
    Yield,
}

/// A library function. It is a static, so opening a library allocates no functions.
pub struct Builtin {
    /// The code.
    pub function: NativeFn,
    /// The name in dumps and profiles, such as `string.find`.
    pub name: &'static str,
    /// What the function is known to do.
    pub intrinsic: Intrinsic,
    /// Its declaration, if it has one.
    pub leaf: Option<&'static Leaf>,
    /// Its common cases, if they can do without a frame.
    pub frameless: Option<Frameless>,
    /// It has no effect before it has all its memory, and leaves its arguments equivalent, so it
    /// is run again after an emergency collection.
    pub restartable: bool,
}

impl Builtin {
    /// A function of which nothing is known.
    pub const fn new(name: &'static str, function: NativeFn) -> Self {
        Self { function, name, intrinsic: Intrinsic::None, leaf: None, frameless: None, restartable: false }
    }

    /// What [`leaf!`](crate::leaf!) makes.
    pub const fn declared(
        name: &'static str,
        function: NativeFn,
        leaf: &'static Leaf,
        restartable: bool,
    ) -> Self {
        Self { function, name, intrinsic: Intrinsic::Leaf, leaf: Some(leaf), frameless: None, restartable }
    }

    /// Sets [`Builtin::intrinsic`].
    pub const fn intrinsic(self, intrinsic: Intrinsic) -> Self {
        Self { intrinsic, ..self }
    }

    /// Sets [`Builtin::frameless`].
    pub const fn frameless(self, frameless: Frameless) -> Self {
        Self { frameless: Some(frameless), ..self }
    }

    /// Sets [`Builtin::restartable`].
    pub const fn restartable(self) -> Self {
        Self { restartable: true, ..self }
    }
}

/// A built-in's [frameless form](mod@crate::frameless).
#[derive(Clone, Copy)]
pub struct Frameless {
    /// It takes a function's slot on the running stack, and the number of arguments after that. It puts its
    /// results from that slot on, or else nil there, and gives one more than their number. Zero declines.
    ///
    /// # Safety
    /// Those slots must be valid, and as many as [`MAX_RESULTS`](crate::frameless::MAX_RESULTS).
    pub function: unsafe extern "C" fn(&mut Vm, *mut Value, usize) -> usize,
    /// Where compiled code calls it.
    pub address: fn() -> usize,
    /// What compiled code must load again afterwards.
    pub writes: Writes,
}

/// What a frameless form may change in a table.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Writes {
    /// Nothing.
    Nothing,
    /// What taking its length does.
    Length,
    /// Its integer keys.
    Array,
    /// Its metatable.
    Metatable,
}

/// The type of an argument or a result.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum LeafType {
    /// A result only. Compiled code gets a word that is 0 or 1.
    Boolean,
    /// As an argument, any number that has an integer's value.
    Integer,
    /// As an argument, any number.
    Float,
    /// Compiled code passes and gets its address.
    String,
}

/// What a leaf function does besides computing its result. None writes anything that Lua can see.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Effects {
    /// Nothing, and in a short time. A call may be moved, shared or dropped.
    Pure,
    /// It reads something outside the heap that changes, so each call stays in its place.
    Reads,
    /// It takes the state first and makes a string, in a time that grows with its arguments. Without
    /// memory it does nothing, and gives compiled code a null. Only the general entry raises the error.
    Allocates,
}

/// One parameter of a leaf function.
#[derive(Clone, Copy, Debug)]
pub struct Parameter {
    /// Its type.
    pub kind: LeafType,
    /// Gives what stands for a nil or absent argument; none if the argument is required.
    pub default: Option<fn() -> Value>,
}

/// A declaration made by [`leaf!`](crate::leaf!). Two are equal if they are the same one.
pub struct Leaf {
    /// The built-in's name, such as `math.atan`.
    pub name: &'static str,
    /// The parameters, without the state.
    pub parameters: &'static [Parameter],
    /// The type of the result.
    pub result: LeafType,
    /// The effects.
    pub effects: Effects,
    /// Gives the address of the C function.
    pub address: fn() -> usize,
}

/// Makes statics equal only to themselves, and shows them by their names.
macro_rules! known_by_address {
    ($($own:ty),*) => {$(
        impl PartialEq for $own {
            fn eq(&self, other: &Self) -> bool {
                std::ptr::eq(self, other)
            }
        }

        impl Eq for $own {}

        impl Hash for $own {
            fn hash<H: Hasher>(&self, state: &mut H) {
                self.name.hash(state);
            }
        }

        impl fmt::Debug for $own {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                f.write_str(self.name)
            }
        }
    )*};
}

known_by_address!(Builtin, Leaf);
