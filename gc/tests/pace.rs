//! The pacer's decisions.

use perilune_gc::Pacer;

const KB: usize = 1 << 10;

/// The nursery's size after many minor collections that each free `freed` percent of it.
fn settled_nursery(pacer: &mut Pacer, freed: usize, is_large: bool) -> usize {
    for _ in 0..20 {
        let young = pacer.next_collection(0) * freed / 100;
        pacer.minor_done(young, if is_large { young } else { 0 });
    }
    pacer.next_collection(0)
}

#[test]
fn the_nursery_grows_further_where_much_survives() {
    assert_eq!(settled_nursery(&mut Pacer::default(), 100, false), 1024 * KB);
    assert_eq!(settled_nursery(&mut Pacer::default(), 70, false), 4096 * KB);
}

#[test]
fn large_garbage_keeps_the_nursery_small_only_while_it_lasts() {
    let mut pacer = Pacer::default();
    assert_eq!(settled_nursery(&mut pacer, 70, true), 512 * KB);
    assert_eq!(settled_nursery(&mut pacer, 70, false), 4096 * KB);
    assert_eq!(settled_nursery(&mut pacer, 70, true), 512 * KB);
}

#[test]
fn a_small_nursery_does_not_bring_major_collections_nearer() {
    let mut pacer = Pacer::default();
    settled_nursery(&mut pacer, 70, true);
    pacer.major_done(100 * KB, 0);
    assert!(!pacer.wants_major(4000 * KB));
    assert!(pacer.wants_major(4300 * KB));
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
                pacer.minor_done(std::mem::take(young), 0);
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
