//! A device's enqueued operations. Vector clocks track the order among them, which decides what a wait must run. Two
//! operations with no order that touch the same bytes, one writing, are reported as a race.

use std::collections::{BTreeMap, VecDeque};
use std::fmt;
use std::sync::atomic::{AtomicU64, Ordering};

use super::{SimulatedCommand, SimulatedHandle};
use crate::memory::SimulatedMemoryAccesses;
use crate::shuffler::OrderShuffler;
use crate::{CudaResultCode, Result};

/// A point in the order of operations: for each stream, the newest operation that comes before that point.
#[derive(Clone, Default)]
pub struct VectorClock(BTreeMap<SimulatedHandle, ClockEntry>);

/// The newest operation of one stream that a clock covers.
#[derive(Clone, Copy, Default)]
struct ClockEntry {
    id: u64,
    /// The id of the newest covered operation that appears in the trace; 0 if there is none.
    traced: u64,
}

impl VectorClock {
    fn join(&mut self, other: &Self) {
        for (&stream, theirs) in &other.0 {
            let ours = self.0.entry(stream).or_default();
            *ours = ClockEntry { id: ours.id.max(theirs.id), traced: ours.traced.max(theirs.traced) };
        }
    }

    /// Whether the operation comes before this point.
    fn covers(&self, stamp: &OperationStamp) -> bool {
        self.0.get(&stamp.stream).is_some_and(|newest| newest.id >= stamp.id)
    }

    /// The value of the trace's `after` field.
    pub fn traced(&self) -> String {
        let ids = self.0.values().filter(|newest| newest.traced != 0).map(|newest| newest.traced.to_string());
        ids.collect::<Vec<_>>().join(",")
    }
}

/// An operation's identity, and the operations that it is ordered after.
pub struct OperationStamp {
    pub id: u64,
    pub stream: SimulatedHandle,
    pub after: VectorClock,
    name: String,
}

impl fmt::Display for OperationStamp {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} (id {}, stream {})", self.name, self.id, self.stream.0)
    }
}

/// A command that has been enqueued and has not run yet.
pub struct SimulatedOperation {
    pub stamp: OperationStamp,
    pub command: SimulatedCommand,
}

#[derive(Default)]
struct SimulatedStream {
    blocking: bool,
    destroyed: bool,
    clock: VectorClock,
    pending: VecDeque<SimulatedOperation>,
}

/// All the streams of one device.
pub struct SimulatedStreamQueues {
    streams: BTreeMap<SimulatedHandle, SimulatedStream>,
    /// The operations that the host has waited for. Everything enqueued later is ordered after them.
    host: VectorClock,
    /// Operations that have run, kept for as long as a pending operation might race with them.
    retired: Vec<(OperationStamp, SimulatedMemoryAccesses)>,
}

impl SimulatedStreamQueues {
    pub fn new() -> Self {
        let streams = BTreeMap::from([(SimulatedHandle::DEFAULT_STREAM, SimulatedStream::default())]);
        Self { streams, host: VectorClock::default(), retired: Vec::new() }
    }

    pub fn create(&mut self, stream: SimulatedHandle, blocking: bool) {
        self.streams.insert(stream, SimulatedStream { blocking, ..SimulatedStream::default() });
    }

    /// Invalidates a stream's handle. The work that it has already been given still runs.
    pub fn destroy(&mut self, stream: SimulatedHandle) -> Result<()> {
        if stream == SimulatedHandle::DEFAULT_STREAM {
            return Err(stream.invalid("stream"));
        }
        self.stream(stream)?.destroyed = true;
        Ok(())
    }

    fn stream(&mut self, stream: SimulatedHandle) -> Result<&mut SimulatedStream> {
        self.streams.get_mut(&stream).filter(|state| !state.destroyed).ok_or_else(|| stream.invalid("stream"))
    }

    /// The clock of everything that the next operation on a stream would be ordered after.
    pub fn position(&mut self, stream: SimulatedHandle) -> Result<VectorClock> {
        let &mut SimulatedStream { blocking, ref clock, .. } = self.stream(stream)?;
        let mut clock = clock.clone();
        clock.join(&self.host);
        for (&other, state) in &self.streams {
            if (stream == SimulatedHandle::DEFAULT_STREAM && state.blocking)
                || (other == SimulatedHandle::DEFAULT_STREAM && blocking)
            {
                clock.join(&state.clock);
            }
        }
        Ok(clock)
    }

