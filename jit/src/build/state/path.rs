//! The part of the state that belongs to one path.

use super::facts::Facts;
use crate::build::emit::{Emitter, Val};
use crate::ir::{Id, Reason, VirtualLayout};

/// A register that a closure has captured.
///
/// An upvalue that compiled code creates is *closed* from the start, and is opened only if the
/// interpreter takes over; so it needs no list, and can stay virtual. One that was open when a
/// compiled loop was entered stays on the stack.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct Capture {
    pub position: u32,
    /// The upvalue object; none if the variable is on the stack.
    pub object: Option<Val>,
    /// The upvalue's flags.
    pub flags: u8,
    /// The variable is read from the upvalue, not from the register.
    pub in_memory: bool,
}

/// A variable that a path has marked as to-be-closed.
#[derive(Clone, Copy, Debug)]
pub struct Closing {
    pub position: u32,
    /// The instruction that marked it, if that has seen only metamethods that can be inlined.
    pub pc: Option<usize>,
}

/// An object whose allocation has been put off.
#[derive(Clone, Debug)]
pub(super) enum Object {
    Virtual(VirtualLayout, Vec<Val>),
    /// It has been allocated on this path, as this node.
    Real(Id),
}

/// Where a run of values that ends at the top does end.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Top {
    /// At this position.
    Static(u32),
    /// The values from `start` on are on the Lua stack.
    Dynamic { start: u32, count: Id },
}

/// A place that holds a [`Val`].
#[derive(Clone, Copy, PartialEq, Eq, Hash, Debug)]
pub enum Location {
    Register(u32),
    /// The upvalue object of a position.
    Capture(u32),
    /// A virtual object's number, and the index of a field.
    Field(u32, usize),
}

/// An exit that must wait for the next instruction, because the current one has had its effects.
#[derive(Clone, Copy, Debug)]
pub struct PendingExit {
    pub reason: Reason,
    /// The instruction that is to blame.
    pub origin: u32,
}

/// What is known at the end of one path.
#[derive(Clone, Default, Debug)]
pub struct PathState {
    /// By position, across all frames. A dead register is absent.
    pub(super) registers: Vec<Option<Val>>,
    pub(super) captures: Vec<Capture>,
    pub(super) objects: Vec<(u32, Object)>,
    pub(super) facts: Facts,
    pub(super) top: Option<Top>,
    /// A snapshot since which nothing observable has happened. Guards share it, and so an exit.
    pub(super) snapshot: Option<u32>,
    /// The long operations since the last poll.
    pub(super) unpolled: u8,
    /// The instructions that have surely run since they were last counted for a hook.
    pub uncounted: u32,
    pending_exit: Option<PendingExit>,
    /// Innermost last.
    pub closing: Vec<Closing>,
}

impl PathState {
    /// The positions up to the last register that may be set.
    pub fn height(&self) -> u32 {
        self.registers.len() as u32
    }

    /// A register as it was stored. `State::get` gives the variable's value.
    pub fn register(&self, position: u32) -> Option<Val> {
        self.registers.get(position as usize).copied().flatten()
    }

    pub fn set_register(&mut self, position: u32, value: Val) {
        if self.height() <= position {
            self.registers.resize(position as usize + 1, None);
        }
        self.registers[position as usize] = Some(value);
    }

    /// Forgets the registers from a position up.
    pub fn truncate(&mut self, position: u32) {
        self.registers.truncate(position as usize);
    }

    /// None unless the last instruction left values up to the top.
    pub fn top(&self) -> Option<Top> {
        self.top
    }

    pub fn set_top(&mut self, top: Option<Top>) {
        self.top = top;
    }

    pub fn set_pending_exit(&mut self, exit: PendingExit) {
        self.pending_exit = Some(exit);
    }

    pub fn take_pending_exit(&mut self) -> Option<PendingExit> {
        self.pending_exit.take()
    }

    pub fn captures(&self) -> &[Capture] {
        &self.captures
    }

    pub fn capture(&self, position: u32) -> Option<Capture> {
        self.captures.iter().copied().find(|capture| capture.position == position)
    }

    pub fn add_capture(&mut self, capture: Capture) {
        self.captures.push(capture);
    }

    /// Has a captured variable read from its upvalue from here on.
    pub fn keep_in_memory(&mut self, position: u32) {
        if let Some(capture) = self.capture_mut(position) {
            capture.in_memory = true;
        }
    }

