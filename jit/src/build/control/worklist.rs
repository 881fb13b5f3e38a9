//! The paths that wait in one frame.

use super::{Path, Region};
use smallvec::SmallVec;
use std::ops::Range;

/// The paths at one instruction. Mostly there is one.
pub type Paths = SmallVec<[Path; 1]>;

/// A loop whose body is being built.
struct OpenLoop {
    region: Region,
    /// The paths that have jumped back.
    back_edges: Paths,
}

/// The paths that wait at a frame's later instructions, and at the back edges of its loops.
#[derive(Default)]
pub struct Worklist {
    /// By instruction, the last first, since paths come and go at the earliest.
    waiting: Vec<(usize, Paths)>,
    /// Innermost last.
    loops: Vec<OpenLoop>,
}

impl Worklist {
    pub fn wait_at(&mut self, pc: usize, path: Path) {
        match self.waiting.binary_search_by(|(own, _)| pc.cmp(own)) {
            Ok(index) => self.waiting[index].1.push(path),
            Err(index) => self.waiting.insert(index, (pc, Paths::from_buf([path]))),
        }
    }

    /// Takes the first instruction in a range at which paths wait, and those paths.
    pub fn take_first(&mut self, range: Range<usize>) -> Option<(usize, Paths)> {
        let index = self.waiting.iter().rposition(|&(pc, _)| pc >= range.start)?;
        (self.waiting[index].0 < range.end).then(|| self.waiting.remove(index))
    }

    pub fn open_loop(&mut self, region: &Region) {
        self.loops.push(OpenLoop { region: region.clone(), back_edges: Paths::new() });
    }

    /// Ends the body of the innermost loop, and takes the paths that go round again.
    pub fn close_loop(&mut self) -> Paths {
        let OpenLoop { region, mut back_edges } = self.loops.pop().expect("a loop is open");
        // The body of a generic `for` lies before its header, and falls into it.
        if let Some((_, paths)) = self.take_first(region.header..region.header + 1) {
            back_edges.extend(paths);
        }
        back_edges
    }

    pub fn loop_depth(&self) -> usize {
        self.loops.len()
    }

    pub fn innermost_loop(&self) -> Option<&Region> {
        self.loops.last().map(|open| &open.region)
    }

    /// The back edges of the innermost open loop that `is_it` accepts.
    pub fn back_edges(&mut self, is_it: impl Fn(&Region) -> bool) -> Option<&mut Paths> {
        self.loops.iter_mut().rfind(|open| is_it(&open.region)).map(|open| &mut open.back_edges)
    }
}
