//! Any text as the source of a chunk.

/// A Lua file that compiles `text`, and prints how that went.
pub fn file(text: &[u8]) -> String {
    format!(
        "local f, message = load({}, '=source', 't')\n\
         print(f, message)\n\
         if f then print(load(string.dump(f))) end\n",
        crate::quote(text)
    )
}

/// A program with a few bytes replaced by a few from elsewhere in it.
pub fn misspell(program: &str, noise: &[u8]) -> Vec<u8> {
    let place = |at: usize| usize::from(u16::from_le_bytes([noise[at], noise[at + 1]])) % program.len();
    let bytes = program.as_bytes();
    let cut = place(0);
    let from = place(2);
    let end = |start: usize, length: u8| bytes.len().min(start + usize::from(length % 8));
    [&bytes[..cut], &bytes[from..end(from, noise[4])], &bytes[end(cut, noise[5])..]].concat()
}

/// Whether PUC Lua refused a text at a limit beyond which perilune may read on. The driver's `pcall` takes
/// a level of nesting only from PUC Lua, and perilune counts registers once it has read a whole expression.
pub fn reaches_a_limit(output: &[u8]) -> bool {
    let output = String::from_utf8_lossy(output);
    let complaint = output.split_once(": ").map_or("", |(_, complaint)| complaint);
    output.starts_with("nil\tC stack overflow")
        || complaint.starts_with("too many registers")
        || complaint.starts_with("function or expression needs too many registers")
}
