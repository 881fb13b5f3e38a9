//! Applying a function to each element of a list, on all cores.
//!
//! The list is cut into many more pieces than there are workers, and each worker takes the next piece when it is
//! done with one. So uneven work still keeps them all busy.

use super::family::Member;
use super::pack::pack;
use super::parcel::Parcel;
use super::unpack::unpack;
use super::wait::{lock, wait_for};
use super::worker::{self, Worker};
use perilune_vm::{Result, Table, Throw, Vm};
use std::sync::{Arc, Mutex};

const PIECES_PER_WORKER: usize = 32;
/// A piece lies on a Lua stack while it is worked on.
const MAX_PIECE: usize = 1024;

/// Consecutive elements, or their results.
struct Piece {
    /// How many elements come before them.
    offset: usize,
    values: Parcel,
}

/// What the workers of one call share.
struct Batch {
    /// The first piece is last.
    waiting: Mutex<Vec<Piece>>,
    done: Mutex<Vec<Piece>>,
}

/// The processors that this process may use.
pub fn cores() -> usize {
    std::thread::available_parallelism().map_or(1, usize::from)
}

pub fn map(vm: &mut Vm) -> Result<usize> {
    worker::check_entry(vm)?;
    let list = vm.check_table(2)?;
    let most = vm.opt_integer(3, cores() as i64)?;
    vm.arg_check(most >= 1, 3, "there must be at least one worker")?;
    let length = vm.length(list.into())?.to_integer();
    let length = length.ok_or_else(|| vm.error("object length is not an integer"))?.max(0);
    let count = most.min(length) as usize;
    let batch = Arc::new(cut(vm, length as usize, count)?);
    let mut workers = Vec::new();
    let outcome = run(vm, &batch, count, &mut workers);
    if outcome.is_err() {
        let member = Member::of(vm);
        for worker in &workers {
            member.dismiss(worker);
        }
    }
    outcome?;
    let results = vm.retrying(|vm| vm.new_table_with(length as usize, 0))?;
    vm.push(results);
    let mut done = std::mem::take(&mut *lock(&batch.done));
    done.sort_unstable_by_key(|piece| piece.offset);
    vm.pinning(results.into(), |vm| done.into_iter().try_for_each(|piece| store(vm, results, &piece)))?;
    Ok(1)
}

/// Packs the list in argument 2.
fn cut(vm: &mut Vm, length: usize, workers: usize) -> Result<Batch> {
    let size = (length / workers.max(1).saturating_mul(PIECES_PER_WORKER)).clamp(1, MAX_PIECE);
    let height = vm.thread.height();
    let mut pieces = Vec::new();
    for offset in (0..length).step_by(size) {
        vm.reserve(size + 1, "too many elements")?;
        for key in offset + 1..=length.min(offset + size) {
            let element = vm.index(vm.arg(2), (key as i64).into())?;
            vm.push(element);
        }
        let values =
            pack(vm, height..vm.thread.height(), &|index| format!("element {}", offset + index + 1))?;
        vm.thread.set_height(height);
        vm.poll_limits()?;
        pieces.try_reserve(1).map_err(|_| Throw::Memory)?;
        pieces.push(Piece { offset, values });
    }
    pieces.reverse();
    let mut done = Vec::new();
    done.try_reserve_exact(pieces.len()).map_err(|_| Throw::Memory)?;
    Ok(Batch { waiting: Mutex::new(pieces), done: Mutex::new(done) })
}

/// Starts `count` workers on the entry in argument 1, and waits until all have finished or one has failed.
fn run(vm: &mut Vm, batch: &Arc<Batch>, count: usize, workers: &mut Vec<Arc<Worker>>) -> Result<()> {
    for _ in 0..count {
        let entry = pack(vm, vm.base()..vm.base() + 1, &|_| "argument #1".into())?;
        let batch = batch.clone();
        workers.push(worker::start(vm, move |vm| work(vm, entry, &batch))?);
    }
    let lists: Vec<_> = workers.iter().map(|worker| &worker.joiners).collect();
    let has_ended = || {
        // In this order, so that a failure just before the last end is not missed.
        let are_finished = workers.iter().all(|worker| worker.is_finished());
        let failed = workers.iter().find(|worker| worker.has_failed());
        (are_finished || failed.is_some()).then_some(failed)
    };
    match wait_for(vm, &lists, None, has_ended)?.flatten() {
        Some(failed) => failed.push_results(vm).map(drop),
        None => Ok(()),
    }
}

/// The task of each worker.
fn work(vm: &mut Vm, entry: Parcel, batch: &Batch) -> Result<()> {
    let function = vm.thread.height();
    unpack(vm, &entry.contents)?;
    worker::resolve_entry(vm, function, true)?;
    let next_piece = || lock(&batch.waiting).pop();
    while let Some(Piece { offset, values }) = next_piece() {
        let slots = function + 1..function + 1 + unpack(vm, &values.contents)?;
        drop(values);
        for slot in slots.clone() {
            vm.push(vm.thread.get(function));
            vm.push(vm.thread.get(slot));
            vm.call(1, 1)?;
            let result = vm.pop();
            vm.thread.put(slot, result);
        }
        let values = pack(vm, slots, &|index| format!("the result for element {}", offset + index + 1))?;
        lock(&batch.done).push(Piece { offset, values });
        vm.thread.set_height(function + 1);
    }
    vm.thread.set_height(function);
    Ok(())
}

/// A safe point: puts the results of a piece in their places.
fn store(vm: &mut Vm, results: Table, piece: &Piece) -> Result<()> {
    let height = vm.thread.height();
    for index in 0..unpack(vm, &piece.values.contents)? {
        vm.set_int(results, (piece.offset + index + 1) as i64, vm.thread.get(height + index))?;
    }
    vm.thread.set_height(height);
    Ok(())
}
