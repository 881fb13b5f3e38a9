//! What a script costs the process, as Linux's `/proc` tells it.

use std::fs;
use std::io::{Error, Result};
use std::path::{Path, PathBuf};
use std::time::Duration;

/// The unit of the times in `/proc`, which is the same on every kernel.
const TICK: Duration = Duration::from_millis(10);
/// Only a sanitizer reserves this much address space.
const SHADOW_MEMORY: usize = 1 << 40;

/// The processor time of one thread, which does not grow while the machine is busy with others.
pub struct ThreadClock(PathBuf);

impl ThreadClock {
    pub fn of_this_thread() -> Result<Self> {
        Ok(Self(Path::new("/proc").join(fs::read_link("/proc/thread-self")?).join("stat")))
    }

    /// User and system time together. It fails once the thread has ended.
    pub fn read(&self) -> Result<Duration> {
        let text = fs::read_to_string(&self.0)?;
        // The thread's name may hold anything, and ends at the last parenthesis.
        let (_, fields) = text.rsplit_once(')').ok_or_else(|| Error::other("a thread has no name"))?;
        let times = fields.split_whitespace().skip(11).take(2);
        let ticks: u32 = times.map(|ticks| ticks.parse::<u32>().map_err(Error::other)).sum::<Result<_>>()?;
        Ok(TICK * ticks)
    }
}

/// The growth of resident memory since a moment. It is that of the whole process, so no other thread
/// may be at work.
pub struct MemoryGauge {
    /// The line of `/proc/self/status` to read: the peak, or the present size where that cannot be reset.
    line: &'static str,
    resident_before: usize,
    files_before: usize,
    /// A sanitizer keeps freed memory for a while, so that the growth says nothing about perilune.
    pub is_sanitized: bool,
}

impl MemoryGauge {
    pub fn start() -> Result<Self> {
        release_free_memory();
        let line = if fs::write("/proc/self/clear_refs", "5").is_ok() { "VmHWM:" } else { "VmRSS:" };
        let status = fs::read_to_string("/proc/self/status")?;
        Ok(Self {
            line,
            resident_before: size(&status, "VmRSS:")?,
            files_before: size(&status, "RssFile:")?,
            is_sanitized: size(&status, "VmSize:")? > SHADOW_MEMORY,
        })
    }

    /// In bytes. Pages of the program's own file, which the first scripts bring in, are left out.
    pub fn growth(&self) -> Result<usize> {
        let status = fs::read_to_string("/proc/self/status")?;
        let files = size(&status, "RssFile:")?.saturating_sub(self.files_before);
        Ok(size(&status, self.line)?.saturating_sub(self.resident_before + files))
    }
}

fn size(status: &str, name: &str) -> Result<usize> {
    let line = status.lines().find_map(|line| line.strip_prefix(name));
    let kilobytes = line.and_then(|line| line.trim_end_matches("kB").trim().parse::<usize>().ok());
    Ok(kilobytes.ok_or_else(|| Error::other(format!("the process's status has no {name}")))? << 10)
}

/// A script could otherwise fill what earlier ones have freed, and the process would not grow.
fn release_free_memory() {
    // SAFETY: neither call touches memory that is in use. The first keeps new threads in the main
    // arena, which is the only one that the second trims completely.
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    unsafe {
        libc::mallopt(libc::M_ARENA_MAX, 1);
        libc::malloc_trim(0);
    }
}
