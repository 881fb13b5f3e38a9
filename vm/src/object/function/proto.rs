//! Protos: a function as one state has it.
//!
//! A [`Prototype`] is what the source compiler makes: plain data that never changes and holds no Lua
//! object, so that states can share it. A [`Proto`] is a collected object of one state. It points to its
//! prototype, and adds what belongs to that state: the constants as values, the executed form, the
//! feedback from running it, and the entry of its machine code.

use super::constants::{LongStrings, shared_long_string};
use crate::base::list::try_collect;
use crate::object::code::{Code, Insn};
use crate::{Closure, Gc, Kind, Sealed, Str, Upvalue, Value, Vm};
use perilune_bytecode::Prototype;
use perilune_gc::{Charge, Header, OutOfMemory, rounded};
use std::cell::{Cell, OnceCell, RefCell, UnsafeCell};
use std::ops::Deref;
use std::sync::Arc;

/// A function's code and constants in one state, with what has been learned by running it.
#[repr(C)]
pub struct ProtoObject {
    header: Header,
    /// As in the source.
    pub param_count: u8,
    /// As in the source.
    pub max_stack: u8,
    /// As in the source.
    pub is_vararg: bool,
    /// It was loaded by itself, and is inside no other.
    pub(crate) is_main: bool,
    /// It is on the collector's list of protos with new weak pointers.
    pub(crate) has_new_pointers: Cell<bool>,
    /// Scripts cannot see its frames; see [`Vm::new_internal_caller`].
    pub(crate) is_internal: Cell<bool>,
    /// How many closures have been made, counting only the first few.
    pub closure_count: Cell<u8>,
    /// Calls that the interpreter has seen.
    pub calls: Cell<u32>,
    /// From this many calls on, the JIT is asked to run the function.
    pub hot_at: Cell<u32>,
    /// The first instruction; null while there is no executed form.
    pub(crate) start: Sealed<*const Insn>,
    /// The address that compiled code calls.
    pub entry: Cell<usize>,
    /// The state, for that entry.
    pub vm: *mut Vm,
    /// The JIT's index of this function; zero for none.
    pub tier_index: Cell<u32>,
    /// Its executed form has once been dropped as cold.
    pub(crate) was_dropped: Cell<bool>,
    /// The only closure made so far. Weak.
    pub sole_closure: Cell<Option<Closure>>,
    /// The copy of `table.sort`'s loop that calls only this function.
    pub internal_caller: Cell<Option<Closure>>,
    /// For each upvalue, the one object that the first few closures all had there. Weak.
    pub shared_upvalues: OnceCell<Box<[Cell<Option<Upvalue>>]>>,
    /// The constants, from the first call on.
    pub constants: Constants,
    /// The nested functions.
    pub children: Box<[Proto]>,
    /// The prototype, which other states may share.
    pub source: Arc<Prototype>,
    /// From the first call on, until it is dropped as cold.
    code: UnsafeCell<Option<Box<Code>>>,
    /// What it holds beside its counted size: names, the executed form, profiles and analyses.
    pub charge: RefCell<Charge>,
}

/// A function's constants as values. Many functions of a program never run, so these are made with the executed
/// form; without that there may be none.
#[derive(Default)]
pub struct Constants(UnsafeCell<Box<[Value]>>);

impl Deref for Constants {
    type Target = [Value];

    #[inline]
    fn deref(&self) -> &[Value] {
        // SAFETY: only the two methods below write the cell, and neither frees what may be in use.
        unsafe { &*self.0.get() }
    }
}

impl Constants {
    pub(super) fn fill(&self, values: Box<[Value]>) {
        assert!(self.is_empty());
        // SAFETY: an empty slice has no memory to refer to.
        unsafe { *self.0.get() = values };
    }

    /// Frees them, unless one is a long string, which other functions of the chunk may have as the same object.
    ///
    /// # Safety
    /// Nothing may refer to them.
    unsafe fn forget(&self) {
        if self.iter().all(|constant| constant.as_string().is_none_or(Str::is_short)) {
            // SAFETY: the caller's promise.
            unsafe { *self.0.get() = Box::default() };
        }
    }
}

/// A handle to a proto: one state's object for a [`Prototype`].
pub type Proto = Gc<ProtoObject>;

impl Proto {
    pub(crate) const SIZE: usize = rounded(size_of::<ProtoObject>());

    /// The executed form, if the function has been called lately. It lasts until the next safe point, and for as
    /// long as the function has a frame or the JIT knows of it.
    #[inline]
    pub fn code<'a>(self) -> Option<&'a Code> {
        // SAFETY: the rooting rule. Only `set_code` and `drop_code` write the cell.
        unsafe { (*self.code.get()).as_deref() }
    }

    /// Its prototype. The reference is valid as long as the proto is: see the rooting rule.
    pub(crate) fn prototype<'a>(self) -> &'a Prototype {
        // SAFETY: the proto holds a count on it, and never replaces it.
        unsafe { &*Arc::as_ptr(&self.source) }
    }

    /// Gives it the executed form, which it lacks.
    pub(in crate::object) fn set_code(self, code: Code) {
        assert!(self.code().is_none());
        self.start.set(code.instructions.as_ptr());
        // SAFETY: nothing refers into an empty cell.
        unsafe { self.code.get().write(Some(Box::new(code))) };
    }

    /// Whether it has been neither called nor [noted](Proto::note_in_use) since this was last asked.
    pub(crate) fn was_unused_since_review(self) -> bool {
        let calls = Some(self.calls.get());
        self.code().is_some_and(|code| code.calls_at_review.replace(calls) == calls)
    }

    /// Keeps its executed form through the review that is being held.
    pub(crate) fn note_in_use(self) {
        if let Some(code) = self.code() {
            code.calls_at_review.set(None);
        }
    }

