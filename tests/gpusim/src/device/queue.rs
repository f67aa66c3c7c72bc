//! Stream work that has not run yet, the order among it, and races where there is none.

use std::collections::{BTreeMap, VecDeque};
use std::fmt;
use std::sync::atomic::{AtomicU64, Ordering};

use super::{DriverHandle, StreamCommand};
use crate::memory::Footprint;
use crate::shuffler::OrderShuffler;
use crate::{Result, ResultCode};

/// For each stream, the newest operation that something is ordered after.
#[derive(Clone, Default)]
pub struct VectorClock(BTreeMap<DriverHandle, ClockEntry>);

#[derive(Clone, Copy, Default)]
struct ClockEntry {
    id: u64,
    /// The newest of those that the trace shows; 0 if none.
    traced: u64,
}

impl VectorClock {
    fn join(&mut self, other: &Self) {
        for (&stream, theirs) in &other.0 {
            let ours = self.0.entry(stream).or_default();
            *ours = ClockEntry { id: ours.id.max(theirs.id), traced: ours.traced.max(theirs.traced) };
        }
    }

    fn covers(&self, stamp: &OperationStamp) -> bool {
        self.0.get(&stamp.stream).is_some_and(|newest| newest.id >= stamp.id)
    }

    pub fn traced(&self) -> String {
        let ids = self.0.values().filter(|newest| newest.traced != 0).map(|newest| newest.traced.to_string());
        ids.collect::<Vec<_>>().join(",")
    }
}

/// An operation's name and its place in the order.
pub struct OperationStamp {
    pub id: u64,
    pub stream: DriverHandle,
    pub after: VectorClock,
    name: String,
}

impl fmt::Display for OperationStamp {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        write!(f, "{} (id {}, stream {})", self.name, self.id, self.stream.0)
    }
}

pub struct QueuedOperation {
    pub stamp: OperationStamp,
    pub work: StreamCommand,
}

#[derive(Default)]
struct StreamState {
    blocking: bool,
    destroyed: bool,
    clock: VectorClock,
    pending: VecDeque<QueuedOperation>,
}

pub struct StreamQueues {
    streams: BTreeMap<DriverHandle, StreamState>,
    /// What the host has waited for. Everything enqueued later is ordered after it.
    host: VectorClock,
    /// Operations that have run, for as long as a pending one might race with them.
    retired: Vec<(OperationStamp, Footprint)>,
}

impl StreamQueues {
    pub fn new() -> Self {
        let streams = BTreeMap::from([(DriverHandle::DEFAULT_STREAM, StreamState::default())]);
        Self { streams, host: VectorClock::default(), retired: Vec::new() }
    }

    pub fn create(&mut self, stream: DriverHandle, blocking: bool) {
        self.streams.insert(stream, StreamState { blocking, ..StreamState::default() });
    }

    /// The stream's work still runs.
    pub fn destroy(&mut self, stream: DriverHandle) -> Result<()> {
        if stream == DriverHandle::DEFAULT_STREAM {
            return Err(stream.invalid("stream"));
        }
        self.stream(stream)?.destroyed = true;
        Ok(())
    }

    fn stream(&mut self, stream: DriverHandle) -> Result<&mut StreamState> {
        self.streams.get_mut(&stream).filter(|state| !state.destroyed).ok_or_else(|| stream.invalid("stream"))
    }

    /// All that the next operation on a stream would be ordered after.
    pub fn position(&mut self, stream: DriverHandle) -> Result<VectorClock> {
        let &mut StreamState { blocking, ref clock, .. } = self.stream(stream)?;
        let mut clock = clock.clone();
        clock.join(&self.host);
        for (&other, state) in &self.streams {
            if (stream == DriverHandle::DEFAULT_STREAM && state.blocking)
                || (other == DriverHandle::DEFAULT_STREAM && blocking)
            {
                clock.join(&state.clock);
            }
        }
        Ok(clock)
    }

    pub fn joined_clock(&self) -> VectorClock {
        let mut clock = VectorClock::default();
        self.streams.values().for_each(|stream| clock.join(&stream.clock));
        clock
    }

    pub fn wait(&mut self, stream: DriverHandle, clock: &VectorClock) -> Result<()> {
        self.stream(stream)?.clock.join(clock);
        Ok(())
    }

    pub fn push(&mut self, stream: DriverHandle, work: StreamCommand) -> Result<&QueuedOperation> {
        static NEXT: AtomicU64 = AtomicU64::new(1);
        let after = self.position(stream)?;
        let id = NEXT.fetch_add(1, Ordering::Relaxed);
        let state = self.stream(stream)?;
        state.clock = after.clone();
        let newest = state.clock.0.entry(stream).or_default();
        newest.id = id;
        if !matches!(work, StreamCommand::Allocate(_) | StreamCommand::Free(_)) {
            newest.traced = id;
        }
        state
            .pending
            .push_back(QueuedOperation { stamp: OperationStamp { id, stream, after, name: work.to_string() }, work });
        Ok(&state.pending[state.pending.len() - 1])
    }

    fn heads(&self) -> impl Iterator<Item = &OperationStamp> {
        self.streams.values().filter_map(|stream| Some(&stream.pending.front()?.stamp))
    }

    pub fn is_complete(&self, clock: &VectorClock) -> bool {
        !self.heads().any(|head| clock.covers(head))
    }

    /// Whether a wait for `clock` is one for this operation, which has not run.
    pub fn awaits(&self, clock: &VectorClock, id: u64) -> bool {
        let mut pending = self.streams.values().flat_map(|stream| &stream.pending);
        pending.any(|operation| operation.stamp.id == id && clock.covers(&operation.stamp))
    }

    /// The next operation to run towards `clock`: unless they are shuffled, the newest that may, which a program least expects.
    pub fn pop(&mut self, clock: &VectorClock, order: &mut OrderShuffler) -> Option<QueuedOperation> {
        let mut ready = Vec::from_iter(self.heads().filter(|head| clock.covers(head) && self.is_complete(&head.after)));
        ready.sort_by_key(|head| head.id);
        order.shuffle(&mut ready);
        let stream = ready.last()?.stream;
        self.streams.get_mut(&stream)?.pending.pop_front()
    }

    /// Checks what an operation touched against those that ran before it without being ordered before it.
    pub fn retire(&mut self, stamp: OperationStamp, footprint: Footprint) -> Result<()> {
        for (other, touched) in self.retired.iter().filter(|(other, _)| !stamp.after.covers(other)) {
            for (address, ours) in &footprint {
                let theirs = touched.iter().find(|(allocation, _)| allocation == address);
                if let Some((ours, theirs, bytes)) = theirs.and_then(|(_, theirs)| ours.find_conflict(theirs)) {
                    return Err(ResultCode::LAUNCH_FAILED.with_message(format!(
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

    pub fn abandon(&mut self) {
        self.streams.values_mut().for_each(|stream| stream.pending.clear());
    }
}
