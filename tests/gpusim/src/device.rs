//! One simulated device and its primary context: memory, streams and events. The functions of `ffi` act on it. Enqueued
//! work runs only when a call waits for it.

mod command;
mod modules;
mod queue;

use std::collections::HashMap;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use crate::arch::SimulatedArchLimits;
use crate::memory::{MAX_DEVICES, SimulatedGlobalMemory};
use crate::shuffler::OrderShuffler;
use crate::trace::SimulatorTraceFile;
use crate::{CudaResultCode, Result, SimulatedDriverError, SimulatorSettings};
pub use command::SimulatedCommand;
use modules::{SimulatedFunction, SimulatedModule};
use queue::{SimulatedStreamQueues, VectorClock};

/// How often a wait for a launch that `GPUSIM_HOLD` holds checks for the file that releases it.
pub(crate) const POLL_INTERVAL: Duration = Duration::from_millis(2);

/// The handle of a stream, an event, a module or a function. Handles are never reused, and each encodes its device.
#[repr(transparent)]
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct SimulatedHandle(pub u64);

impl SimulatedHandle {
    /// The legacy default stream.
    pub const DEFAULT_STREAM: Self = Self(0);

    fn new(device: usize) -> Self {
        static NEXT: AtomicU64 = AtomicU64::new(1);
        Self(NEXT.fetch_add(1, Ordering::Relaxed) * MAX_DEVICES as u64 + device as u64)
    }

    pub(crate) fn device(self) -> usize {
        self.0 as usize % MAX_DEVICES
    }

    fn invalid(self, kind: &str) -> SimulatedDriverError {
        CudaResultCode::INVALID_HANDLE.with_message(format!("{} is no {kind} of the current context", self.0))
    }
}

#[derive(Default)]
struct SimulatedEvent {
    /// The operations that must run for the event to complete.
    clock: VectorClock,
    /// Whether `cuEventQuery` has been called since the event was recorded.
    polled: bool,
}

/// A simulated GPU, with everything that its primary context holds.
pub struct SimulatedDevice {
    ordinal: usize,
    arch: SimulatedArchLimits,
    settings: SimulatorSettings,
    trace: Option<SimulatorTraceFile>,
    memory: SimulatedGlobalMemory,
    /// By address, the size of each allocation that the host has not asked to free.
    allocations: HashMap<u64, usize>,
    queue: SimulatedStreamQueues,
    events: HashMap<SimulatedHandle, SimulatedEvent>,
    modules: HashMap<SimulatedHandle, SimulatedModule>,
    functions: HashMap<SimulatedHandle, SimulatedFunction>,
    /// The error that has made the context unusable, if any.
    fault: Option<CudaResultCode>,
    shuffler: OrderShuffler,
    launches: u64,
    /// The operation id of the launch that `GPUSIM_HOLD` names, once it is enqueued.
    held_launch: Option<u64>,
}

impl SimulatedDevice {
    pub fn new(ordinal: usize, settings: &SimulatorSettings) -> Result<Self> {
        Ok(Self {
            ordinal,
            arch: *settings.devices.get(ordinal).ok_or(CudaResultCode::INVALID_DEVICE)?,
            settings: settings.clone(),
            trace: settings.trace.as_deref().map(SimulatorTraceFile::open).transpose()?,
            memory: SimulatedGlobalMemory::new(ordinal),
            allocations: HashMap::new(),
            queue: SimulatedStreamQueues::new(),
            events: HashMap::new(),
            modules: HashMap::new(),
            functions: HashMap::new(),
            fault: None,
            shuffler: OrderShuffler::new(settings.seed),
            launches: 0,
            held_launch: None,
        })
    }

    /// Fails if a fault has made the context unusable.
    pub fn check(&self) -> Result<()> {
        self.fault.map_or(Ok(()), |code| Err(code.into()))
    }

    /// Makes the context unusable until it is reset, and drops the work that has not run.
    pub(crate) fn poison(&mut self, code: CudaResultCode) {
        self.fault.get_or_insert(code);
        self.queue.abandon();
    }

    /// Destroys all that the context holds. Work that nobody waited for runs first, so that its faults are seen.
    pub fn reset(&mut self) -> Result<()> {
        let outcome = if self.fault.is_none() { self.synchronize() } else { Ok(()) };
        self.memory.release_all();
        self.allocations.clear();
        self.queue = SimulatedStreamQueues::new();
        self.events.clear();
        self.modules.clear();
        self.functions.clear();
        self.fault = None;
        outcome
    }

    /// The number of bytes that are not allocated.
    pub fn free_memory(&self) -> usize {
        self.settings.memory - self.allocations.values().sum::<usize>()
    }

    /// Allocates at once, or in the order of a stream.
    pub fn allocate(&mut self, size: usize, stream: Option<SimulatedHandle>) -> Result<u64> {
        if size == 0 {
            return stream
                .map(|_| 0)
                .ok_or_else(|| CudaResultCode::INVALID_VALUE.with_message("an allocation of no bytes"));
        }
        if size > self.free_memory() {
            return Err(CudaResultCode::OUT_OF_MEMORY.into());
        }
        let address = self.memory.reserve(size)?;
        match stream {
            Some(stream) => self.enqueue(stream, SimulatedCommand::Allocate(address))?,
            None => self.memory.commit(address),
        }
        self.allocations.insert(address, size);
        Ok(address)
    }

