//! The fields and methods of a host's userdata, found without calling `__index` or `__newindex`.

use crate::{Str, Value, Vm};

/// What the VM may assume of a native closure.
#[derive(Clone, Copy, PartialEq, Eq, Debug, Default)]
pub enum Role {
    /// Nothing.
    #[default]
    Plain,
    /// An `__index` or `__newindex` whose first upvalue is a table of members. For a string key
    /// that is there, it passes its arguments to an accessor, and `__index` gives any other member.
    Directory,
    /// The getter or setter of a field. It does not yield.
    Accessor,
}

/// Whether a directory's member is to be called.
#[inline(always)]
pub fn is_accessor(member: Value) -> bool {
    member.as_native().is_some_and(|native| native.role.get() == Role::Accessor)
}

impl Vm {
    /// The member under `key`, if `handler` is a directory that has one.
    #[inline(always)]
    pub fn member(&self, handler: Value, key: Str) -> Option<Value> {
        let directory = handler.as_native().filter(|native| native.role.get() == Role::Directory)?;
        Some(self.get_str(directory.upvalue(0).as_table()?, key)).filter(|member| !member.is_nil())
    }
}
