//! What the builder knows along one path.

use crate::ir::{Graph, Id, Op, Reason, VirtualLayout};
use perilune_vm::value::tag;
use smallvec::SmallVec;

/// A Lua value as nodes. The payload is a float node exactly when the type is known to be float,
/// and an `Op::Virtual` while the object has not been allocated. An upvalue object has no types.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct Val {
    pub tag: Id,
    pub bits: Id,
    /// The tags that it may have.
    pub types: u32,
    /// What established that, if it does not follow from the nodes.
    pub proof: Option<Id>,
}

impl Val {
    /// Whether it certainly has one of these tags.
    pub fn is(self, mask: u32) -> bool {
        self.types & !mask == 0
    }

    pub fn may_be(self, mask: u32) -> bool {
        self.types & mask != 0
    }

    pub fn is_nil(self) -> bool {
        self.types == tag::NIL
    }

    pub fn virtual_number(self, graph: &Graph) -> Option<u32> {
        if let Op::Virtual(number) = graph[self.bits].op { Some(number) } else { None }
    }
}

/// Several values.
pub type Vals = SmallVec<[Val; 4]>;

/// The upvalue of a captured register.
///
/// One that compiled code creates is *closed* from the start, and is opened only if the interpreter
/// takes over; so it needs no list, and can stay virtual. One that was open when a compiled loop
/// was entered stays on the stack.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct Cell {
    pub position: u32,
    /// None if it is on the stack.
    pub object: Option<Val>,
    pub flags: u8,
    /// The variable is read from the upvalue, not from the register.
    pub in_memory: bool,
}

/// An object whose allocation has been put off.
#[derive(Clone, Debug)]
pub enum Object {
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
    Cell(u32),
    Field(u32, usize),
}

/// What has been learned of a tag since its value was stored in a register.
#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub struct Fact {
    pub tag: Id,
    pub types: u32,
    pub proof: Id,
}

#[derive(Clone, Default, Debug)]
pub struct State {
    /// By position, across all frames. A dead register is absent.
    pub registers: Vec<Option<Val>>,
    pub cells: Vec<Cell>,
    pub objects: Vec<(u32, Object)>,
    pub facts: Vec<Fact>,
    pub top: Option<Top>,
    /// A snapshot since which nothing observable has happened. Guards share it, and so an exit.
    pub resume: Option<u32>,
    /// The long operations since the last poll. A call counts as the most that there may be.
    pub unpolled: u8,
    /// The path is to leave at the next instruction, for this reason and origin.
    pub doomed: Option<(Reason, u32)>,
}

/// A block that is being built, and the state at its end.
#[derive(Clone, Debug)]
pub struct Path {
    pub block: usize,
    pub state: State,
}

impl State {
    pub fn register(&self, position: u32) -> Option<Val> {
        self.registers.get(position as usize).copied().flatten()
    }

    pub fn set_register(&mut self, position: u32, value: Val) {
        if self.registers.len() <= position as usize {
            self.registers.resize(position as usize + 1, None);
        }
        self.registers[position as usize] = Some(value);
    }

    pub fn cell(&self, position: u32) -> Option<Cell> {
        self.cells.iter().copied().find(|cell| cell.position == position)
    }

    pub fn object(&self, number: u32) -> Option<&Object> {
        self.objects.iter().rev().find(|(own, _)| *own == number).map(|(_, object)| object)
    }

    pub fn object_mut(&mut self, number: u32) -> Option<&mut Object> {
        self.objects.iter_mut().rev().find(|(own, _)| *own == number).map(|(_, object)| object)
    }

    pub fn layout(&self, number: u32) -> Option<VirtualLayout> {
        if let Object::Virtual(layout, _) = self.object(number)? { Some(*layout) } else { None }
    }

    pub fn get(&self, location: Location) -> Option<Val> {
        match location {
            Location::Register(position) => self.register(position),
            Location::Cell(position) => self.cell(position)?.object,
            Location::Field(number, index) => match self.object(number)? {
                Object::Virtual(_, fields) => fields.get(index).copied(),
                Object::Real(_) => None,
            },
        }
    }

    pub fn set(&mut self, location: Location, value: Val) {
        match location {
            Location::Register(position) => self.set_register(position, value),
            Location::Cell(position) => self
                .cells
                .iter_mut()
                .filter(|cell| cell.position == position)
                .for_each(|cell| cell.object = Some(value)),
            Location::Field(number, index) => {
                if let Some(Object::Virtual(_, fields)) = self.object_mut(number) {
                    fields[index] = value;
                }
            }
        }
    }

    /// The registers, the cells, and the fields of the virtual objects that they reach.
    pub fn locations(&self, graph: &Graph) -> Vec<Location> {
        let registers =
            (0..self.registers.len() as u32).filter(|&position| self.register(position).is_some());
        let cells =
            self.cells.iter().filter(|cell| cell.object.is_some()).map(|cell| Location::Cell(cell.position));
        let mut locations: Vec<_> = registers.map(Location::Register).chain(cells).collect();
        let (mut next, mut seen) = (0, Vec::new());
        while next < locations.len() && !self.objects.is_empty() {
            let number = self
                .get(locations[next])
                .and_then(|value| value.virtual_number(graph))
                .filter(|number| !seen.contains(number));
            if let Some((number, Object::Virtual(_, fields))) =
                number.and_then(|number| Some((number, self.object(number)?)))
            {
                seen.push(number);
                locations.extend((0..fields.len()).map(|index| Location::Field(number, index)));
            }
            next += 1;
        }
        locations
    }

    /// Every value held anywhere.
    pub fn values_mut(&mut self) -> impl Iterator<Item = &mut Val> {
        let fields = self.objects.iter_mut().flat_map(|(_, object)| match object {
            Object::Virtual(_, fields) => &mut fields[..],
            Object::Real(_) => &mut [],
        });
        self.registers
            .iter_mut()
            .flatten()
            .chain(self.cells.iter_mut().filter_map(|cell| cell.object.as_mut()))
            .chain(fields)
    }
}
