//! Lua values.

use crate::{Builtin, Closure, Gc, Native, Str, Table, Thread, Userdata};
use perilune_bytecode::number::{self, Number};
use perilune_gc::Header;
use std::cell::Cell;
use std::ffi::c_void;
use std::num::NonZeroU32;

/// Each tag is one bit, so a set of types is a mask and profiling a value is one `or`.
#[allow(missing_docs)]
pub mod tag {
    pub const NIL: u32 = 1;
    pub const FALSE: u32 = 1 << 1;
    pub const TRUE: u32 = 1 << 2;
    pub const INT: u32 = 1 << 3;
    pub const FLOAT: u32 = 1 << 4;
    pub const POINTER: u32 = 1 << 5;
    pub const BUILTIN: u32 = 1 << 6;
    pub const C_FUNCTION: u32 = 1 << 7;
    pub const STRING: u32 = 1 << 8;
    pub const TABLE: u32 = 1 << 9;
    pub const CLOSURE: u32 = 1 << 10;
    pub const NATIVE: u32 = 1 << 11;
    pub const USERDATA: u32 = 1 << 12;
    pub const THREAD: u32 = 1 << 13;

    pub const BOOL: u32 = FALSE | TRUE;
    pub const FALSY: u32 = NIL | FALSE;
    /// The values whose payload means nothing.
    pub const EMPTY: u32 = NIL | BOOL;
    pub const NUMBER: u32 = INT | FLOAT;
    pub const FUNCTION: u32 = BUILTIN | C_FUNCTION | CLOSURE | NATIVE;
    pub const OBJECT: u32 = STRING | TABLE | CLOSURE | NATIVE | USERDATA | THREAD;
    pub const ANY: u32 = (1 << 14) - 1;
}

/// A Lua value: a payload and a tag. See the crate's rooting rule.
#[derive(Clone, Copy)]
#[repr(C)]
pub struct Value {
    bits: u64,
    /// With this type an optional value fits the same two registers.
    tag: NonZeroU32,
}

#[inline(always)]
const fn checked(tag: u32) -> NonZeroU32 {
    NonZeroU32::new(tag).expect("a tag has a bit")
}

/// Lua's eight types and light userdata, numbered as in the C API.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
#[repr(u8)]
#[allow(missing_docs)]
pub enum Type {
    Nil,
    Boolean,
    LightUserdata,
    Number,
    String,
    Table,
    Function,
    Userdata,
    Thread,
}

impl Type {
    /// Every type, in order.
    pub const ALL: [Type; 9] = {
        use Type::*;
        [Nil, Boolean, LightUserdata, Number, String, Table, Function, Userdata, Thread]
    };

    /// The type of values with this tag.
    #[inline]
    pub fn of_tag(tag: u32) -> Type {
        use Type::*;
        const BY_BIT: [Type; 16] = [
            Nil,
            Boolean,
            Boolean,
            Number,
            Number,
            LightUserdata,
            Function,
            Function,
            String,
            Table,
            Function,
            Function,
            Userdata,
            Thread,
            Nil,
            Nil,
        ];
        BY_BIT[tag.trailing_zeros() as usize & 15]
    }

    /// What `type` returns.
    pub fn name(self) -> &'static str {
        ["nil", "boolean", "userdata", "number", "string", "table", "function", "userdata", "thread"]
            [self as usize]
    }
}

