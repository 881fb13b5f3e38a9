//! Channels: bounded queues of values, with any number of senders and receivers.

use super::family::Member;
use super::pack::pack;
use super::parcel::Parcel;
use super::unpack::unpack;
use super::wait::{Waiters, lock, opt_deadline, wait_for};
use super::{Class, push_refusal, weak_table};
use perilune_vm::gc::Share;
use perilune_vm::{Builtin, Result, Value, Vm};
use std::collections::VecDeque;
use std::sync::{Arc, Mutex};
use std::time::Instant;

const DEFAULT_CAPACITY: i64 = 16;

static CLASS: Class = Class {
    name: "channel",
    methods: &[
        Builtin::new("channel.send", send),
        Builtin::new("channel.receive", receive),
        Builtin::new("channel.values", values),
        Builtin::new("channel.close", close),
    ],
    metamethods: &[Builtin::new("channel.__len", length), Builtin::new("channel.__close", close)],
};

static NEXT_VALUE: Builtin = Builtin::new("channel iterator", |vm| receive_until(vm, None));

pub struct Channel {
    queue: Mutex<Queue>,
    capacity: usize,
    /// They wait for a value.
    pub receivers: Waiters,
    /// They wait for room.
    pub senders: Waiters,
}

struct Queue {
    parcels: VecDeque<Parcel>,
    is_closed: bool,
    /// Counts the channel itself against the memory limit.
    _share: Share,
}

/// The channel takes no more values, or has no more to give.
pub struct Closed;

impl Channel {
    /// Takes the parcel if there is room. None if the sender must wait.
    pub fn try_send(&self, parcel: &mut Option<Parcel>) -> Option<Result<(), Closed>> {
        let mut queue = lock(&self.queue);
        if queue.is_closed {
            return Some(Err(Closed));
        } else if queue.parcels.len() >= self.capacity {
            return None;
        }
        queue.parcels.extend(parcel.take());
        drop(queue);
        self.receivers.wake_all();
        Some(Ok(()))
    }

    /// None if the receiver must wait.
    pub fn try_receive(&self) -> Option<Result<Parcel, Closed>> {
        let mut queue = lock(&self.queue);
        let Some(parcel) = queue.parcels.pop_front() else { return queue.is_closed.then_some(Err(Closed)) };
        drop(queue);
        self.senders.wake_all();
        Some(Ok(parcel))
    }

    fn take_contents(&self) -> VecDeque<Parcel> {
        std::mem::take(&mut lock(&self.queue).parcels)
    }

    /// Drops the values that wait in it. One may be a channel in which another waits, and so on without bound,
    /// so each of those is emptied before it is dropped.
    pub fn discard_contents(&self) {
        let mut parcels = self.take_contents();
        while let Some(parcel) = parcels.pop_front() {
            for inner in parcel.into_channels().filter_map(Arc::into_inner) {
                parcels.append(&mut inner.take_contents());
            }
        }
    }
}

impl Drop for Channel {
    fn drop(&mut self) {
        self.discard_contents();
    }
}

/// The state's one userdata for a channel. This is not a safe point.
pub fn handle_of(vm: &mut Vm, channel: &Arc<Channel>) -> Result<Value> {
    let handles = weak_table(vm, "channel handles", "v")?;
    let key = Value::pointer(Arc::as_ptr(channel).cast_mut().cast());
    let mut handle = vm.raw_get(handles, key);
    if handle.is_nil() {
        handle = CLASS.instance(vm, channel.clone())?;
        vm.raw_set(handles, key, handle)?;
    }
    Ok(handle)
}

pub fn new(vm: &mut Vm) -> Result<usize> {
    let capacity = vm.opt_integer(1, DEFAULT_CAPACITY)?;
    vm.arg_check(capacity >= 1, 1, "capacity must be at least 1")?;
    let family = Member::of(vm).family(vm);
    let share = family.memory.share(size_of::<Channel>());
    let channel = Arc::new(Channel {
        queue: Mutex::new(Queue { parcels: VecDeque::new(), is_closed: false, _share: share }),
        capacity: usize::try_from(capacity).unwrap_or(usize::MAX),
        receivers: Waiters::default(),
        senders: Waiters::default(),
    });
    family.add_channel(&channel);
    let handle = vm.retrying(|vm| handle_of(vm, &channel))?;
    vm.ret(handle)
}

/// Pushes what `send` returns.
pub fn push_sent(vm: &mut Vm, sent: Result<(), Closed>) -> Result<usize> {
    match sent {
        Ok(()) => vm.ret(true),
        Err(Closed) => push_refusal(vm, "closed"),
    }
}

/// A safe point: pushes what `receive` returns.
pub fn push_received(vm: &mut Vm, received: Result<Parcel, Closed>) -> Result<usize> {
    match received {
        Ok(parcel) => unpack(vm, &parcel.contents),
        Err(Closed) => push_refusal(vm, "closed"),
    }
}

fn send(vm: &mut Vm) -> Result<usize> {
    let channel: Arc<Channel> = CLASS.check_self(vm)?;
    vm.arg_check(!vm.arg(2).is_nil(), 2, "cannot send nil")?;
    let deadline = opt_deadline(vm, 3)?;
    let slot = vm.base() + 1;
    let mut parcel = Some(pack(vm, slot..slot + 1, &|_| "the value".into())?);
    match wait_for(vm, &[&channel.senders], deadline, || channel.try_send(&mut parcel))? {
        Some(sent) => push_sent(vm, sent),
        None => push_refusal(vm, "timeout"),
    }
}

fn receive(vm: &mut Vm) -> Result<usize> {
    let deadline = opt_deadline(vm, 2)?;
    receive_until(vm, deadline)
}

fn receive_until(vm: &mut Vm, deadline: Option<Instant>) -> Result<usize> {
    let channel: Arc<Channel> = CLASS.check_self(vm)?;
    match wait_for(vm, &[&channel.receivers], deadline, || channel.try_receive())? {
        Some(received) => push_received(vm, received),
        None => push_refusal(vm, "timeout"),
    }
}

fn values(vm: &mut Vm) -> Result<usize> {
    CLASS.check_self::<Arc<Channel>>(vm)?;
    vm.push(&NEXT_VALUE);
    vm.push(vm.arg(1));
    Ok(2)
}

fn close(vm: &mut Vm) -> Result<usize> {
    let channel: Arc<Channel> = CLASS.check_self(vm)?;
    lock(&channel.queue).is_closed = true;
    channel.receivers.wake_all();
    channel.senders.wake_all();
    Ok(0)
}

fn length(vm: &mut Vm) -> Result<usize> {
    let channel: Arc<Channel> = CLASS.check_self(vm)?;
    let length = lock(&channel.queue).parcels.len();
    vm.ret(length as i64)
}
