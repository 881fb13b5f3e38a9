//! Dumping and timing each pass, for those who ask.

use crate::ir::{Graph, Symbols};
use crate::opt::{OPTIONAL_PASSES, PASSES, Pass};
use std::str::FromStr;
use std::time::{Duration, Instant};

/// The name of the builder, as a pass.
pub const BUILD: &str = "build";

/// Passes to dump or to leave out. It is parsed from `all`, or from names with commas between.
#[derive(Clone, Default, PartialEq, Eq, Debug)]
pub struct PassSet(Vec<&'static str>);

impl PassSet {
    /// Every pass, in the order in which each first runs.
    fn all() -> Self {
        let mut names = vec![BUILD];
        for Pass { name, .. } in PASSES {
            if !names.contains(&name) {
                names.push(name);
            }
        }
        Self(names)
    }

    /// Parses a list of the passes that may be left out.
    pub fn optional(list: &str) -> Result<Self, String> {
        Self::among(&OPTIONAL_PASSES, list)
    }

    fn among(known: &[&'static str], list: &str) -> Result<Self, String> {
        let mut chosen = Vec::new();
        for name in list.split(',') {
            match known.iter().find(|&&pass| pass == name) {
                Some(pass) => chosen.push(*pass),
                None if name == "all" => chosen.extend(known),
                None => {
                    return Err(format!("unknown pass '{name}' (use all, or some of {})", known.join(", ")));
                }
            }
        }
        Ok(Self(chosen))
    }

    /// Whether it has no pass.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(super) fn contains(&self, pass: &str) -> bool {
        self.0.contains(&pass)
    }
}

impl FromStr for PassSet {
    type Err = String;

    fn from_str(list: &str) -> Result<Self, String> {
        Self::among(&Self::all().0, list)
    }
}

/// The time of each pass, in the order in which each first ran.
#[derive(Default)]
pub struct PassTimes(Vec<(&'static str, Duration)>);

impl PassTimes {
    pub fn add(&mut self, pass: &'static str, time: Duration) {
        match self.0.iter_mut().find(|(name, _)| *name == pass) {
            Some((_, total)) => *total += time,
            None => self.0.push((pass, time)),
        }
    }

    pub fn iter(&self) -> impl Iterator<Item = (&'static str, Duration)> {
        self.0.iter().copied()
    }
}

/// What is to be observed of one compilation.
#[derive(Default)]
pub struct Watch {
    pub dumped: PassSet,
    /// The names that dumps use.
    pub symbols: Symbols,
    pub is_timed: bool,
    /// Takes the processor time, if the job is done on a compiler thread.
    pub meter: Option<crate::meter::Meter>,
    /// Verifying leaves Cranelift's verifier out.
    pub trusts_lowering: bool,
}

/// What has been observed of one compilation.
#[derive(Default)]
pub struct Observations {
    pub dumps: String,
    pub times: PassTimes,
}

pub struct Observer<'a> {
    watch: Watch,
    /// The name of the function or loop.
    unit: &'a str,
    seen: Observations,
}

impl<'a> Observer<'a> {
    pub fn new(watch: Watch, unit: &'a str) -> Self {
        Self { watch, unit, seen: Observations::default() }
    }

    pub fn time<T>(&mut self, pass: &'static str, work: impl FnOnce() -> T) -> T {
        let started = self.watch.is_timed.then(Instant::now);
        let result = work();
        if let Some(started) = started {
            self.seen.times.add(pass, started.elapsed());
        }
        result
    }

    /// Dumps the graph that `pass` has left, if that was asked for.
    pub fn show(&mut self, pass: &'static str, graph: &Graph) {
        if self.watch.dumped.contains(pass) {
            #[cfg(test)]
            super::tests::record(self.unit, pass, graph, &self.watch.symbols);
            let text = graph.symbolic(&self.watch.symbols);
            self.seen.dumps += &format!("==== {}, after {pass}\n{text}", self.unit);
        }
    }

    pub fn finish(self) -> Observations {
        self.seen
    }
}