/// A value taken apart, for matching.
#[derive(Clone, Copy)]
#[allow(missing_docs)]
pub enum View {
    Nil,
    Bool(bool),
    Int(i64),
    Float(f64),
    /// Light userdata.
    Pointer(*mut c_void),
    Builtin(&'static Builtin),
    /// The address of a C function without upvalues.
    CFunction(usize),
    String(Str),
    Table(Table),
    Closure(Closure),
    Native(Native),
    Userdata(Userdata),
    Thread(Thread),
}

macro_rules! handles {
    ($($handle:ident $tag:ident $as:ident,)*) => {$(
        impl From<$handle> for Value {
            #[inline(always)]
            fn from(handle: $handle) -> Self {
                Self { bits: handle.address(), tag: const { checked(tag::$tag) } }
            }
        }

        impl Value {
            #[doc = concat!("The [`", stringify!($handle), "`], if this is one.")]
            #[inline(always)]
            pub fn $as(self) -> Option<$handle> {
                // SAFETY: the tag says what the payload is.
                (self.tag() == tag::$tag).then(|| unsafe {
                    std::hint::assert_unchecked(self.bits != 0);
                    Gc::from_address(self.bits)
                })
            }
        }
    )*};
}

handles! {
    Str STRING as_string,
    Table TABLE as_table,
    Closure CLOSURE as_closure,
    Native NATIVE as_native,
    Userdata USERDATA as_userdata,
    Thread THREAD as_thread,
}

impl Value {
    /// `nil`.
    pub const NIL: Value = Value { bits: 0, tag: const { checked(tag::NIL) } };
    /// `false`.
    pub const FALSE: Value = Value { bits: 0, tag: const { checked(tag::FALSE) } };
    /// `true`.
    pub const TRUE: Value = Value { bits: 0, tag: const { checked(tag::TRUE) } };
    /// Offset of the tag, a 32-bit word. The payload is at offset 0.
    pub const TAG_OFFSET: usize = 8;

    /// # Safety
    /// `tag` must be one of [`tag`]'s single bits, and `bits` a payload of that type.
    #[inline(always)]
    pub const unsafe fn from_parts(tag: u32, bits: u64) -> Self {
        // SAFETY: the caller's promise.
        Self { bits, tag: unsafe { NonZeroU32::new_unchecked(tag) } }
    }

    /// A `nil` that carries a hint in its unused payload.
    #[inline(always)]
    pub const fn nil_with(bits: u64) -> Self {
        Self { bits, tag: const { checked(tag::NIL) } }
    }

    /// Light userdata.
    pub fn pointer(pointer: *mut c_void) -> Self {
        Self { bits: pointer as usize as u64, tag: const { checked(tag::POINTER) } }
    }

    /// The value that an object is; nil for an upvalue or a proto, which are none.
    pub fn of_object(object: Gc<Header>) -> Self {
        use tag::*;
        let tag =
            [STRING, TABLE, CLOSURE, NATIVE, USERDATA, THREAD, NIL, NIL][crate::Kind::of(&object) as usize];
        Self { bits: object.address(), tag: checked(tag) }
    }

    /// A C function without upvalues. Calling it goes through [`crate::Vm::call_c_function`].
    pub fn c_function(address: usize) -> Self {
        Self { bits: address as u64, tag: const { checked(tag::C_FUNCTION) } }
    }

    /// One of [`tag`]'s bits.
    #[inline(always)]
    pub fn tag(self) -> u32 {
        self.tag.get()
    }

    /// The payload. It means nothing for nil and booleans.
    #[inline(always)]
    pub fn bits(self) -> u64 {
        self.bits
    }

    /// Whether the tag is in `mask`.
    #[inline(always)]
    pub fn is(self, mask: u32) -> bool {
        self.tag() & mask != 0
    }

    /// Whether this is `nil`.
    #[inline(always)]
    pub fn is_nil(self) -> bool {
        self.tag() == tag::NIL
    }

    /// Whether a condition takes this for true.
    #[inline(always)]
    pub fn is_truthy(self) -> bool {
        self.tag() > tag::FALSE
    }

    /// Whether this is a function of any kind.
    #[inline(always)]
    pub fn is_function(self) -> bool {
        self.is(tag::FUNCTION)
    }

    /// The Lua type.
    #[inline]
    pub fn type_of(self) -> Type {
        Type::of_tag(self.tag())
    }

    /// The collected object, if this is one.
    #[inline(always)]
    pub fn as_object(self) -> Option<Gc<Header>> {
        // SAFETY: these tags are those of objects.
        (self.tag() >= tag::STRING).then(|| unsafe { Gc::from_address(self.bits) })
    }

