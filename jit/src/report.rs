//! What `--jit-report` prints.

use crate::build::Start;
use crate::ir::{Origin, Reason};
use perilune_vm::Type;
use perilune_vm::bytecode::{Prototype, chunk_id};
use perilune_vm::value::tag;
use std::collections::BTreeMap;
use std::fmt::{self, Display, Formatter};
use std::time::Duration;

/// A line of a script.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Location(String, u32);

impl Location {
    pub fn new(source: &Prototype, line: u32) -> Self {
        Self(
            source
                .source
                .as_ref()
                .map_or("?".into(), |name| String::from_utf8_lossy(&chunk_id(name)).into_owned()),
            line,
        )
    }

    pub fn of_start(source: &Prototype, start: Start) -> Self {
        match start {
            Start::Function => Self::new(source, source.line_defined),
            Start::Loop(pc) => Self::new(source, source.line_at(pc).unwrap_or(0)),
        }
    }

    pub fn of_origin(origin: &Origin) -> Self {
        Self::new(&origin.source, origin.source.line_at(origin.pc as usize).unwrap_or(0))
    }
}

impl Display for Location {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.0, self.1)
    }
}

/// A function or loop, as in `loop at game.lua:12`, on one line.
pub fn unit_name(source: &Prototype, start: Start) -> String {
    let kind = if start == Start::Function { "function" } else { "loop" };
    format!("{kind} at {}", Location::of_start(source, start)).replace(char::is_control, " ")
}

/// The compilations of one function or loop.
#[derive(Default)]
pub struct Compiled {
    pub versions: u32,
    pub bytes: usize,
    pub time: Duration,
}

#[derive(Default)]
pub struct Report {
    pub compiled: BTreeMap<(Location, &'static str), Compiled>,
    pub exits: BTreeMap<(Location, Reason), u64>,
    pub build_time: Duration,
    pub invalidations: u64,
}

fn describe(reason: Reason) -> String {
    let name = |bit: u32| match bit {
        tag::INT => "integer",
        tag::FLOAT => "float",
        _ => Type::of_tag(bit).name(),
    };
    match reason {
        Reason::Type(mask) => {
            let mut names: Vec<_> =
                (0..14).map(|bit| 1 << bit).filter(|bit| u32::from(mask) & bit != 0).map(name).collect();
            names.dedup();
            format!("type: not {}", names.join(" or "))
        }
        _ => format!("{reason:?}").to_lowercase(),
    }
}

impl Display for Report {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let milliseconds = |time: Duration| time.as_secs_f64() * 1e3;
        let (count, time) = self
            .compiled
            .values()
            .fold((0, Duration::ZERO), |(count, time), unit| (count + unit.versions, time + unit.time));
        writeln!(
            f,
            "compiled {count} graphs: {:.1} ms building, {:.1} ms generating code; {} invalidated",
            milliseconds(self.build_time),
            milliseconds(time),
            self.invalidations
        )?;
        for ((location, kind), unit) in &self.compiled {
            writeln!(
                f,
                "  {kind} at {location}: {} versions, {} bytes, {:.1} ms",
                unit.versions,
                unit.bytes,
                milliseconds(unit.time)
            )?;
        }
        let mut exits: Vec<_> = self.exits.iter().collect();
        exits.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
        writeln!(f, "exits:")?;
        exits.into_iter().try_for_each(|((location, reason), count)| {
            writeln!(f, "  {count:>9}  {location}: {}", describe(*reason))
        })
    }
}
