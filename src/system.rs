//! All that depends on the operating system: how its names for files stand in Lua's strings.

pub(crate) use names::{os_bytes, os_text};

#[cfg(unix)]
mod names {
    use std::ffi::OsStr;
    use std::os::unix::ffi::OsStrExt;

    /// Any name is bytes.
    pub fn os_bytes(text: &OsStr) -> Option<&[u8]> {
        Some(text.as_bytes())
    }

    /// Any bytes are a name.
    pub fn os_text(bytes: &[u8]) -> Option<&OsStr> {
        Some(OsStr::from_bytes(bytes))
    }
}

#[cfg(not(unix))]
mod names {
    use std::ffi::OsStr;

    /// A name that is not Unicode has no bytes that could be turned back into it.
    pub fn os_bytes(text: &OsStr) -> Option<&[u8]> {
        text.to_str().map(str::as_bytes)
    }

    /// The bytes must be UTF-8.
    pub fn os_text(bytes: &[u8]) -> Option<&OsStr> {
        str::from_utf8(bytes).ok().map(OsStr::new)
    }
}
