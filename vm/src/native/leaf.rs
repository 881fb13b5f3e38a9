//! Built-ins that are declared once, by their types, their effects and a *leaf function*.
//!
//! A leaf function takes typed arguments and gives one typed result. It calls no Lua code, never
//! collects and needs no frame. From one use of [`leaf!`](crate::leaf!) come all three ways to call it:
//!
//! | Caller | Derived | With an argument of another type |
//! |---|---|---|
//! | any | the general entry, [`Builtin::function`] | converts it, or raises "bad argument" |
//! | the interpreter | its [frameless form](mod@crate::frameless) | declines, and the general entry runs |
//! | compiled code | [`Leaf::address`], a C function on unboxed values | a guard exits before the call |
//!
//! [`Builtin::function`]: crate::Builtin::function

use crate::{Result, Str, Value, Vm};
use perilune_gc::OutOfMemory;

pub use crate::object::function::{Effects, Leaf, LeafType, Parameter};

/// A Rust type that a leaf function can take.
pub trait Argument: Sized {
    /// The type in Lua's terms.
    const TYPE: LeafType;

    /// The value, if it needs no conversion that could allocate or fail.
    fn from_value(value: Value) -> Option<Self>;

    /// Argument `n` of the running function, converted as Lua's libraries do.
    fn check(vm: &mut Vm, n: usize) -> Result<Self>;
}

impl Argument for i64 {
    const TYPE: LeafType = LeafType::Integer;

    #[inline(always)]
    fn from_value(value: Value) -> Option<Self> {
        value.as_int().or_else(|| value.as_number()?.to_int())
    }

    #[inline(always)]
    fn check(vm: &mut Vm, n: usize) -> Result<Self> {
        vm.check_integer(n)
    }
}

impl Argument for f64 {
    const TYPE: LeafType = LeafType::Float;

    #[inline(always)]
    fn from_value(value: Value) -> Option<Self> {
        Some(value.as_number()?.to_float())
    }

    #[inline(always)]
    fn check(vm: &mut Vm, n: usize) -> Result<Self> {
        vm.check_float(n)
    }
}

impl Argument for Str {
    const TYPE: LeafType = LeafType::String;

    #[inline(always)]
    fn from_value(value: Value) -> Option<Self> {
        value.as_string()
    }

    #[inline(always)]
    fn check(vm: &mut Vm, n: usize) -> Result<Self> {
        vm.check_string(n)
    }
}

/// A Rust type that a leaf function can return.
pub trait Output {
    /// The type in Lua's terms.
    const TYPE: LeafType;
    /// Whether it can say that memory ran out.
    const CAN_FAIL: bool = false;
    /// What compiled code gets, in one register.
    type Unboxed;

    /// The result for the interpreter.
    fn into_value(self) -> Result<Value, OutOfMemory>;

    /// The result for compiled code.
    fn into_unboxed(self) -> Self::Unboxed;
}

macro_rules! plain_outputs {
    ($($own:ty => $kind:ident in $unboxed:ty;)*) => {$(
        impl Output for $own {
            const TYPE: LeafType = LeafType::$kind;
            type Unboxed = $unboxed;

            #[inline(always)]
            fn into_value(self) -> Result<Value, OutOfMemory> {
                Ok(self.into())
            }

            #[inline(always)]
            fn into_unboxed(self) -> $unboxed {
                self.into()
            }
        }
    )*};
}

plain_outputs! {
    bool => Boolean in u64;
    i64 => Integer in i64;
    f64 => Float in f64;
}

impl Output for Result<Str, OutOfMemory> {
    const TYPE: LeafType = LeafType::String;
    const CAN_FAIL: bool = true;
    type Unboxed = Option<Str>;

    #[inline(always)]
    fn into_value(self) -> Result<Value, OutOfMemory> {
        self.map(Value::from)
    }

    #[inline(always)]
    fn into_unboxed(self) -> Option<Str> {
        self.ok()
    }
}

/// Declares a [`Builtin`](crate::Builtin) by its name, its [`Effects`] and its leaf function.
///
/// A parameter may have a default. A function that allocates names the state before its parameters.
///
/// ```
/// use perilune_vm::{Builtin, Str, gc::OutOfMemory, leaf};
///
/// static HYPOT: Builtin = leaf!("hypot", Pure, |x: f64, y: f64 = 1.0| -> f64 { x.hypot(y) });
/// static TWICE: Builtin = leaf!("twice", Allocates(vm), |text: Str| -> Result<Str, OutOfMemory> {
///     vm.join_strings(&[text.bytes(), text.bytes()])
/// });
/// assert_eq!(HYPOT.leaf.unwrap().parameters.len(), 2);
/// assert!(TWICE.restartable);
/// ```
#[macro_export]
macro_rules! leaf {
    ($name:literal, $effects:ident $(($vm:ident))?, || -> $result:ty $body:block) => {
        $crate::leaf!($name, $effects $(($vm))?, | | -> $result $body)
    };
    (
        $name:literal, $effects:ident $(($vm:ident))?,
        |$($parameter:ident: $kind:ty $(= $default:tt)?),*| -> $result:ty $body:block
    ) => {{
        use $crate::leaf::{Effects, Leaf, Output, Parameter};
        use $crate::{Value, Vm};

        #[inline(always)]
        fn leaf($($vm: &mut Vm,)? $($parameter: $kind),*) -> $result $body

        extern "C" fn unboxed($($vm: &mut Vm,)? $($parameter: $kind),*) -> <$result as Output>::Unboxed {
            leaf($($vm,)? $($parameter),*).into_unboxed()
        }

        const FRAMELESS: $crate::frameless::Frameless = $crate::frameless!(Nothing, |_state, _arguments, results| {
            let mut _numbers = 1..;
            $(let $parameter: $kind = match _arguments.get(_numbers.next()?) {
                $(argument if argument.is_nil() => $default,)?
                argument => $crate::leaf::Argument::from_value(argument)?,
            };)*
            $(let $vm = _state;)?
            results.push(leaf($($vm,)? $($parameter),*).into_value().ok()?)
        });

        fn general(state: &mut Vm) -> $crate::Result<usize> {
            let mut _numbers = 1..;
            $(let $parameter: $kind = match _numbers.next().unwrap_or_default() {
                $(number if state.arg(number).is_nil() => $default,)?
                number => $crate::leaf::Argument::check(state, number)?,
            };)*
            $(let $vm = &mut *state;)?
            let result = leaf($($vm,)? $($parameter),*).into_value()?;
            state.ret(result)
        }

        static LEAF: Leaf = Leaf {
            name: $name,
            parameters: &[$(Parameter {
                kind: <$kind as $crate::leaf::Argument>::TYPE,
                default: $crate::leaf!(@default $kind $(, $default)?),
            }),*],
            result: <$result as Output>::TYPE,
            effects: Effects::$effects,
            address: || $crate::callee!("C" unboxed[$($vm,)? $($parameter,)*]),
        };

        // Compiled code passes the state, and looks for a null, by the effects alone.
        const ALLOCATES: bool = matches!(Effects::$effects, Effects::Allocates);
        const TAKES_STATE: bool = !concat!("" $(, stringify!($vm))?).is_empty();
        const _: () = assert!(ALLOCATES == TAKES_STATE && ALLOCATES == <$result as Output>::CAN_FAIL);
        $crate::Builtin::declared($name, general, &LEAF, ALLOCATES).frameless(FRAMELESS)
    }};
    (@default $kind:ty) => { None };
    (@default $kind:ty, $default:tt) => { Some(|| <Value as From<$kind>>::from($default)) };
}