    fn capture_mut(&mut self, position: u32) -> Option<&mut Capture> {
        self.captures.iter_mut().find(|capture| capture.position == position)
    }

    /// The objects that it has made, virtual or since allocated.
    pub fn object_count(&self) -> usize {
        self.objects.len()
    }

    pub(super) fn object(&self, number: u32) -> Option<&Object> {
        self.objects.iter().rev().find(|(own, _)| *own == number).map(|(_, object)| object)
    }

    pub(super) fn object_mut(&mut self, number: u32) -> Option<&mut Object> {
        self.objects.iter_mut().rev().find(|(own, _)| *own == number).map(|(_, object)| object)
    }

    /// None unless the object is virtual on this path.
    pub fn layout(&self, number: u32) -> Option<VirtualLayout> {
        if let Object::Virtual(layout, _) = self.object(number)? { Some(*layout) } else { None }
    }

    pub fn get(&self, location: Location) -> Option<Val> {
        match location {
            Location::Register(position) => self.register(position),
            Location::Capture(position) => self.capture(position)?.object,
            Location::Field(number, index) => match self.object(number)? {
                Object::Virtual(_, fields) => fields.get(index).copied(),
                Object::Real(_) => None,
            },
        }
    }

    pub fn set(&mut self, location: Location, value: Val) {
        match location {
            Location::Register(position) => self.set_register(position, value),
            Location::Capture(position) => {
                if let Some(capture) = self.capture_mut(position) {
                    capture.object = Some(value);
                }
            }
            Location::Field(number, index) => {
                if let Some(Object::Virtual(_, fields)) = self.object_mut(number) {
                    fields[index] = value;
                }
            }
        }
    }

    /// The registers, the captures, and the fields of the virtual objects that they reach.
    pub fn locations(&self, emit: &Emitter) -> Vec<Location> {
        let registers = (0..self.height()).map(Location::Register);
        let captures = self.captures.iter().map(|capture| Location::Capture(capture.position));
        let mut locations = Vec::with_capacity(self.registers.len() + self.captures.len());
        locations.extend(registers.chain(captures).filter(|&location| self.get(location).is_some()));
        let mut visited = Vec::new();
        let mut next = 0;
        while next < locations.len() && !self.objects.is_empty() {
            if let Some(number) = self.get(locations[next]).and_then(|value| value.virtual_number(emit))
                && !visited.contains(&number)
                && let Some(Object::Virtual(_, fields)) = self.object(number)
            {
                visited.push(number);
                locations.extend((0..fields.len()).map(|index| Location::Field(number, index)));
            }
            next += 1;
        }
        locations
    }

    /// Every value held anywhere.
    pub(super) fn values_mut(&mut self) -> impl Iterator<Item = &mut Val> {
        let registers = self.registers.iter_mut().flatten();
        let captures = self.captures.iter_mut().filter_map(|capture| capture.object.as_mut());
        let fields = self.objects.iter_mut().flat_map(|(_, object)| match object {
            Object::Virtual(_, fields) => &mut fields[..],
            Object::Real(_) => &mut [],
        });
        registers.chain(captures).chain(fields)
    }

    /// At a join: forgets the objects that are allocated, and those with fields outside `locations`.
    pub fn keep_objects_in(&mut self, locations: &[Location]) {
        let is_reached = |number: u32| {
            locations.iter().any(|location| matches!(*location, Location::Field(own, _) if own == number))
        };
        self.objects.retain(|(number, object)| match object {
            Object::Virtual(_, fields) => fields.is_empty() || is_reached(*number),
            Object::Real(_) => false,
        });
    }

    /// At a join: keeps the facts and the snapshot that hold on all the paths, and the longest time
    /// without a poll. `anchor` gives the proof of a fact that they have established in different ways.
    pub fn keep_common_knowledge(&mut self, paths: &[&PathState], anchor: impl FnMut() -> Id) {
        self.facts.keep_common(paths.iter().map(|path| &path.facts), anchor);
        self.unpolled = paths.iter().map(|path| path.unpolled).max().unwrap_or(0);
        self.uncounted = paths.iter().map(|path| path.uncounted).min().unwrap_or(0);
        if paths.iter().any(|path| path.snapshot != self.snapshot) {
            self.snapshot = None;
        }
    }
}
