//! The commands that a device's streams can hold, and how each runs when its turn comes.

use std::fmt;
use std::sync::Arc;

use crate::Result;
use crate::machine::{self, SimulatedLaunchCounters, SimulatedLaunchGeometry};
use crate::memory::{MemoryAccessKind, SimulatedGlobalMemory};
use crate::program::DecodedKernel;
use crate::shuffler::OrderShuffler;
use crate::trace::SimulatorTraceFile;

/// The host's side of a copy: a function that is called with the device's bytes when the copy runs.
pub type HostCopyFn = Box<dyn FnOnce(&mut [u8]) + Send>;

/// One piece of work in a stream. The `u64` values are device addresses.
pub enum SimulatedCommand {
    Upload { address: u64, size: usize, host: HostCopyFn },
    Download { address: u64, size: usize, host: HostCopyFn },
    Copy { to: u64, from: u64, size: usize },
    Memset { address: u64, pattern: Vec<u8>, count: usize },
    Launch(SimulatedLaunch),
    Allocate(u64),
    Free(u64),
}

/// An enqueued launch, with its own copy of the arguments.
pub struct SimulatedLaunch {
    pub(super) kernel: Arc<DecodedKernel>,
    pub(super) geometry: SimulatedLaunchGeometry,
    pub(super) arguments: Vec<u8>,
}

impl SimulatedCommand {
    pub(super) fn name(&self) -> &'static str {
        match self {
            Self::Upload { .. } => "upload",
            Self::Download { .. } => "download",
            Self::Copy { .. } => "copy",
            Self::Memset { .. } => "memset",
            Self::Launch(_) => "launch",
            Self::Allocate(_) => "allocation",
            Self::Free(_) => "free",
        }
    }

    /// The command's own fields in its line of the trace; `None` if it is not traced.
    pub(super) fn traced_fields(&self) -> Option<String> {
        Some(match self {
            Self::Upload { size, .. } | Self::Download { size, .. } | Self::Copy { size, .. } => {
                format!("bytes={size}")
            }
            Self::Memset { pattern, count, .. } => {
                format!("bytes={}", count.saturating_mul(pattern.len()))
            }
            Self::Launch(SimulatedLaunch { kernel, geometry, .. }) => {
                let [grid, block] = [geometry.grid, geometry.block].map(|[x, y, z]| format!("{x},{y},{z}"));
                format!("bytes=0 kernel={} grid={grid} block={block} shared={}", kernel.name, geometry.shared)
            }
            Self::Allocate(_) | Self::Free(_) => return None,
        })
    }

    /// Carries out the command. `budget` limits each block's warp instructions, and `id` is the operation's id in the
    /// trace.
    pub(super) fn run(
        self,
        memory: &mut SimulatedGlobalMemory,
        budget: u32,
        shuffler: &mut OrderShuffler,
        id: u64,
        trace: Option<&SimulatorTraceFile>,
    ) -> Result<()> {
        match self {
            Self::Upload { size: 0, .. }
            | Self::Download { size: 0, .. }
            | Self::Copy { size: 0, .. }
            | Self::Memset { count: 0, .. } => {}
            Self::Upload { address, size, host } => host(memory.access(address, size, MemoryAccessKind::Write)?),
            Self::Download { address, size, host } => host(memory.access(address, size, MemoryAccessKind::Read)?),
            Self::Copy { to, from, size } => {
                let bytes = memory.access(from, size, MemoryAccessKind::Read)?.to_vec();
                memory.access(to, size, MemoryAccessKind::Write)?.copy_from_slice(&bytes);
            }
            Self::Memset { address, pattern, count } => {
                let bytes = memory.access(address, count.saturating_mul(pattern.len()), MemoryAccessKind::Write)?;
                bytes.iter_mut().zip(pattern.iter().cycle()).for_each(|(byte, value)| *byte = *value);
            }
            Self::Launch(SimulatedLaunch { kernel, geometry, arguments }) => {
                let mut counters = SimulatedLaunchCounters::default();
                machine::run(&kernel, geometry, arguments, memory, budget, shuffler, trace.map(|_| &mut counters))?;
                if let Some(trace) = trace {
                    trace.append(&counters.report(id, &kernel.name))?;
                }
            }
            Self::Allocate(address) => memory.commit(address),
            Self::Free(address) => memory.release(address)?,
        }
        Ok(())
    }
}

impl fmt::Display for SimulatedCommand {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Launch(launch) => write!(f, "launch of {}", launch.kernel.name),
            _ => f.write_str(self.name()),
        }
    }
}
