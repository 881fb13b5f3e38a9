//! The heap's contract, without any Lua on top.

use perilune_gc::{Header, Heap, OutOfMemory};
use std::ptr::NonNull;

fn object(heap: &mut Heap, size: usize) -> NonNull<Header> {
    let object = heap.allocate(size).unwrap().cast();
    // SAFETY: the memory is fresh and large enough.
    unsafe { object.write(Header::new(0)) };
    object
}

fn keep(heap: &mut Heap, object: NonNull<Header>, size: usize) {
    // SAFETY: the tests pass live objects with their sizes.
    unsafe { heap.mark_leaf(object, size) }
}

#[test]
fn survivors_are_never_overlapped_and_garbage_is_reused() {
    let mut heap = Heap::new(None);
    let mut kept = Vec::new();
    for round in 0..20 {
        for i in 0..2000 {
            let size = [16, 48, 80, 272, 4096, 5008][(i + round) % 6];
            let new = object(&mut heap, size);
            if i % 97 == 0 {
                keep(&mut heap, new, size);
                kept.push((new.addr().get(), size));
            }
        }
        heap.finish_minor();
        assert_eq!(heap.total(), kept.iter().map(|(_, size)| size).sum());
    }
    kept.sort();
    assert!(kept.windows(2).all(|pair| pair[0].0 + pair[0].1 <= pair[1].0));
}

#[test]
fn only_a_major_collection_frees_old_objects() {
    let mut heap = Heap::new(None);
    let small = object(&mut heap, 32);
    let large = object(&mut heap, 8192);
    keep(&mut heap, small, 32);
    keep(&mut heap, large, 8192);
    heap.finish_minor();
    heap.finish_minor();
    assert_eq!(heap.total(), 32 + 8192);
    heap.begin_major();
    keep(&mut heap, small, 32);
    assert!(heap.sweep_large(usize::MAX));
    heap.finish_minor();
    assert_eq!(heap.total(), 32);
}

#[test]
fn the_barrier_greys_an_armed_object_once() {
    let mut heap = Heap::new(None);
    let old = object(&mut heap, 32);
    keep(&mut heap, old, 32);
    // SAFETY: the object is live.
    unsafe {
        old.as_ref().set(Header::ARMED);
        heap.barrier(old);
        heap.barrier(old);
    }
    assert_eq!((heap.pop_grey(), heap.pop_grey()), (Some(old), None));
}

#[test]
fn the_limit_refuses_and_recovers() {
    let mut heap = Heap::new(None);
    heap.set_limit(100_000);
    object(&mut heap, 80_000);
    assert_eq!(heap.allocate(80_000), Err(OutOfMemory));
    heap.finish_minor();
    assert!(heap.allocate(80_000).is_ok());
}

#[test]
fn growing_keeps_the_bytes_and_the_mark_and_heeds_the_limit() {
    const SIZE: usize = 4 << 20;
    let mut heap = Heap::new(None);
    assert!(heap.may_grow(SIZE) && !heap.may_grow(100_000));
    let old = object(&mut heap, SIZE);
    keep(&mut heap, old, SIZE);
    heap.finish_minor();
    heap.set_limit(3 * SIZE);
    // SAFETY: each size is that of the allocation at the time, and the old address is not used after a success.
    unsafe {
        old.cast::<u8>().add(SIZE - 1).write(7);
        assert_eq!(heap.grow(old.cast(), SIZE, 4 * SIZE), Err(OutOfMemory));
        let grown = heap.grow(old.cast(), SIZE, 2 * SIZE).unwrap();
        heap.finish_minor();
        assert_eq!((heap.total(), grown.add(SIZE - 1).read()), (2 * SIZE, 7));
    }
}

#[test]
fn the_latest_dead_large_object_gives_its_memory_to_the_next_of_about_its_size() {
    let mut heap = Heap::new(None);
    let dead = [100_000, 100_016, 300_000].map(|size| object(&mut heap, size));
    let live = object(&mut heap, 100_000);
    keep(&mut heap, live, 100_000);
    heap.finish_minor();
    assert_eq!(heap.total(), 100_000);
    assert_eq!([101_008, 300_000, 99_008].map(|size| object(&mut heap, size)), [dead[1], dead[2], dead[0]]);
    assert_eq!(heap.total(), 100_000 + 101_008 + 300_000 + 99_008);
}

#[test]
fn recycled_memory_holds_whatever_it_is_given_to() {
    let mut heap = Heap::new(None);
    let mut kept = Vec::new();
    // Both ends of the recycled range, and every size class between.
    let sizes = (2040..2056).chain((2056..65_530).step_by(97)).chain(65_530..65_540);
    for (i, size) in sizes.map(|granules| granules * 16).enumerate() {
        let new = object(&mut heap, size);
        // SAFETY: the range is within the new object, past its header.
        let body = unsafe { std::slice::from_raw_parts_mut(new.cast::<u8>().add(16).as_ptr(), size - 16) };
        body.fill(i as u8);
        if i % 10 == 0 {
            keep(&mut heap, new, size);
            kept.push((body, i as u8));
        }
        heap.finish_minor();
    }
    assert!(kept.iter().all(|(body, filling)| body.iter().all(|byte| byte == filling)));
}

#[test]
fn only_whole_granules_are_given_out() {
    let mut heap = Heap::new(None);
    assert_eq!(heap.try_bump(0), None);
    object(&mut heap, 16);
    assert_eq!(heap.try_bump(24), None);
    assert!(heap.try_bump(32).is_some());
}
