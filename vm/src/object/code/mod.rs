//! The executed form of a function: its bytecode widened, one instruction for one, with operands
//! decoded and room for caches and profiles.

pub mod constructor;
mod insn;
mod operations;
pub mod profile;
mod widen;

pub use insn::Insn;
pub(crate) use insn::{Constructor, FieldLoad, FieldStore, InsnView, LoopCounter, SiteHolder};
pub(crate) use operations::Exec;
pub use widen::LARGE_FUNCTION;
pub(crate) use widen::widen_rarely;

use crate::base::list::try_push;
use crate::object::code::profile::Site;
use crate::{Str, Upvalue};
use perilune_gc::OutOfMemory;
use std::cell::{Cell, OnceCell, RefCell};

/// A function's instructions, and what they point to.
pub struct Code {
    /// One for each of the source's.
    pub instructions: Box<[Insn]>,
    /// The flags of the upvalues that each `Closure` instruction may create.
    captures: OnceCell<Vec<u8>>,
    #[expect(clippy::vec_box, reason = "instructions point to the sites")]
    sites: RefCell<Vec<Box<Site>>>,
    /// In order, the instructions that have called a metamethod, each with its index among the sites. Few do,
    /// so these sites take no room in the instruction.
    handler_sites: RefCell<Vec<(u32, u32)>>,
    /// The function's calls at the last review for cold code, unless it has been seen in use since.
    pub(in crate::object) calls_at_review: Cell<Option<u32>>,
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

    /// The site that lists the metamethods which instruction `pc` has called.
    pub fn handler_site(&self, pc: usize) -> Option<&Site> {
        let listed = self.handler_sites.borrow();
        let (_, index) = listed[listed.binary_search_by_key(&(pc as u32), |&(pc, _)| pc).ok()?];
        // SAFETY: a site stays in its box as long as the code lives.
        Some(unsafe { &*std::ptr::from_ref::<Site>(&self.sites.borrow()[index as usize]) })
    }

    /// Gives instruction `pc`, which has none yet, such a site.
    pub(crate) fn add_handler_site(&self, pc: usize) -> Result<(), OutOfMemory> {
        let mut sites = self.sites.borrow_mut();
        let mut listed = self.handler_sites.borrow_mut();
        listed.try_reserve(1).map_err(|_| OutOfMemory)?;
        try_push(&mut sites, Box::new(Site::new(None)))?;
        let place = listed.partition_point(|&(earlier, _)| earlier < pc as u32);
        listed.insert(place, (pc as u32, sites.len() as u32 - 1));
        Ok(())
    }
}