    /// The clock that covers every operation of every stream.
    pub fn joined_clock(&self) -> VectorClock {
        let mut clock = VectorClock::default();
        self.streams.values().for_each(|stream| clock.join(&stream.clock));
        clock
    }

    /// Orders the stream's later operations after `clock`.
    pub fn wait(&mut self, stream: SimulatedHandle, clock: &VectorClock) -> Result<()> {
        self.stream(stream)?.clock.join(clock);
        Ok(())
    }

    pub fn push(&mut self, stream: SimulatedHandle, command: SimulatedCommand) -> Result<&SimulatedOperation> {
        static NEXT: AtomicU64 = AtomicU64::new(1);
        let after = self.position(stream)?;
        let id = NEXT.fetch_add(1, Ordering::Relaxed);
        let state = self.stream(stream)?;
        state.clock = after.clone();
        let newest = state.clock.0.entry(stream).or_default();
        newest.id = id;
        if !matches!(command, SimulatedCommand::Allocate(_) | SimulatedCommand::Free(_)) {
            newest.traced = id;
        }
        state.pending.push_back(SimulatedOperation {
            stamp: OperationStamp { id, stream, after, name: command.to_string() },
            command,
        });
        Ok(&state.pending[state.pending.len() - 1])
    }

    /// The first pending operation of each stream.
    fn heads(&self) -> impl Iterator<Item = &OperationStamp> {
        self.streams.values().filter_map(|stream| Some(&stream.pending.front()?.stamp))
    }

    /// Whether every operation that `clock` covers has run.
    pub fn is_complete(&self, clock: &VectorClock) -> bool {
        !self.heads().any(|head| clock.covers(head))
    }

    /// Whether the operation `id` is still pending, and a wait for `clock` would have to run it.
    pub fn awaits(&self, clock: &VectorClock, id: u64) -> bool {
        let mut pending = self.streams.values().flat_map(|stream| &stream.pending);
        pending.any(|operation| operation.stamp.id == id && clock.covers(&operation.stamp))
    }

    /// Removes the next operation that a wait for `clock` must run. Without a seed it is the newest that is ready,
    /// since that order is the likeliest to expose a missing dependency.
    pub fn pop(&mut self, clock: &VectorClock, shuffler: &mut OrderShuffler) -> Option<SimulatedOperation> {
        let mut ready = Vec::from_iter(self.heads().filter(|head| clock.covers(head) && self.is_complete(&head.after)));
        ready.sort_by_key(|head| head.id);
        shuffler.shuffle(&mut ready);
        let stream = ready.last()?.stream;
        self.streams.get_mut(&stream)?.pending.pop_front()
    }

    /// Records an operation that has run. Fails if its accesses conflict with those of an operation that ran earlier
    /// but is not ordered before it.
    pub fn retire(&mut self, stamp: OperationStamp, footprint: SimulatedMemoryAccesses) -> Result<()> {
        for (other, touched) in self.retired.iter().filter(|(other, _)| !stamp.after.covers(other)) {
            for (address, ours) in &footprint {
                let theirs = touched.iter().find(|(allocation, _)| allocation == address);
                if let Some((ours, theirs, bytes)) = theirs.and_then(|(_, theirs)| ours.find_conflict(theirs)) {
                    return Err(CudaResultCode::LAUNCH_FAILED.with_message(format!(
                        "race between streams: nothing orders the {} by {stamp} and the {} by {other}, \
                         of bytes {bytes:?} of the allocation at {address:#x}",
                        ours.name(),
                        theirs.name(),
                    )));
                }
            }
        }
        let mut retired = std::mem::take(&mut self.retired);
        retired.push((stamp, footprint));
        retired
            .retain(|(stamp, footprint)| !footprint.is_empty() && self.heads().any(|head| !head.after.covers(stamp)));
        self.retired = retired;
        Ok(())
    }

    /// Notes that the host has waited for `clock`.
    pub fn observe(&mut self, clock: &VectorClock) {
        self.host.join(clock);
        self.streams.retain(|_, stream| !stream.destroyed || !stream.pending.is_empty());
    }

    /// Drops all pending operations.
    pub fn abandon(&mut self) {
        self.streams.values_mut().for_each(|stream| stream.pending.clear());
    }
}
