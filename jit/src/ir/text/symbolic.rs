//! The symbolic form of a graph.

use super::{Spelling, exact_constant, write_graph};
use crate::ir::{Class, Cond, FrameKind, Graph, Node, Op, Place, Snapshot, Ty, ValueIndices, VirtualLayout};
use perilune_vm::value::tag;
use rustc_hash::{FxHashMap, FxHashSet};

/// What an address stands for.
#[derive(Clone)]
pub enum Symbol {
    Named(String),
    /// One of several things of this kind, which are numbered as they appear.
    Numbered(&'static str),
}

/// Names for the numbers in a graph that differ from run to run, or from build to build.
#[derive(Clone, Default)]
pub struct Symbols {
    pub addresses: FxHashMap<u64, Symbol>,
    /// By [`Place::key`].
    pub keys: FxHashMap<u32, String>,
    /// By shape word.
    pub shapes: FxHashMap<u32, String>,
    /// The raw fields of objects, by the class that the object's address
    /// is loaded from and the field's offset. A constant address counts as [`Class::Fixed`].
    pub fields: FxHashMap<(Class, i32), &'static str>,
}

const TAG_NAMES: [(u32, &str); 14] = [
    (tag::NIL, "NIL"),
    (tag::FALSE, "FALSE"),
    (tag::TRUE, "TRUE"),
    (tag::INT, "INT"),
    (tag::FLOAT, "FLOAT"),
    (tag::POINTER, "POINTER"),
    (tag::BUILTIN, "BUILTIN"),
    (tag::C_FUNCTION, "C_FUNCTION"),
    (tag::STRING, "STRING"),
    (tag::TABLE, "TABLE"),
    (tag::CLOSURE, "CLOSURE"),
    (tag::NATIVE, "NATIVE"),
    (tag::USERDATA, "USERDATA"),
    (tag::THREAD, "THREAD"),
];

impl Graph {
    pub fn symbolic(&self, symbols: &Symbols) -> String {
        let mut spelling = Symbolic { graph: self, symbols, numbers: FxHashMap::default() };
        for (index, block) in self.reached_blocks() {
            spelling.label("b", index);
            for id in block.params.iter().chain(&block.nodes) {
                spelling.label("v", id.index());
            }
        }
        let mut text = String::new();
        write_graph(&mut text, self, &mut spelling).expect("a string takes any text");
        text
    }
}

struct Symbolic<'a> {
    graph: &'a Graph,
    symbols: &'a Symbols,
    /// For each prefix, the number that each thing has been given.
    numbers: FxHashMap<&'static str, FxHashMap<usize, usize>>,
}

