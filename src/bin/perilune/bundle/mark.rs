//! The byte by which an executable knows that it has a bundle.
//!
//! Without it every start would have to open its own file, and a bundle whose end had been cut off, as `strip` does,
//! would take its arguments for an interpreter's.

type Mark = [u8; 32];

/// The last byte is `1` in a bundle.
static MARK: Mark = *b"perilune has a bundle appended:0";

/// The mark as it is in this executable.
fn own() -> Mark {
    // SAFETY: it is a static. The read is volatile, since the compiler takes its value for known.
    unsafe { std::ptr::read_volatile(&MARK) }
}

pub fn is_set() -> bool {
    own().ends_with(b"1")
}

/// Sets it in a copy of this executable. False if it is not there, as in one that has been compressed.
pub fn set_in(executable: &mut [u8]) -> bool {
    let mark = own();
    let starts: Vec<_> = memchr::memmem::find_iter(executable, &mark).collect();
    for start in &starts {
        executable[start + mark.len() - 1] = b'1';
    }
    !starts.is_empty()
}
