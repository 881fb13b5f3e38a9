//! Paths from the roots, folded together.
//!
//! Three rules keep them few. All the elements of a collection take one step, `[*]`. A step that comes again, to an
//! object of the same form from the same line, goes back to where it was first taken, so a list or a tree of any
//! depth has a short path. And what lies beyond [`MAX_STEPS`] or [`MAX_PATHS`] is lumped together.

use perilune_vm::bytecode::compiler::words::is_word;
use perilune_vm::bytecode::text::printable;
use perilune_vm::debug::SiteId;
use perilune_vm::{Edge, HeapObject};
use rustc_hash::FxHashMap;
use std::collections::BTreeMap;

const MAX_STEPS: usize = 32;
const MAX_PATHS: usize = 100_000;

/// The size and the number of some objects.
#[derive(Clone, Copy, Default)]
pub struct Count {
    pub bytes: usize,
    pub objects: usize,
}

impl std::ops::AddAssign for Count {
    fn add_assign(&mut self, other: Self) {
        self.bytes += other.bytes;
        self.objects += other.objects;
    }
}

/// The objects at the end of one path, as it is written. A list of groups has each parent before its children.
pub struct Group {
    pub parent: Option<usize>,
    /// What follows the parent's path, such as `.name`.
    pub step: String,
    pub counts: BTreeMap<SiteId, Count>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct PathId(u32);

impl PathId {
    /// The empty path, at which the roots start.
    pub const START: Self = Self(0);
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Step<'a> {
    /// With the form and the site of the object that it leads to.
    Along(Edge<'a>, u64, SiteId),
    /// Stands for all further steps.
    More,
}

struct Path<'a> {
    parent: PathId,
    step: Step<'a>,
    /// Its last step has been taken again.
    repeats: bool,
}

pub struct Paths<'a> {
    /// By id, less one.
    paths: Vec<Path<'a>>,
    continuations: FxHashMap<(PathId, Step<'a>), PathId>,
    counts: FxHashMap<(PathId, SiteId), Count>,
}

impl<'a> Paths<'a> {
    pub fn new() -> Self {
        Self { paths: Vec::new(), continuations: FxHashMap::default(), counts: FxHashMap::default() }
    }

    /// Counts an object that `edge` leads to from the path `from`, and gives its path.
    pub fn add(&mut self, from: PathId, edge: Edge<'a>, object: HeapObject, site: SiteId) -> PathId {
        let path = match edge {
            Edge::Part => from,
            _ => self.continued(from, Step::Along(edge, object.form(), site)),
        };
        *self.counts.entry((path, site)).or_default() += Count { bytes: object.size(), objects: 1 };
        path
    }

    /// A path and those that it continues, the longest first.
    fn lineage(&self, id: PathId) -> impl Iterator<Item = (PathId, &Path<'a>)> {
        let find = |id: PathId| Some((id, &self.paths[(id.0 as usize).checked_sub(1)?]));
        std::iter::successors(find(id), move |(_, path)| find(path.parent))
    }

    fn continued(&mut self, from: PathId, step: Step<'a>) -> PathId {
        if let Some(&known) = self.continuations.get(&(from, step)) {
            return known;
        }
        let earlier = self.lineage(from).find(|(_, path)| path.step == step || path.step == Step::More);
        if let Some((id, _)) = earlier {
            self.paths[id.0 as usize - 1].repeats = true;
            return id;
        }
        if step != Step::More && (self.paths.len() >= MAX_PATHS || self.lineage(from).count() >= MAX_STEPS) {
            return self.continued(from, Step::More);
        }
        self.paths.push(Path { parent: from, step, repeats: false });
        let id = PathId(self.paths.len() as u32);
        self.continuations.insert((from, step), id);
        id
    }

    /// Merges the paths that are written alike.
    pub fn into_groups(self) -> Vec<Group> {
        let mut groups: Vec<Group> = Vec::new();
        let mut by_text = FxHashMap::default();
        let mut group_of_path = vec![None];
        for path in &self.paths {
            let parent = group_of_path[path.parent.0 as usize];
            let index = *by_text.entry((parent, path.text())).or_insert_with_key(|(_, step)| {
                groups.push(Group { parent, step: step.clone(), counts: BTreeMap::new() });
                groups.len() - 1
            });
            group_of_path.push(Some(index));
        }
        for ((path, site), count) in self.counts {
            if let Some(index) = group_of_path[path.0 as usize] {
                *groups[index].counts.entry(site).or_default() += count;
            }
        }
        groups
    }
}

impl Path<'_> {
    /// Its last step, written as in Lua where Lua has a way, and otherwise in angle brackets.
    fn text(&self) -> String {
        let Step::Along(edge, ..) = self.step else { return "<more>".into() };
        let is_first = self.parent == PathId::START;
        let text = match edge {
            Edge::Field(name) | Edge::Local(name) if is_first && is_word(name) => printable(name),
            Edge::Field(name) if is_word(name) => format!(".{}", printable(name)),
            Edge::Field(name) => format!("[{:?}]", String::from_utf8_lossy(name)),
            Edge::Element | Edge::Ephemeron(_) => "[*]".into(),
            Edge::Key => "<key>".into(),
            Edge::Metatable => "<metatable>".into(),
            Edge::UserValue => "<user value>".into(),
            Edge::Upvalue(Some(name)) => format!("<upvalue {}>", printable(name)),
            Edge::Upvalue(None) => "<upvalue>".into(),
            Edge::Local(name) => format!("<local {}>", printable(name)),
            Edge::Stack => "<stack>".into(),
            Edge::Code | Edge::Part => "<code>".into(),
            Edge::Registry => "<registry>".into(),
            Edge::Host => "<host>".into(),
            Edge::Runtime => "<runtime>".into(),
        };
        if self.repeats { text + "+" } else { text }
    }
}
