use crate::{PATIENCE, engine_with, wait_for};
use perilune_engine::{Client, Engine, Job, Settings};
use std::collections::HashSet;
use std::sync::Arc;
use std::sync::mpsc::{Sender, channel};
use std::thread::{self, ThreadId};

/// The workspace lets a test see when its thread has ended.
struct Work(Box<Task>);

type Task = dyn FnOnce(&mut Option<Arc<()>>) -> u32 + Send;

impl Job for Work {
    type Output = (u32, ThreadId);
    type Workspace = Option<Arc<()>>;

    fn run(self, workspace: &mut Self::Workspace) -> Self::Output {
        ((self.0)(workspace), thread::current().id())
    }
}

fn submit(client: &Client<Work>, work: impl FnOnce(&mut Option<Arc<()>>) -> u32 + Send + 'static) {
    assert!(client.submit(Work(Box::new(work))).is_ok());
}

/// Keeps a thread busy with a job of `client` until the result is dropped.
fn occupy(client: &Client<Work>) -> Sender<()> {
    let (started, has_started) = channel();
    let (release, released) = channel();
    submit(client, move |_| {
        started.send(()).unwrap();
        released.recv().map_or(0, |()| 1)
    });
    has_started.recv_timeout(PATIENCE).unwrap();
    release
}

#[test]
fn many_clients_share_the_threads_and_each_gets_its_outputs_in_order() {
    let engine = Engine::new(Settings { compiler_threads: 2, idle_time: PATIENCE });
    let clients: Vec<_> = (0..50).map(|_| engine.client()).collect();
    for turn in 0..4 {
        for (index, client) in (0..).zip(&clients) {
            submit(client, move |_| index * 10 + turn);
        }
    }
    let mut threads = HashSet::new();
    for (index, client) in (0..).zip(&clients) {
        for turn in 0..4 {
            let (number, thread) = wait_for(|| client.take_output());
            assert_eq!(number, index * 10 + turn);
            threads.insert(thread);
        }
        assert!(client.take_output().is_none());
    }
    assert!(threads.len() <= 2 && !threads.contains(&thread::current().id()));
}

#[test]
fn a_slow_client_holds_only_one_thread() {
    let engine = engine_with(2);
    let slow = engine.client();
    let other = engine.client();
    let release = occupy(&slow);
    submit(&slow, |_| 1);
    submit(&other, |_| 2);
    assert_eq!(wait_for(|| other.take_output()).0, 2);
    assert!(slow.take_output().is_none());
    drop(release);
    assert_eq!([0, 1].map(|_| wait_for(|| slow.take_output()).0), [0, 1]);
}

#[test]
fn an_idle_thread_ends_and_another_starts_on_need() {
    let client = engine_with(2).client();
    let token = Arc::new(());
    let kept = token.clone();
    submit(&client, move |workspace| workspace.replace(kept).map_or(1, |_| 0));
    let (_, first) = wait_for(|| client.take_output());
    wait_for(|| (Arc::strong_count(&token) == 1).then_some(()));
    submit(&client, |_| 2);
    assert_ne!(wait_for(|| client.take_output()).1, first);
}

#[test]
fn the_last_client_takes_the_threads_with_it() {
    let client = Engine::new(Settings { compiler_threads: 1, idle_time: PATIENCE * 10 }).client();
    let token = Arc::new(());
    let kept = token.clone();
    submit(&client, move |workspace| workspace.replace(kept).map_or(1, |_| 0));
    wait_for(|| client.take_output());
    assert_eq!(Arc::strong_count(&token), 2);
    drop(client);
    assert_eq!(Arc::strong_count(&token), 1);
}

#[test]
fn a_dropped_client_withdraws_its_jobs_and_waits_for_none() {
    let engine = engine_with(1);
    let leaving = engine.client();
    let staying = engine.client();
    let release = occupy(&leaving);
    let (ran, has_run) = channel();
    submit(&leaving, move |_| ran.send(()).map_or(0, |()| 1));
    submit(&staying, |_| 7);
    drop(leaving);
    drop(release);
    assert_eq!(wait_for(|| staying.take_output()).0, 7);
    assert!(has_run.try_recv().is_err());
}

#[test]
fn a_long_queue_is_a_backlog_for_every_client() {
    let engine = engine_with(1);
    let busy = engine.client();
    let other = engine.client::<Work>();
    let release = occupy(&busy);
    assert!(!other.is_backlogged());
    for _ in 0..8 {
        submit(&busy, |_| 0);
    }
    assert!(other.is_backlogged());
    drop(release);
    wait_for(|| (!other.is_backlogged()).then_some(()));
}

#[test]
fn a_job_that_panics_does_not_stop_the_next() {
    let client = engine_with(1).client();
    submit(&client, |_| panic!("on purpose"));
    submit(&client, |_| 3);
    assert_eq!(wait_for(|| client.take_output()).0, 3);
}

#[test]
fn without_threads_a_job_is_given_back() {
    let refused = engine_with(0).client().submit(Work(Box::new(|_| 5))).unwrap_err();
    assert_eq!(refused.run(&mut None).0, 5);
}