    /// Frees in the order of a stream, or after waiting for the whole device.
    pub fn free(&mut self, address: u64, stream: Option<SimulatedHandle>) -> Result<()> {
        if address == 0 {
            return Ok(());
        }
        if !self.allocations.contains_key(&address) {
            return Err(CudaResultCode::INVALID_VALUE
                .with_message(format!("{address:#x} is no live allocation of the current context")));
        }
        if stream.is_none() {
            self.synchronize()?;
        }
        self.enqueue(stream.unwrap_or(SimulatedHandle::DEFAULT_STREAM), SimulatedCommand::Free(address))?;
        self.allocations.remove(&address);
        if stream.is_none() { self.synchronize() } else { Ok(()) }
    }

    /// Creates a stream. A blocking stream is ordered with the default stream.
    pub fn create_stream(&mut self, blocking: bool) -> SimulatedHandle {
        let stream = SimulatedHandle::new(self.ordinal);
        self.queue.create(stream, blocking);
        stream
    }

    pub fn destroy_stream(&mut self, stream: SimulatedHandle) -> Result<()> {
        self.queue.destroy(stream)
    }

    pub fn enqueue(&mut self, stream: SimulatedHandle, command: SimulatedCommand) -> Result<()> {
        let operation = self.queue.push(stream, command)?;
        if matches!(operation.command, SimulatedCommand::Launch(_)) {
            self.launches += 1;
            if self.settings.hold.as_ref().is_some_and(|(launch, _)| *launch == self.launches) {
                self.held_launch = Some(operation.stamp.id);
            }
        }
        match (&self.trace, operation.command.traced_fields()) {
            (Some(trace), Some(fields)) => {
                let (name, id, after) = (operation.command.name(), operation.stamp.id, operation.stamp.after.traced());
                let (device, stream) = (self.ordinal, operation.stamp.stream.0);
                trace
                    .append(&format!("op={name} id={id} device={device} stream={stream} {fields} after={after}\n"))
                    .inspect_err(|error| self.poison(error.code))
            }
            _ => Ok(()),
        }
    }

    pub fn synchronize(&mut self) -> Result<()> {
        self.complete(&self.queue.joined_clock())
    }

    pub fn synchronize_stream(&mut self, stream: SimulatedHandle) -> Result<()> {
        let clock = self.queue.position(stream)?;
        self.complete(&clock)
    }

    fn is_held(&self, clock: &VectorClock) -> bool {
        let hold = self.held_launch.zip(self.settings.hold.as_ref());
        hold.is_some_and(|(id, (_, file))| self.queue.awaits(clock, id) && !file.exists())
    }

    /// Whether a wait for the stream would wait for the launch that `GPUSIM_HOLD` still holds.
    pub(crate) fn stream_is_held(&mut self, stream: SimulatedHandle) -> bool {
        self.queue.position(stream).is_ok_and(|clock| self.is_held(&clock))
    }

    /// Whether a wait for the event would wait for the launch that `GPUSIM_HOLD` still holds.
    pub(crate) fn event_is_held(&mut self, event: SimulatedHandle) -> bool {
        self.events.get(&event).is_some_and(|event| self.is_held(&event.clock))
    }

    /// Runs the operations that `clock` covers, and no others.
    fn complete(&mut self, clock: &VectorClock) -> Result<()> {
        self.check()?;
        while self.is_held(clock) {
            std::thread::sleep(POLL_INTERVAL);
        }
        while let Some(queue::SimulatedOperation { stamp, command }) = self.queue.pop(clock, &mut self.shuffler) {
            let outcome =
                command.run(&mut self.memory, self.settings.budget, &mut self.shuffler, stamp.id, self.trace.as_ref());
            let footprint = self.memory.take_footprint();
            let outcome = outcome.map_err(|error| error.at(&stamp)).and_then(|()| self.queue.retire(stamp, footprint));
            if let Err(error) = outcome {
                self.poison(error.code);
                return Err(error.at(format!("device {}", self.ordinal)));
            }
        }
        self.queue.observe(clock);
        Ok(())
    }

    pub fn create_event(&mut self) -> SimulatedHandle {
        let event = SimulatedHandle::new(self.ordinal);
        self.events.insert(event, SimulatedEvent::default());
        event
    }

    fn event(&mut self, event: SimulatedHandle) -> Result<&mut SimulatedEvent> {
        self.events.get_mut(&event).ok_or_else(|| event.invalid("event"))
    }

    pub fn destroy_event(&mut self, event: SimulatedHandle) -> Result<()> {
        self.events.remove(&event).map(drop).ok_or_else(|| event.invalid("event"))
    }

    pub fn record_event(&mut self, event: SimulatedHandle, stream: SimulatedHandle) -> Result<()> {
        *self.event(event)? = SimulatedEvent { clock: self.queue.position(stream)?, polled: false };
        Ok(())
    }

    pub fn wait_event(&mut self, stream: SimulatedHandle, event: SimulatedHandle) -> Result<()> {
        let clock = self.event(event)?.clock.clone();
        self.queue.wait(stream, &clock)
    }

    pub fn synchronize_event(&mut self, event: SimulatedHandle) -> Result<()> {
        let clock = self.event(event)?.clock.clone();
        self.complete(&clock)
    }

    /// Implements `cuEventQuery`. An unfinished event is not ready at the first query. The second query runs its work,
    /// so that a polling loop ends.
    pub fn query_event(&mut self, event: SimulatedHandle) -> Result<()> {
        let state = self.event(event)?;
        let clock = state.clock.clone();
        let polled = std::mem::replace(&mut state.polled, true);
        let is_ready = (polled && !self.is_held(&clock)) || self.queue.is_complete(&clock);
        if is_ready { self.complete(&clock) } else { Err(CudaResultCode::NOT_READY.into()) }
    }
}