    /// The instructions of a function that has been called.
    #[inline(always)]
    pub(crate) fn instructions<'a>(self) -> &'a [Insn] {
        &self.code().expect("the function has been called").instructions
    }

    /// The index of the instruction at `pc`.
    #[inline]
    pub fn index_of(self, pc: *const Insn) -> usize {
        (pc.addr() - self.start.get().addr()) / size_of::<Insn>()
    }

    /// The address of instruction `index`. The function must have been called.
    #[inline]
    pub fn pc_at(self, index: usize) -> *const Insn {
        self.start.get().wrapping_add(index)
    }

    pub(crate) fn external_size(self) -> usize {
        counted_size(&self.source)
    }

    /// Roughly the addresses of its parts, which were allocated at about one time.
    pub(crate) fn span(self) -> std::ops::Range<usize> {
        let start = Arc::as_ptr(&self.source).addr();
        start..start + self.external_size() + self.charge.borrow().bytes()
    }
}

/// What a function counts for in the heap's total, beside its object. Small functions are mostly overhead,
/// and without it dead ones would pile up far beyond the cache between collections.
fn counted_size(source: &Prototype) -> usize {
    stored_size(source)
        + source.constants.len() * size_of::<Value>()
        + source.children.len() * size_of::<Proto>()
}

fn counted_size_of_tree(source: &Prototype) -> usize {
    counted_size(source) + source.children.iter().map(|child| counted_size_of_tree(child)).sum::<usize>()
}

/// The prototype without its strings, whose shares of memory vary and so are counted apart.
fn stored_size(source: &Prototype) -> usize {
    const BLOCK_OVERHEAD: usize = 32;
    const BLOCKS: usize = 8;
    size_of::<Prototype>() + BLOCKS * BLOCK_OVERHEAD + source.heap_size()
}

/// What a function and those inside it hold before they have objects.
fn size_of_tree(source: &Prototype) -> usize {
    let children = source.children.iter().map(|child| size_of_tree(child));
    stored_size(source) + source.strings_size() + children.sum::<usize>()
}

/// What the protos of one chunk share while they are made.
struct Loading {
    hot_at: u32,
    entry: usize,
    long_strings: LongStrings,
    /// Counts the functions that have no object yet.
    waiting: Charge,
}

impl Vm {
    /// Takes a function back to before its first call. It must have no frame, and the JIT must not know of it.
    pub(crate) fn drop_code(&mut self, proto: Proto) {
        proto.start.set(std::ptr::null());
        // SAFETY: at a safe point only frames and the JIT refer to a function's executed form and constants.
        unsafe {
            *proto.code.get() = None;
            proto.constants.forget();
        }
        proto.calls.set(0);
        proto.was_dropped.set(true);
        let shared_upvalues = proto.shared_upvalues.get().map_or(0, |shared| size_of_val(&**shared));
        let mut charge = Charge::default();
        self.heap.charge_regardless(&mut charge, proto.source.strings_size() + shared_upvalues);
        proto.charge.replace(charge);
    }

    /// The protos of a chunk; gives its main function's. `hot_at` and `entry` are their first values.
    pub(crate) fn new_protos(
        &mut self,
        chunk: Arc<Prototype>,
        hot_at: u32,
        entry: usize,
    ) -> Result<Proto, OutOfMemory> {
        let mut loading =
            Loading { hot_at, entry, long_strings: LongStrings::default(), waiting: Charge::default() };
        // A lone function does not wait for its object.
        if !chunk.children.is_empty() {
            self.heap.charge(&mut loading.waiting, size_of_tree(&chunk))?;
            self.heap.expect_external(counted_size_of_tree(&chunk));
        }
        self.new_proto(chunk, true, &mut loading)
    }

    fn new_proto(
        &mut self,
        source: Arc<Prototype>,
        is_main: bool,
        loading: &mut Loading,
    ) -> Result<Proto, OutOfMemory> {
        let children = try_collect(source.children.len(), |index| {
            self.new_proto(source.children[index].clone(), false, loading)
        })?;
        let mut charge = Charge::default();
        let strings = source.strings_size();
        loading.waiting.hand_over(stored_size(&source) + strings);
        self.heap.charge(&mut charge, strings)?;
        let counted = counted_size(&source);
        self.heap.admit_external(counted)?;
        self.objects.owners.reserve()?;
        let fixed = ProtoObject {
            header: Kind::Proto.header(),
            param_count: source.param_count,
            max_stack: source.max_stack,
            is_vararg: source.is_vararg,
            is_main,
            has_new_pointers: Cell::new(false),
            is_internal: Cell::new(false),
            closure_count: Cell::new(0),
            calls: Cell::new(0),
            hot_at: Cell::new(loading.hot_at),
            start: Sealed::new(std::ptr::null()),
            entry: Cell::new(loading.entry),
            vm: self,
            tier_index: Cell::new(0),
            was_dropped: Cell::new(false),
            sole_closure: Cell::new(None),
            internal_caller: Cell::new(None),
            shared_upvalues: OnceCell::new(),
            constants: Constants::default(),
            children,
            source,
            code: UnsafeCell::new(None),
            charge: RefCell::new(charge),
        };
        // SAFETY: it is all in its fixed part.
        let proto = unsafe { self.new_object(Proto::SIZE, fixed) }?;
        self.objects.owners.add(proto)?;
        self.heap.adjust_admitted(counted as isize);
        self.request_collection_if_due();
        // Equal strings of a chunk are one object, which only now can be arranged.
        if proto.source.constants.iter().any(|constant| shared_long_string(constant).is_some()) {
            self.make_constants(proto, &mut loading.long_strings)?;
        }
        Ok(proto)
    }
}
