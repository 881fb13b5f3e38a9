//! The pacer's decisions.

use perilune_gc::Pacer;

const KB: usize = 1 << 10;

/// The room for new objects after many minor collections that each leave `survivors` bytes.
fn settled_nursery(pacer: &mut Pacer, survivors: usize, is_large: bool) -> usize {
    for _ in 0..100 {
        let young = pacer.next_collection(0).saturating_sub(survivors);
        pacer.minor_done(young, if is_large { young } else { 0 }, survivors);
    }
    pacer.next_collection(0)
}

fn with_live(live: usize) -> Pacer {
    let mut pacer = Pacer::default();
    pacer.major_done(live, 0);
    pacer
}

#[test]
fn the_nursery_follows_the_square_root_of_what_survives() {
    let mut pacer = with_live(10_000 * KB);
    assert_eq!(settled_nursery(&mut pacer, 0, false), 1024 * KB);
    assert_eq!(settled_nursery(&mut pacer, 256 * KB, false) / KB / 100, 20);
    assert_eq!(settled_nursery(&mut pacer, 1100 * KB, false), 4096 * KB);
    assert_eq!(settled_nursery(&mut pacer, 10 * KB, false), 1024 * KB);
}

#[test]
fn one_costly_collection_does_not_set_the_nursery() {
    let mut pacer = with_live(10_000 * KB);
    settled_nursery(&mut pacer, 0, false);
    pacer.minor_done(512 * KB, 0, 512 * KB);
    assert_eq!(pacer.next_collection(0), 1024 * KB);
}

#[test]
fn large_garbage_keeps_the_nursery_small_only_while_it_lasts() {
    let mut pacer = with_live(10_000 * KB);
    assert_eq!(settled_nursery(&mut pacer, 100 * KB, true), 512 * KB);
    assert_eq!(settled_nursery(&mut pacer, 1100 * KB, false), 4096 * KB);
    pacer.minor_done(3000 * KB, 3000 * KB, 1100 * KB);
    assert_eq!(pacer.next_collection(0), 512 * KB);
}

#[test]
fn a_small_nursery_does_not_bring_major_collections_nearer() {
    let mut pacer = with_live(100 * KB);
    assert_eq!(settled_nursery(&mut pacer, 0, true), 512 * KB);
    assert!(!pacer.wants_major(1100 * KB));
    assert!(pacer.wants_major(1200 * KB));
}

#[test]
fn a_small_heap_stays_within_twice_what_lives() {
    let mut pacer = with_live(4000 * KB);
    settled_nursery(&mut pacer, 600 * KB, false);
    assert_eq!([4000, 5500].map(|old| pacer.next_collection(old * KB)), [8000 * KB; 2]);
    assert!(!pacer.prefers_full(4000 * KB, 8000 * KB));
    assert!(pacer.prefers_full(6500 * KB, 8000 * KB));
    assert!(!pacer.prefers_full(6500 * KB, 50_000 * KB), "that would be a long pause");
}

#[test]
fn a_heap_that_is_mostly_young_is_collected_whole() {
    let mut pacer = with_live(300 * KB);
    settled_nursery(&mut pacer, 300 * KB, false);
    assert!(pacer.prefers_full(300 * KB, 3000 * KB));
    settled_nursery(&mut pacer, 20 * KB, false);
    assert!(!pacer.prefers_full(300 * KB, 1300 * KB));
}

#[test]
fn a_large_heap_is_never_collected_in_one_step() {
    let mut pacer = with_live(7000 * KB);
    settled_nursery(&mut pacer, 1000 * KB, false);
    assert!(!pacer.prefers_full(13_000 * KB, 15_000 * KB));
}

#[test]
fn steps_bring_a_major_collection_nearer_by_what_they_report() {
    let mut pacer = Pacer::default();
    pacer.major_done(10_000 * KB, 0);
    pacer.step(9000 * KB);
    assert!(!pacer.wants_major(10_000 * KB));
    pacer.step(1100 * KB);
    assert!(pacer.wants_major(10_000 * KB));
    pacer.major_done(10_000 * KB, 0);
    assert!(!pacer.wants_major(10_000 * KB));
}

#[test]
fn finalizable_objects_call_for_a_major_collection_in_proportion_to_the_heap() {
    let mut pacer = Pacer::default();
    pacer.major_done(50 * KB, 10);
    assert!(!pacer.wants_major_for(100) && pacer.wants_major_for(200));
    pacer.major_done(50_000 * KB, 10);
    assert!(!pacer.wants_major_for(90_000) && pacer.wants_major_for(110_000));
}

/// Has each of `pacers` allocate 16 KB in turn, `rounds` times, and collect when its nursery is full.
fn take_turns(pacers: &mut [Pacer], clock: &mut u64, rounds: usize) {
    let mut young = vec![0; pacers.len()];
    for _ in 0..rounds {
        for (pacer, young) in pacers.iter_mut().zip(&mut young) {
            *young += 16 * KB;
            if *young >= pacer.next_collection(0) {
                *clock += *young as u64;
                pacer.note_allocation(*young, *clock);
                pacer.minor_done(std::mem::take(young), 0, 0);
            }
        }
    }
}

#[test]
fn nurseries_follow_their_share_of_the_allocation() {
    let mut pacers: Vec<_> = (0..1000).map(|_| Pacer::default()).collect();
    let mut clock = 0;
    take_turns(&mut pacers[..2], &mut clock, 1000);
    assert_eq!(pacers[0].next_collection(0), 1024 * KB);
    take_turns(&mut pacers, &mut clock, 200);
    assert!(pacers.iter().all(|pacer| pacer.is_crowded() && pacer.next_collection(0) < 64 * KB));
    take_turns(&mut pacers[999..], &mut clock, 2000);
    assert_eq!(pacers[999].next_collection(0), 1024 * KB);
}

#[test]
fn a_crowded_heap_waits_for_the_next_call() {
    let mut pacers: Vec<_> = (0..1000).map(|_| Pacer::default()).collect();
    take_turns(&mut pacers, &mut 0, 200);
    let pacer = &mut pacers[0];
    let nursery = pacer.next_collection(0);
    pacer.is_told_of_calls = true;
    assert_eq!(pacer.next_collection(0), 2 * nursery);
    assert!(pacer.wants_minor_before_call(nursery) && !pacer.wants_minor_before_call(nursery - 1));
    assert!(!Pacer::default().wants_minor_before_call(usize::MAX));
}
