//! The file that a profile is written to: a flame graph, or folded stacks.

use crate::files;
use inferno::flamegraph::{self, Direction, Options};
use perilune::Result;
use std::io;
use std::path::{Path, PathBuf};

#[derive(Clone)]
pub struct ProfileFile {
    path: PathBuf,
    format: Format,
}

#[derive(Clone, Copy)]
enum Format {
    FlameGraph,
    Folded,
}

impl ProfileFile {
    /// None unless the name's extension tells a format.
    pub fn named(path: &Path) -> Option<Self> {
        let format = match path.extension()?.to_ascii_lowercase().to_str()? {
            "svg" => Format::FlameGraph,
            "folded" => Format::Folded,
            _ => return None,
        };
        Some(Self { path: path.into(), format })
    }

    /// The same file, for use after the script. A mistake in the path must not cost a long run, and the script may
    /// change directory.
    pub fn checked(&self) -> Result<Self> {
        let whole =
            std::path::absolute(&self.path).map_err(|error| files::cannot_write(&self.path, error))?;
        if whole.is_dir() {
            return Err(files::cannot_write(&self.path, io::ErrorKind::IsADirectory));
        }
        if !whole.exists() {
            tempfile::tempfile_in(whole.parent().unwrap_or(&whole))
                .map_err(|error| files::cannot_write(&self.path, error.kind()))?;
        }
        Ok(Self { path: whole, format: self.format })
    }

    /// Writes folded stacks, whose counts are of `unit`.
    pub fn write(&self, stacks: &str, title: &str, unit: &str) -> Result<()> {
        let contents = match self.format {
            Format::Folded => Ok(stacks.into()),
            Format::FlameGraph => flame_graph(stacks, title, unit),
        };
        contents
            .and_then(|contents| files::replace(&self.path, &contents, files::Kind::Data))
            .map_err(|error| files::cannot_write(&self.path, error))
    }
}

fn flame_graph(stacks: &str, title: &str, unit: &str) -> io::Result<Vec<u8>> {
    let mut options = Options::default();
    options.title = title.into();
    options.count_name = unit.into();
    options.deterministic = true;
    // Deep recursion would otherwise push all that matters off the first screen.
    options.direction = Direction::Inverted;
    let stacks = if stacks.is_empty() { "[no samples] 1" } else { stacks };
    let mut image = Vec::new();
    flamegraph::from_lines(&mut options, stacks.lines(), &mut image).map_err(io::Error::other)?;
    Ok(image)
}
