//! The layout of a bundle, which `docs/command-line.md` documents: an executable, a body and a trailer.

use perilune::{Error, LuaVersion, Result};
use std::collections::BTreeMap;
use std::fs::File;
use std::io::{self, Read, Seek, SeekFrom};

/// The last bytes of the file.
const MAGIC: &[u8; 16] = b"perilune bundle\n";
/// Of the body. The trailer stays the same in all versions.
const LAYOUT_VERSION: u64 = 1;
/// The body's length, the version and the magic.
const TRAILER_SIZE: usize = 2 * size_of::<u64>() + MAGIC.len();

/// A program. Its code is in binary chunks.
pub struct Bundle {
    pub version: LuaVersion,
    pub main: Vec<u8>,
    /// By the name that `require` takes.
    pub modules: BTreeMap<Vec<u8>, Module>,
}

pub struct Module {
    /// Where it was found, which `require` passes on to it.
    pub file: Vec<u8>,
    pub chunk: Vec<u8>,
}

impl Bundle {
    pub fn append_to(&self, executable: &mut Vec<u8>) {
        let start = executable.len();
        let version = self.version.to_string();
        let modules = self.modules.iter().flat_map(|(name, module)| [&**name, &module.file, &module.chunk]);
        for field in [version.as_bytes(), &self.main].into_iter().chain(modules) {
            executable.extend((field.len() as u64).to_le_bytes());
            executable.extend(field);
        }
        let body_length = (executable.len() - start) as u64;
        executable.extend(body_length.to_le_bytes());
        executable.extend(LAYOUT_VERSION.to_le_bytes());
        executable.extend(MAGIC);
    }

    /// None unless the file ends as a bundle does.
    pub fn read_from(file: &mut File) -> Result<Option<Self>> {
        let Ok((trailer_at, trailer)) = read_trailer(file) else { return Ok(None) };
        let Some(mut numbers) = trailer.strip_suffix(MAGIC) else { return Ok(None) };
        let body_length = take_number(&mut numbers).ok_or_else(damaged)?;
        let layout = take_number(&mut numbers).ok_or_else(damaged)?;
        if layout != LAYOUT_VERSION {
            return Err(Error::runtime(format_args!(
                "the bundle in this executable has layout {layout}, and only {LAYOUT_VERSION} is known"
            )));
        }
        let body_at = trailer_at.checked_sub(body_length).ok_or_else(damaged)?;
        let mut body = Vec::new();
        file.seek(SeekFrom::Start(body_at))
            .and_then(|_| file.take(body_length).read_to_end(&mut body))
            .map_err(|error| {
                Error::runtime(format_args!("cannot read the bundle in this executable: {error}"))
            })?;
        Self::parse(&body).map(Some).ok_or_else(damaged)
    }

    fn parse(mut body: &[u8]) -> Option<Self> {
        let version = str::from_utf8(take_field(&mut body)?).ok()?.parse().ok()?;
        let main = take_field(&mut body)?.to_vec();
        let mut modules = BTreeMap::new();
        while !body.is_empty() {
            let name = take_field(&mut body)?.to_vec();
            let file = take_field(&mut body)?.to_vec();
            let chunk = take_field(&mut body)?.to_vec();
            modules.insert(name, Module { file, chunk });
        }
        Some(Self { version, main, modules })
    }
}

/// Where a trailer would start, and the bytes from there on.
fn read_trailer(file: &mut File) -> io::Result<(u64, [u8; TRAILER_SIZE])> {
    let start = file.seek(SeekFrom::End(-(TRAILER_SIZE as i64)))?;
    let mut trailer = [0; TRAILER_SIZE];
    file.read_exact(&mut trailer)?;
    Ok((start, trailer))
}

fn take_number(bytes: &mut &[u8]) -> Option<u64> {
    Some(u64::from_le_bytes(bytes.split_off(..size_of::<u64>())?.try_into().ok()?))
}

fn take_field<'a>(bytes: &mut &'a [u8]) -> Option<&'a [u8]> {
    let length = usize::try_from(take_number(bytes)?).ok()?;
    bytes.split_off(..length)
}

fn damaged() -> Error {
    Error::runtime("the bundle in this executable is damaged")
}
