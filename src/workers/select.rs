//! Waiting for the first of several operations.

use super::channel::{Channel, Closed, push_received, push_sent};
use super::family::Member;
use super::pack::pack;
use super::parcel::Parcel;
use super::wait::{Waiters, opt_deadline, wait_for};
use super::worker::Worker;
use super::{content_of, push_refusal};
use perilune_vm::{Result, Value, Vm};
use std::sync::Arc;

/// Each wait visits every case, and no limit counts their list.
const MAX_CASES: i64 = 4096;

enum Case {
    Receive(Arc<Channel>),
    Send(Arc<Channel>),
    Finish(Arc<Worker>),
}

enum Done {
    Received(Result<Parcel, Closed>),
    Sent(Result<(), Closed>),
    Finished,
}

impl Case {
    /// A safe point: the case that element `index` of the list describes, and what it would send.
    fn read(vm: &mut Vm, index: i64, element: Value) -> Result<(Self, Option<Parcel>)> {
        if let Some(channel) = content_of(element) {
            return Ok((Self::Receive(channel), None));
        } else if let Some(worker) = content_of(element) {
            return Ok((Self::Finish(worker), None));
        }
        let pair = element.as_table().and_then(|pair| Some((content_of(pair.get_int(1))?, pair.get_int(2))));
        let Some((channel, value)) = pair.filter(|(_, value)| !value.is_nil()) else {
            return Err(
                vm.arg_error(1, format!("element {index} is not a channel, a worker or {{channel, value}}"))
            );
        };
        let slot = vm.thread.height();
        vm.push(value);
        let parcel = pack(vm, slot..slot + 1, &|_| format!("the value of case {index}"))?;
        vm.pop();
        Ok((Self::Send(channel), Some(parcel)))
    }

    fn waiters(&self) -> &Waiters {
        match self {
            Self::Receive(channel) => &channel.receivers,
            Self::Send(channel) => &channel.senders,
            Self::Finish(worker) => &worker.joiners,
        }
    }

    fn attempt(&self, parcel: &mut Option<Parcel>) -> Option<Done> {
        match self {
            Self::Receive(channel) => channel.try_receive().map(Done::Received),
            Self::Send(channel) => channel.try_send(parcel).map(Done::Sent),
            Self::Finish(worker) => worker.is_finished().then_some(Done::Finished),
        }
    }
}

pub fn select(vm: &mut Vm) -> Result<usize> {
    let list = vm.check_table(1)?;
    let deadline = opt_deadline(vm, 2)?;
    let count = list.raw_len();
    vm.arg_check(count <= MAX_CASES, 1, "too many cases")?;
    vm.arg_check(count > 0 || deadline.is_some(), 1, "no cases and no timeout")?;
    let read = (1..=count).map(|index| Case::read(vm, index, list.get_int(index)));
    let (cases, mut parcels): (Vec<_>, Vec<_>) = read.collect::<Result<_>>()?;
    let lists: Vec<_> = cases.iter().map(Case::waiters).collect();
    // Each call starts one case further on, so that a busy one cannot starve the others.
    let member = Member::of(vm);
    let first = member.selections.replace(member.selections.get().wrapping_add(1)) % cases.len().max(1);
    let attempt = || {
        let mut order = (first..cases.len()).chain(0..first);
        order.find_map(|index| Some((index, cases[index].attempt(&mut parcels[index])?)))
    };
    let Some((index, done)) = wait_for(vm, &lists, deadline, attempt)? else {
        return push_refusal(vm, "timeout");
    };
    vm.push(index as i64 + 1);
    let results = match done {
        Done::Received(received) => push_received(vm, received)?,
        Done::Sent(sent) => push_sent(vm, sent)?,
        Done::Finished => vm.ret(true)?,
    };
    Ok(1 + results)
}
