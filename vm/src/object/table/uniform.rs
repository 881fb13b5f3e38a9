//! Arrays that hold only integers or only floats.
//!
//! A dense table may have the flag [`INTEGERS`] or [`FLOATS`], which says that all its elements are of that
//! type. A compiled loop tests the flag once, in place of each element's tag. Nothing that a script can see
//! depends on it.
//!
//! Only such a loop sets the flag, by scanning the tags, so other programs pay one test for a store. A store
//! of another type, or a hole, clears it. Scans are paid from a credit that large arrays earn when they are
//! allocated. That keeps a program which spoils an array over and over, or makes many tiny ones, from
//! spending its time on scans.

use super::Table;
use crate::Vm;
use crate::object::value::tag;

/// Flag of a dense table: every element is an integer.
pub const INTEGERS: u8 = uniform_flag(tag::INT);
/// Flag of a dense table: every element is a float.
pub const FLOATS: u8 = uniform_flag(tag::FLOAT);
/// Both flags.
pub const UNIFORM: u8 = INTEGERS | FLOATS;
/// How far each of the two tags lies below its flag.
pub const UNIFORM_SHIFT: u32 = 3;

/// Credit counts tags. This is a new state's, what each element of an array earns, and what any scan costs.
pub(crate) const FIRST_SCAN_CREDIT: usize = 1 << 20;
const CREDIT_PER_ELEMENT: usize = 8;
const COST_OF_SCAN: usize = 256;
/// A smaller array earns nothing.
const MIN_EARNING: usize = COST_OF_SCAN / CREDIT_PER_ELEMENT;

/// The flag of the arrays that hold only values of this tag; zero if it is no number's.
pub const fn uniform_flag(tag: u32) -> u8 {
    ((tag & tag::NUMBER) << UNIFORM_SHIFT) as u8
}

impl Table {
    /// An element with this tag is about to be stored.
    #[inline(always)]
    pub(super) fn admit_tag(self, tag: u32) {
        if self.has_flag(UNIFORM) {
            self.clear_flags(UNIFORM & !uniform_flag(tag));
        }
    }
}

impl Vm {
    /// An array of this capacity has been allocated.
    #[inline(always)]
    pub(super) fn earn_scans(&mut self, capacity: usize) {
        if capacity >= MIN_EARNING {
            self.scan_credit = self.scan_credit.saturating_add(capacity * CREDIT_PER_ELEMENT);
        }
    }

    /// Sets the flag for a number's tag, if the table is dense, every element has that tag, and there is the
    /// credit to find out. Returns whether it did.
    pub fn scan_for_uniformity(&mut self, table: Table, tag: u32) -> bool {
        let length = table.border.get() as usize;
        let left = self.scan_credit.checked_sub(COST_OF_SCAN + length);
        let Some(left) = left.filter(|_| table.is_dense()) else { return false };
        self.scan_credit = left;
        let tags = table.tags();
        // Each tag is one bit, and a loop without an early end vectorises.
        let types = tags[tags.len() - length..].iter().fold(0, |types, &own| types | own);
        let is_uniform = u32::from(types) & !tag == 0;
        if is_uniform {
            table.set_flag(uniform_flag(tag));
        }
        is_uniform
    }
}
