//! Loops among the reachable instructions.

use super::effects::successors;
use super::{Result, filled, push};
use crate::prototype::Prototype;

#[derive(Clone, Copy, Debug)]
pub struct Loop {
    pub header: usize,
    pub end: usize,
}

/// For each instruction, whether control can get to it.
fn reachable(proto: &Prototype) -> Result<Vec<bool>> {
    let mut is_reached = filled(false, proto.code.len())?;
    let mut unvisited = Vec::new();
    is_reached[0] = true;
    push(&mut unvisited, 0)?;
    while let Some(pc) = unvisited.pop() {
        for next in successors(proto, pc) {
            if !is_reached[next] {
                is_reached[next] = true;
                push(&mut unvisited, next)?;
            }
        }
    }
    Ok(is_reached)
}

/// For each instruction, the last one that jumps back to it. A test does so by the `Jmp` after it.
fn last_jumps_back(proto: &Prototype) -> Result<Vec<Option<u32>>> {
    let is_reached = reachable(proto)?;
    let mut last_jump = filled(None, proto.code.len())?;
    for pc in (0..proto.code.len()).filter(|&pc| is_reached[pc]) {
        for header in successors(proto, pc).filter(|&next| next <= pc) {
            last_jump[header] = Some(pc as u32 + u32::from(proto.code[pc].op().is_test()));
        }
    }
    Ok(last_jump)
}

/// The loops by descending header.
pub fn find(proto: &Prototype) -> Result<Vec<Loop>> {
    let mut loops = Vec::new();
    // The loops found so far that no other contains, the nearest last.
    let mut outermost = Vec::<Loop>::new();
    for (header, last_jump) in last_jumps_back(proto)?.into_iter().enumerate().rev() {
        let Some(last_jump) = last_jump else { continue };
        let mut end = last_jump as usize;
        // A loop that starts inside this one must end inside it too.
        while let Some(inner) = outermost.pop_if(|inner| inner.header <= end) {
            end = end.max(inner.end);
        }
        push(&mut loops, Loop { header, end })?;
        push(&mut outermost, Loop { header, end })?;
    }
    Ok(loops)
}
