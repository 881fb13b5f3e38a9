//! Reads the text form of a graph, for tests. It panics on a mistake.
//!
//! Besides what is printed, a line may declare a loop by its preheader, header and latch:
//! `loop b0, b1, b2, s0, All`, perhaps followed by a counter: `, v1, FIRST, LAST, rises` or `falls`.
//! A snapshot that is not listed is empty. `Guard.Integer` and `Guard.Float` are guards of those types.

use crate::ir::{
    Class, Cond, Counter, End, Graph, Helper, Hoisting, Id, Loop, Op, Place, Reason, Snapshot, Ty,
};
use std::fmt::Debug;

fn named<T: Debug + Copy>(choices: &[T], name: &str) -> T {
    let found = choices.iter().find(|choice| format!("{choice:?}") == name);
    *found.unwrap_or_else(|| panic!("'{name}' is not one of {choices:?}"))
}

/// The number in a name such as `b2`.
fn index(name: &str) -> usize {
    name[1..].parse().unwrap_or_else(|_| panic!("'{name}' has no number"))
}

fn words(line: &str) -> Vec<&str> {
    let code = line.split(';').next().unwrap_or_default();
    code.split([' ', ',', '(', ')']).filter(|word| !word.is_empty()).collect()
}

fn place(class: &str, offset: &str, key: &str) -> Place {
    use Class::*;
    let tables = [Shape, Meta, Flags, SlotCapacity, Slots, SlotTag, SlotBits, Array, Border, Capacity];
    let others =
        [ElementTag, ElementBits, Fixed, Byte, UpvalueAddress, UpvalueTag, UpvalueBits, RawTag, RawWord];
    let class = named(&[&tables[..], &others, &[ElementLanes, ElementTags]].concat(), class);
    Place { class, offset: offset.parse().unwrap(), key: key.parse().unwrap() }
}

fn reason(name: &str) -> Reason {
    use Reason::*;
    let number = |tag| Type(tag as u16);
    match name {
        "Integer" => number(perilune_vm::value::tag::INT),
        "Float" => number(perilune_vm::value::tag::FLOAT),
        _ => named(
            &[Shape, Metatable, Bounds, Border, Missing, Callee, Range, Branch, Hoisted, Mixed, Poll, Done],
            name,
        ),
    }
}

fn operation(text: &str) -> Op {
    use Op::*;
    let cond = |name| named(&[Cond::Equal, Cond::Less, Cond::LessEqual, Cond::Below], name);
    let integer = [Add, Sub, Mul, MulHigh, Div, Mod, And, Or, Xor, Shl, Shr, Sar, Widen, Narrow, Not, Select];
    let float = [FAdd, FSub, FMul, FDiv, FNeg, FAbs, FSqrt, FFloor, FCeil, IntToFloat, FloatToInt];
    let others =
        [BitsToFloat, FloatToBits, Barrier, UpvalueBarrier, Anchor, CallLua, Second, Return, TailCall];
    match text.split('.').collect::<Vec<_>>()[..] {
        ["Load", class, offset, key] => Load(place(class, offset, key)),
        ["Store", class, offset, key] => Store(place(class, offset, key)),
        ["Init", class, offset, key] => Init(place(class, offset, key)),
        ["Compare", name] => Compare(cond(name)),
        ["FCompare", name] => FCompare(cond(name)),
        ["Guard", name] => Guard(reason(name)),
        ["Exit", name] => Exit(reason(name)),
        ["Lane", lane] => Lane(lane.parse().unwrap()),
        ["Alloc", size] => Alloc(size.parse().unwrap()),
        _ => match text.strip_prefix("Call").filter(|&helper| helper != "Lua") {
            Some(helper) => Call(named(Helper::ALL, helper)),
            None => {
                named(&[&integer[..], &float, &others, &[Rotate, Lanes, Admit, IsUniform]].concat(), text)
            }
        },
    }
}