impl Spelling for Symbolic<'_> {
    fn graph(&self) -> &Graph {
        self.graph
    }

    fn label(&mut self, prefix: &'static str, number: usize) -> String {
        let numbers = self.numbers.entry(prefix).or_default();
        let next = numbers.len();
        format!("{prefix}{}", numbers.entry(number).or_insert(next))
    }

    fn constant(&mut self, ty: Ty, bits: u64, user: Option<&Node>) -> String {
        let name = match (ty, user.and_then(|user| self.class_of_constants(user))) {
            (Ty::Word, _) => self.address(bits),
            (Ty::Tag, Some(Class::Shape)) => self.symbols.shapes.get(&(bits as u32)).cloned(),
            (Ty::Tag, Some(Class::Flags | Class::Measured | Class::SlotCapacity)) => None,
            (Ty::Tag, _) => {
                TAG_NAMES.iter().find(|&&(tag, _)| bits == tag.into()).map(|&(_, name)| name.into())
            }
            _ => None,
        };
        // Such a word is a packed one, or a float's bits.
        let is_packed = ty == Ty::Word && (bits as i64).unsigned_abs() >> 32 != 0;
        name.unwrap_or_else(|| if is_packed { format!("{bits:#x}") } else { exact_constant(ty, bits) })
    }

    fn place(&mut self, Place { class, offset, key }: Place, access: &Node) -> String {
        let detail = match class {
            Class::SlotTag | Class::SlotBits => {
                let name = self.symbols.keys.get(&key).cloned();
                let name = name.unwrap_or_else(|| self.label("key", key as usize));
                format!("{offset}.{name}")
            }
            Class::RawTag | Class::RawWord => self.raw_field(access, offset).unwrap_or(offset.to_string()),
            Class::Fixed => offset.to_string(),
            // The class says where these are.
            _ => return format!("{class:?}"),
        };
        format!("{class:?}.{detail}")
    }

    /// The frames, outermost first, each with the instruction that it resumes at; then a line for the
    /// positions to write, and one for each other part.
    fn snapshot(&mut self, index: u32) -> String {
        let snapshot = &self.graph.snapshots[index as usize];
        let map = &*snapshot.map;
        let frames: Vec<_> = (map.frames.iter())
            .map(|frame| match frame.kind {
                FrameKind::Lua { closure, pc, .. } => {
                    format!("{} at pc {pc} from {}", self.value(snapshot, closure), frame.base)
                }
                FrameKind::Pcall => format!("pcall from {}", frame.base),
                FrameKind::ToString => format!("tostring from {}", frame.base),
                FrameKind::Xpcall => format!("xpcall from {}", frame.base),
            })
            .collect();
        let mut lines = vec![format!(": {}", frames.join(", calling "))];
        let slots: Vec<_> = map
            .slots
            .iter()
            .map(|&(position, value)| format!("{position} = {}", self.pair(snapshot, value)))
            .collect();
        if !slots.is_empty() {
            lines.push(slots.join(", "));
        }
        if let Some(top) = map.top {
            lines.push(format!("top = {}", self.value(snapshot, top)));
        }
        for &(position, upvalue) in &map.upvalues {
            lines.push(format!("open {} at {position}", self.value(snapshot, upvalue)));
        }
        for (number, layout, fields) in &map.objects {
            let kind = match *layout {
                VirtualLayout::Table { shape, .. } => {
                    format!("table{}", self.symbols.shapes.get(&shape.0).map_or("", String::as_str))
                }
                VirtualLayout::Closure { .. } => "closure".into(),
                VirtualLayout::Upvalue { .. } => "upvalue".into(),
            };
            let fields: Vec<_> = fields.iter().map(|&field| self.pair(snapshot, field)).collect();
            lines.push(format!(
                "{} = {kind}({})",
                self.label("virtual", *number as usize),
                fields.join(", ")
            ));
        }
        lines.join("\n  ")
    }

    fn listed_snapshots(&self, mut used: Vec<u32>) -> Vec<u32> {
        let mut seen = FxHashSet::default();
        used.retain(|&index| seen.insert(index));
        used
    }
}

impl Symbolic<'_> {
    fn address(&mut self, address: u64) -> Option<String> {
        Some(match self.symbols.addresses.get(&address)? {
            Symbol::Named(name) => format!("@{name}"),
            Symbol::Numbered(kind) => format!("@{}", self.label(kind, address as usize)),
        })
    }

    /// The memory whose contents a node's constants are stored in, compared with or masked into.
    fn class_of_constants(&self, node: &Node) -> Option<Class> {
        match node.op {
            Op::Load(place) | Op::Store(place) | Op::Init(place) => Some(place.class),
            // Of the things that are 32 bits wide, only capacities are ordered.
            Op::Compare(Cond::Below) => Some(Class::SlotCapacity),
            Op::Compare(_) | Op::And | Op::Or => self.class_of_constants(&self.graph[node.args[0]]),
            _ => None,
        }
    }

    fn raw_field(&mut self, access: &Node, offset: i32) -> Option<String> {
        let field = |class| self.symbols.fields.get(&(class, offset)).map(|&name| name.into());
        match self.graph[*access.args.get(1)?].op {
            Op::Const(base) if offset != 0 => {
                self.address(base.wrapping_add_signed(offset.into())).or_else(|| field(Class::Fixed))
            }
            Op::Load(place) => field(place.class),
            _ => None,
        }
    }

    fn value(&mut self, snapshot: &Snapshot, index: u32) -> String {
        snapshot.values.get(index as usize).map_or("?".into(), |&id| self.operand(id, None))
    }

    fn pair(&mut self, snapshot: &Snapshot, [tag, payload]: ValueIndices) -> String {
        let known_tag = snapshot.values.get(tag as usize).and_then(|&id| self.graph.value_of(id));
        match known_tag.map(|known| known as u32) {
            Some(tag::NIL | tag::FALSE | tag::TRUE) => self.value(snapshot, tag),
            // An upvalue is no Lua value.
            Some(0) => self.value(snapshot, payload),
            _ => format!("{} {}", self.value(snapshot, tag), self.value(snapshot, payload)),
        }
    }
}
