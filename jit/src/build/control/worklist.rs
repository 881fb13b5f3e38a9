//! The paths that wait in one frame.

use super::{Path, Region};
use std::collections::BTreeMap;
use std::ops::Range;

/// A loop whose body is being built.
struct OpenLoop {
    region: Region,
    /// The paths that have jumped back.
    back_edges: Vec<Path>,
}

/// The paths that wait at a frame's later instructions, and at the back edges of its loops.
#[derive(Default)]
pub struct Worklist {
    waiting: BTreeMap<usize, Vec<Path>>,
    /// Innermost last.
    loops: Vec<OpenLoop>,
}

impl Worklist {
    pub fn wait_at(&mut self, pc: usize, path: Path) {
        self.waiting.entry(pc).or_default().push(path);
    }

    /// Takes the first instruction in a range at which paths wait, and those paths.
    pub fn take_first(&mut self, range: Range<usize>) -> Option<(usize, Vec<Path>)> {
        let (&pc, _) = self.waiting.range(range).next()?;
        self.waiting.remove_entry(&pc)
    }

    pub fn open_loop(&mut self, region: &Region) {
        self.loops.push(OpenLoop { region: region.clone(), back_edges: Vec::new() });
    }

    /// Ends the body of the innermost loop, and takes the paths that go round again.
    pub fn close_loop(&mut self) -> Vec<Path> {
        let OpenLoop { region, mut back_edges } = self.loops.pop().expect("a loop is open");
        // The body of a generic `for` lies before its header, and falls into it.
        back_edges.extend(self.waiting.remove(&region.header).unwrap_or_default());
        back_edges
    }

    pub fn loop_depth(&self) -> usize {
        self.loops.len()
    }

    pub fn innermost_loop(&self) -> Option<&Region> {
        self.loops.last().map(|open| &open.region)
    }

    /// The back edges of the innermost open loop that `is_it` accepts.
    pub fn back_edges(&mut self, is_it: impl Fn(&Region) -> bool) -> Option<&mut Vec<Path>> {
        self.loops.iter_mut().rfind(|open| is_it(&open.region)).map(|open| &mut open.back_edges)
    }
}