    /// The integer, if this is one. See also [`Value::to_integer`].
    #[inline(always)]
    pub fn as_int(self) -> Option<i64> {
        (self.tag() == tag::INT).then_some(self.bits as i64)
    }

    /// The float, if this is one. See also [`Value::to_float`].
    #[inline(always)]
    pub fn as_float(self) -> Option<f64> {
        (self.tag() == tag::FLOAT).then_some(f64::from_bits(self.bits))
    }

    /// The integer that this is as a table's key: itself, or the value of a whole float.
    #[inline(always)]
    pub(crate) fn as_integer_key(self) -> Option<i64> {
        self.as_int().or_else(|| number::float_to_int(self.as_float()?))
    }

    /// The number, if this is one.
    #[inline(always)]
    pub fn as_number(self) -> Option<Number> {
        self.as_int().map(Number::Int).or(self.as_float().map(Number::Float))
    }

    /// The library function, if this is one.
    #[inline(always)]
    pub fn as_builtin(self) -> Option<&'static Builtin> {
        // SAFETY: the tag says that the payload came from a static reference.
        (self.tag() == tag::BUILTIN).then(|| unsafe {
            std::hint::assert_unchecked(self.bits != 0);
            &*(self.bits as usize as *const Builtin)
        })
    }

    /// A number, or a string that reads as one.
    #[inline]
    pub fn to_number(self) -> Option<Number> {
        self.as_number().or_else(|| crate::base::numeral::parse(self.as_string()?.bytes()))
    }

    /// As [`Value::to_number`], converted to a float.
    #[inline]
    pub fn to_float(self) -> Option<f64> {
        self.to_number().map(Number::to_float)
    }

    /// As [`Value::to_number`], if that has an exact integer value.
    #[inline]
    pub fn to_integer(self) -> Option<i64> {
        self.to_number()?.to_int()
    }

    /// Whether the two have the same type and the same bits.
    #[inline(always)]
    pub fn is_identical(self, other: Value) -> bool {
        self.tag() == other.tag() && (self.bits == other.bits || self.is(tag::EMPTY))
    }

    /// Equality without metamethods.
    #[inline(always)]
    pub fn raw_equals(self, other: Value) -> bool {
        if self.tag() != other.tag() {
            return self.tag() | other.tag() == tag::NUMBER && self.equals_other_number(other);
        }
        if let Some(float) = self.as_float() {
            return float == f64::from_bits(other.bits);
        }
        self.bits == other.bits
            || self.is(tag::EMPTY)
            || matches!((self.as_string(), other.as_string()), (Some(a), Some(b)) if a.may_equal(b) && a.has_same_bytes(b))
    }

    #[inline(never)]
    fn equals_other_number(self, other: Value) -> bool {
        matches!((self.as_number(), other.as_number()), (Some(a), Some(b)) if number::equal(a, b))
    }

    /// Takes the value apart.
    #[inline]
    pub fn view(self) -> View {
        let bits = self.bits;
        // SAFETY: the tag says what the payload is.
        unsafe {
            match self.tag() {
                tag::FALSE => View::Bool(false),
                tag::TRUE => View::Bool(true),
                tag::INT => View::Int(bits as i64),
                tag::FLOAT => View::Float(f64::from_bits(bits)),
                tag::POINTER => View::Pointer(bits as usize as *mut c_void),
                tag::BUILTIN => View::Builtin(&*(bits as usize as *const Builtin)),
                tag::C_FUNCTION => View::CFunction(bits as usize),
                tag::STRING => View::String(Gc::from_address(bits)),
                tag::TABLE => View::Table(Gc::from_address(bits)),
                tag::CLOSURE => View::Closure(Gc::from_address(bits)),
                tag::NATIVE => View::Native(Gc::from_address(bits)),
                tag::USERDATA => View::Userdata(Gc::from_address(bits)),
                tag::THREAD => View::Thread(Gc::from_address(bits)),
                _ => View::Nil,
            }
        }
    }

