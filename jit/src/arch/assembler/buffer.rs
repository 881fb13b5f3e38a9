//! The bytes of a function, and its jumps to labels.

/// A place in the code, which may be jumped to before it is bound.
#[derive(Clone, Copy)]
pub struct Label(u32);

/// The bytes so far.
#[derive(Default)]
pub struct Buffer {
    pub(super) bytes: Vec<u8>,
    /// The offset of each label that has been bound.
    labels: Vec<u32>,
    /// The end of each jump, whose last four bytes are to hold its distance from the label.
    jumps: Vec<(u32, Label)>,
}

impl Buffer {
    pub fn offset(&self) -> u32 {
        self.bytes.len() as u32
    }

    pub fn put(&mut self, bytes: &[u8]) {
        self.bytes.extend_from_slice(bytes);
    }

    /// Changes the four bytes before `end`.
    pub fn patch(&mut self, end: u32, change: impl FnOnce(u32) -> u32) {
        let bytes = self.bytes[..end as usize].last_chunk_mut().expect("they have been emitted");
        *bytes = change(u32::from_le_bytes(*bytes)).to_le_bytes();
    }

    pub fn new_label(&mut self) -> Label {
        self.labels.push(u32::MAX);
        Label(self.labels.len() as u32 - 1)
    }

    pub fn bind(&mut self, label: Label) {
        self.labels[label.0 as usize] = self.offset();
    }

    /// Notes that the instruction which ends at `end` goes to a label.
    pub fn add_jump(&mut self, end: u32, label: Label) {
        self.jumps.push((end, label));
    }

    /// Completes the jumps. `aim` takes one's last four bytes and the distance from its end to its label, and
    /// gives the bytes that go there. None if it cannot, for a label that is too far.
    pub fn finish(mut self, aim: impl Fn(u32, i32) -> Option<u32>) -> Option<Vec<u8>> {
        let mut all_reach = true;
        for (end, label) in std::mem::take(&mut self.jumps) {
            let target = self.labels[label.0 as usize];
            assert!(target != u32::MAX, "a label that is jumped to is bound");
            self.patch(end, |jump| {
                let aimed = aim(jump, target.wrapping_sub(end) as i32);
                all_reach &= aimed.is_some();
                aimed.unwrap_or(jump)
            });
        }
        all_reach.then_some(self.bytes)
    }
}
