//! The executed form of a function: its bytecode widened, one instruction for one, with operands
//! decoded and room for caches and profiles.

pub mod constructor;
mod insn;
pub mod profile;

mod widen;

pub use insn::Insn;
pub(crate) use insn::{Constructor, Exec, FieldLoad, FieldStore, InsnView, LoopCounter, SiteHolder};
pub use widen::LARGE_FUNCTION;
pub(crate) use widen::widen_rarely;

use crate::base::list::try_push;
use crate::object::code::profile::Site;
use crate::{Str, Upvalue};
use perilune_gc::OutOfMemory;
use std::cell::{OnceCell, RefCell};

/// A function's instructions, and what they point to.
pub struct Code {
    /// One for each of the source's.
    pub instructions: Box<[Insn]>,
    /// The flags of the upvalues that each `Closure` instruction may create.
    captures: OnceCell<Vec<u8>>,
    #[expect(clippy::vec_box, reason = "instructions point to the sites")]
    sites: RefCell<Vec<Box<Site>>>,
}

impl Code {
    /// The [`Upvalue`] flags of capture `index` of a `Closure` instruction.
    #[inline]
    pub fn capture_flags(&self, closure: &Insn, index: usize) -> u8 {
        let flags = self.captures.get().and_then(|flags| flags.get(closure.first_capture() + index));
        flags.copied().unwrap_or(Upvalue::ASSIGNED)
    }

    /// Gives one of its instructions, which has none yet, a site.
    pub(crate) fn add_site(&self, holder: SiteHolder<'_>, key: Option<Str>) -> Result<(), OutOfMemory> {
        assert!(self.instructions.as_ptr_range().contains(&std::ptr::from_ref(&*holder)));
        let mut sites = self.sites.borrow_mut();
        try_push(&mut sites, Box::new(Site::new(key)))?;
        holder.0.data.set(std::ptr::from_ref::<Site>(&sites[sites.len() - 1]) as usize as u64);
        Ok(())
    }
}
