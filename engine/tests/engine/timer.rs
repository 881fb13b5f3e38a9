use crate::{PATIENCE, engine_with};
use perilune_engine::{Alarm, Engine, Settings};
use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::sync::mpsc::{Receiver, channel};
use std::thread::{self, ThreadId};
use std::time::{Duration, Instant};

const BRIEF: Duration = Duration::from_millis(2);

fn alarm(engine: &Engine) -> (Alarm, Receiver<(Instant, ThreadId)>) {
    let (rings, rung) = channel();
    (engine.alarm(move || rings.send((Instant::now(), thread::current().id())).unwrap_or(())), rung)
}

#[test]
fn one_thread_rings_every_alarm_and_none_early() {
    let engine = Engine::new(Settings { idle_time: PATIENCE, ..Settings::default() });
    let mut alarms: Vec<_> = (0..200).map(|_| alarm(&engine)).collect();
    for (index, (alarm, _)) in (0..).zip(&mut alarms) {
        alarm.set(BRIEF * (1 + index * 7 % 20)).unwrap();
    }
    let mut threads = HashSet::new();
    for (alarm, rung) in &mut alarms {
        let (when, thread) = rung.recv_timeout(PATIENCE).unwrap();
        assert!(when >= alarm.clear().unwrap());
        threads.insert(thread);
    }
    assert_eq!(threads.len(), 1);
}

#[test]
fn a_short_time_after_a_long_one_is_kept() {
    let (mut alarm, rung) = alarm(&Engine::new(Settings { idle_time: PATIENCE * 10, ..Settings::default() }));
    alarm.set(Duration::MAX).unwrap();
    thread::sleep(BRIEF);
    alarm.set(BRIEF).unwrap();
    assert!(rung.recv_timeout(PATIENCE).is_ok());
}

#[test]
fn a_time_beyond_the_idle_time_is_kept() {
    let (mut alarm, rung) = alarm(&engine_with(0));
    alarm.set(Duration::from_millis(150)).unwrap();
    assert!(rung.recv_timeout(PATIENCE).unwrap().0 >= alarm.clear().unwrap());
}

#[test]
fn no_time_rings_at_once() {
    let (mut alarm, rung) = alarm(&engine_with(0));
    alarm.set(Duration::ZERO).unwrap();
    assert_eq!(rung.try_recv().unwrap().1, thread::current().id());
}

#[test]
fn the_thread_ends_when_idle_and_another_starts_on_need() {
    let (mut alarm, rung) = alarm(&engine_with(0));
    let mut ring = || {
        alarm.set(BRIEF).unwrap();
        rung.recv_timeout(PATIENCE).unwrap().1
    };
    let first = ring();
    crate::wait_for(|| {
        thread::sleep(Duration::from_millis(100));
        (ring() != first).then_some(())
    });
}

#[test]
fn a_cleared_alarm_never_rings_however_close_it_was() {
    let has_rung = Arc::new(AtomicBool::new(false));
    let own = has_rung.clone();
    let mut alarm = engine_with(0).alarm(move || {
        thread::sleep(Duration::from_micros(300));
        own.store(true, SeqCst);
    });
    for turn in 0..200 {
        alarm.set(Duration::from_micros(100)).unwrap();
        thread::sleep(Duration::from_micros(turn * 10));
        alarm.clear();
        has_rung.store(false, SeqCst);
        thread::sleep(Duration::from_micros(600));
        assert!(!has_rung.load(SeqCst));
    }
}

#[test]
fn a_precise_alarm_rings_among_others_and_not_early() {
    let engine = Engine::new(Settings { idle_time: PATIENCE * 10, ..Settings::default() });
    let (mut distant, _) = alarm(&engine);
    distant.set(PATIENCE * 5).unwrap();
    let (rings, rung) = channel();
    let mut precise = engine.precise_alarm(move || rings.send(Instant::now()).unwrap_or(()));
    for micros in [300, 30, 100] {
        precise.set(Duration::from_micros(micros)).unwrap();
        assert!(rung.recv_timeout(PATIENCE).unwrap() >= precise.deadline().unwrap());
    }
}