impl Graph {
    pub fn parse(text: &str) -> Self {
        let mut graph = Graph::default();
        let mut block = 0;
        // Nodes keep their numbers, so constants come after them all.
        let numbers = text
            .split(|c: char| !c.is_alphanumeric())
            .filter_map(|word| word.strip_prefix('v')?.parse().ok());
        for _ in 0..=numbers.max().unwrap_or(0u32) {
            graph.add(Op::Param, Ty::None, &[], 0);
        }
        for line in text.lines() {
            match words(line)[..] {
                [] => {}
                ["jump", target, ref args @ ..] => {
                    graph.blocks[block].end = End::Jump(index(target), graph.read_all(args))
                }
                ["branch", flag, yes, no] => {
                    graph.blocks[block].end = End::Branch(graph.read(flag), [yes, no].map(index))
                }
                ["loop", ref rest @ ..] => graph.read_loop(rest),
                [name, "=", op, ref rest @ ..] => graph.read_node(block, name, op, rest),
                [name, ref values @ ..] if name.starts_with('s') => {
                    let snapshot = graph.read_snapshot(name) as usize;
                    graph.snapshots[snapshot].values = graph.read_all(values);
                }
                [name, ref params @ ..] => block = graph.read_block(name, params),
            }
        }
        graph
    }

    fn read(&mut self, operand: &str) -> Id {
        match operand {
            "true" | "false" => self.flag(operand == "true"),
            _ if operand.starts_with('v') => Id(index(operand) as u32),
            _ if operand.ends_with('t') => {
                self.constant(Ty::Tag, operand.trim_end_matches('t').parse().unwrap())
            }
            _ => match operand.parse() {
                Ok(word) => self.word(word),
                Err(_) => self.constant(Ty::Float, operand.parse::<f64>().unwrap().to_bits()),
            },
        }
    }

    fn read_all(&mut self, operands: &[&str]) -> Vec<Id> {
        operands.iter().map(|operand| self.read(operand)).collect()
    }

    fn read_definition(&mut self, text: &str) -> Id {
        let (name, ty) = text.split_once(':').unwrap_or((text, "None"));
        let id = self.read(name);
        self[id].ty = named(&[Ty::None, Ty::Flag, Ty::Tag, Ty::Word, Ty::Float, Ty::Words, Ty::Floats], ty);
        id
    }

    fn read_snapshot(&mut self, name: &str) -> u32 {
        let empty = Snapshot { values: Vec::new(), map: Default::default() };
        self.snapshots.resize(self.snapshots.len().max(index(name) + 1), empty);
        index(name) as u32
    }

    fn read_block(&mut self, name: &str, words: &[&str]) -> usize {
        let block = index(name);
        let params = words.strip_suffix(&["cold"]).unwrap_or(words);
        self.blocks.resize_with(block + 1, Default::default);
        self.blocks[block].params = params.iter().map(|param| self.read_definition(param)).collect();
        self.blocks[block].cold = params.len() < words.len();
        self.blocks[block].end = End::Leave;
        block
    }

    fn read_node(&mut self, block: usize, name: &str, op: &str, mut rest: &[&str]) {
        let id = self.read_definition(name);
        if let [before @ .., "with", snapshot] = rest {
            self[id].snapshot = Some(self.read_snapshot(snapshot));
            rest = before;
        }
        if let [before @ .., "after", proof] = rest {
            self[id].proof = Some(self.read(proof));
            rest = before;
        }
        self[id].op = operation(op);
        self[id].args = self.read_all(rest).into();
        self.blocks[block].nodes.push(id);
    }

    fn read_loop(&mut self, words: &[&str]) {
        let counter = match words[5..] {
            [phi, first, last, direction] => {
                let [phi, first, last] = [phi, first, last].map(|operand| self.read(operand));
                Some(Counter { phi, first, last, rises: direction == "rises" })
            }
            _ => None,
        };
        let [preheader, header, latch] = [0, 1, 2].map(|position| index(words[position]));
        let hoisting = named(&[Hoisting::None, Hoisting::Certain, Hoisting::All], words[4]);
        let snapshot = self.read_snapshot(words[3]);
        self.loops.push(Loop {
            preheader,
            header,
            latch,
            snapshot,
            origin: 0,
            hoisting,
            counter,
            is_mixed: false,
            has_strips: false,
        });
    }
}
