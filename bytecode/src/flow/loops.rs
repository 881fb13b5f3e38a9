//! Joins and loops among the reachable instructions.

use super::effects::{successors, writes};
use super::{RegisterSet, Result, filled, push};
use crate::prototype::Prototype;

#[derive(Clone, Copy, Debug)]
pub struct Loop {
    pub header: usize,
    pub end: usize,
    pub writes: RegisterSet,
}

/// For each instruction, how many edges lead to it from reachable ones, up to 255.
pub fn count_arrivals(proto: &Prototype) -> Result<Vec<u8>> {
    let (mut arrivals, mut unvisited) = (filled(0u8, proto.code.len())?, filled(0, 1)?);
    arrivals[0] = 1;
    while let Some(pc) = unvisited.pop() {
        for next in successors(proto, pc) {
            if arrivals[next] == 0 {
                push(&mut unvisited, next)?;
            }
            arrivals[next] = arrivals[next].saturating_add(1);
        }
    }
    Ok(arrivals)
}

/// The loops by descending header.
pub fn find(proto: &Prototype, arrivals: &[u8]) -> Result<Vec<Loop>> {
    let mut last_jump = filled(None, proto.code.len())?;
    for pc in (0..proto.code.len()).filter(|&pc| arrivals[pc] > 0) {
        for header in successors(proto, pc).filter(|&next| next <= pc) {
            last_jump[header] = Some(pc as u32 + u32::from(proto.code[pc].op().is_test()));
        }
    }
    // `outermost` holds the loops found so far that no other contains, the nearest last.
    let (mut loops, mut outermost) = (Vec::new(), Vec::<Loop>::new());
    for (header, end) in last_jump.into_iter().enumerate().rev() {
        let Some(end) = end else { continue };
        let (mut pc, mut written) = (header, RegisterSet::EMPTY);
        while pc <= end as usize {
            let inner = outermost.pop_if(|inner| inner.header == pc);
            written |= inner.map_or_else(|| writes(proto, pc), |inner| inner.writes);
            pc = inner.map_or(pc, |inner| inner.end) + 1;
        }
        let found = Loop { header, end: pc - 1, writes: written };
        push(&mut loops, found)?;
        push(&mut outermost, found)?;
    }
    Ok(loops)
}