    /// As [`crate::Vm::address_of`], but a string gives its own address.
    pub(crate) fn to_pointer(self) -> usize {
        match self.view() {
            View::Nil | View::Bool(_) | View::Int(_) | View::Float(_) => 0,
            View::Userdata(userdata) => userdata.data() as usize,
            View::Thread(thread) => thread.as_state() as usize,
            _ => self.bits as usize,
        }
    }

    /// Reads a value as its two fields. One wide load would stall on the two stores that wrote it.
    ///
    /// # Safety
    /// `slot` must hold a value.
    #[inline(always)]
    pub unsafe fn read(slot: *const Value) -> Value {
        // SAFETY: the caller's promise.
        unsafe { Value { bits: (*slot).bits, tag: (*slot).tag } }
    }

    /// Writes the two fields and leaves the padding alone.
    ///
    /// # Safety
    /// `slot` must be writable.
    #[inline(always)]
    pub unsafe fn write(self, slot: *mut Value) {
        // SAFETY: the caller's promise.
        unsafe {
            (&raw mut (*slot).bits).write(self.bits);
            (&raw mut (*slot).tag).write(self.tag);
        }
    }

    /// As [`Value::write`], for a short loop that the optimiser must not unroll or vectorise.
    ///
    /// # Safety
    /// `slot` must be writable.
    #[inline(always)]
    pub(crate) unsafe fn write_volatile(self, slot: *mut Value) {
        // SAFETY: the caller's promise.
        unsafe {
            (&raw mut (*slot).bits).write_volatile(self.bits);
            (&raw mut (*slot).tag).write(self.tag);
        }
    }
}

impl From<bool> for Value {
    #[inline(always)]
    fn from(value: bool) -> Self {
        Self { bits: 0, tag: checked(tag::FALSE << u32::from(value)) }
    }
}

impl From<i64> for Value {
    #[inline(always)]
    fn from(value: i64) -> Self {
        Self { bits: value as u64, tag: const { checked(tag::INT) } }
    }
}

impl From<f64> for Value {
    #[inline(always)]
    fn from(value: f64) -> Self {
        Self { bits: value.to_bits(), tag: const { checked(tag::FLOAT) } }
    }
}

impl From<Number> for Value {
    #[inline(always)]
    fn from(value: Number) -> Self {
        match value {
            Number::Int(int) => int.into(),
            Number::Float(float) => float.into(),
        }
    }
}

impl From<&'static Builtin> for Value {
    #[inline(always)]
    fn from(builtin: &'static Builtin) -> Self {
        Self { bits: std::ptr::from_ref(builtin) as usize as u64, tag: const { checked(tag::BUILTIN) } }
    }
}

impl<T: Into<Value>> From<Option<T>> for Value {
    #[inline(always)]
    fn from(value: Option<T>) -> Self {
        value.map_or(Value::NIL, Into::into)
    }
}

impl std::fmt::Debug for Value {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.view() {
            View::Nil => f.write_str("nil"),
            View::Bool(value) => value.fmt(f),
            View::Int(value) => value.fmt(f),
            View::Float(value) => value.fmt(f),
            View::String(string) => write!(f, "\"{}\"", string.bytes().escape_ascii()),
            View::Builtin(builtin) => write!(f, "builtin:{}", builtin.name),
            _ => write!(f, "{}:{:#x}", self.type_of().name(), self.bits),
        }
    }
}

/// A place that holds a value, such as a stack slot. Unlike a `Cell`, it copies as [`Value::read`] does.
#[repr(transparent)]
pub(crate) struct ValueCell(Cell<Value>);

impl ValueCell {
    #[inline(always)]
    pub fn get(&self) -> Value {
        // SAFETY: a cell's pointer is valid.
        unsafe { Value::read(self.0.as_ptr()) }
    }

    #[inline(always)]
    pub fn set(&self, value: impl Into<Value>) {
        // SAFETY: a cell's pointer is valid.
        unsafe { value.into().write(self.0.as_ptr()) }
    }
}

const _: () = assert!(size_of::<Value>() == 16 && size_of::<Option<Value>>() == 16);
