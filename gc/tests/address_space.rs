//! The heap under a limit on address space. The limit covers the process, so this test has its own.
#![cfg(target_os = "linux")]

use memmap2::MmapMut;
use perilune_gc::Heap;
use std::ptr::NonNull;

const PIECE: usize = 256 << 10;
const ROOM: usize = 40 << 20;

fn limit_growth() {
    let statm = std::fs::read_to_string("/proc/self/statm").unwrap();
    let pages: usize = statm.split(' ').next().unwrap().parse().unwrap();
    // SAFETY: the calls read only their arguments.
    unsafe {
        let bytes = (pages * libc::sysconf(libc::_SC_PAGESIZE) as usize + ROOM) as libc::rlim_t;
        assert_eq!(libc::setrlimit(libc::RLIMIT_AS, &libc::rlimit { rlim_cur: bytes, rlim_max: bytes }), 0);
    }
}

/// Fills the heap and empties it. Gives the bytes that fitted, and whether room was left beside them.
fn fill(heap: &mut Heap) -> (usize, bool) {
    let mut pieces: Vec<NonNull<u8>> = Vec::with_capacity(4096);
    pieces.extend(std::iter::from_fn(|| heap.allocate_external(PIECE).ok()));
    let outcome = (pieces.len() * PIECE, MmapMut::map_anon(1 << 20).is_ok());
    for piece in pieces {
        // SAFETY: allocated above, with this size.
        unsafe { heap.free_external(piece, PIECE) };
    }
    outcome
}

#[test]
fn room_is_left_after_others_take_what_the_heap_gave_back() {
    #[cfg(target_env = "gnu")]
    // SAFETY: it sets a parameter, by which a piece is mapped on its own while that can be done.
    unsafe {
        libc::mallopt(libc::M_MMAP_THRESHOLD, PIECE as libc::c_int)
    };
    let mut heap = Heap::new(None);
    limit_growth();
    let (first, has_room) = fill(&mut heap);
    assert!(first > ROOM / 2 && has_room);

    let _taken = MmapMut::map_anon(ROOM / 2).unwrap();
    let (second, has_room) = fill(&mut heap);
    assert!(second > ROOM / 4 && second < first - ROOM / 4 && has_room, "{first} {second} {has_room}");
}
