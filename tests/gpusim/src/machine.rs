//! The interpreter, which runs a launch when its stream reaches it: one block after another, and within a block each
//! warp in turn up to the next barrier.

mod collective;
mod counters;
mod shared_memory;
mod state_spaces;
mod warp;

use std::array::from_fn;

use crate::memory::SimulatedGlobalMemory;
use crate::program::{DecodedKernel, InstructionEffect, PtxRegisterPreset, WarpLaneMask, predicate_bits};
use crate::shuffler::OrderShuffler;
use crate::{CudaResultCode, Result, SimulatedDriverError};
pub use counters::SimulatedLaunchCounters;
use state_spaces::StateSpaces;
use warp::Warp;

/// The sizes of a launch's grid and blocks, along x, y and z.
#[derive(Clone, Copy, Debug)]
pub struct SimulatedLaunchGeometry {
    pub grid: [u32; 3],
    pub block: [u32; 3],
    /// Bytes of dynamic shared memory.
    pub shared: u32,
}

impl SimulatedLaunchGeometry {
    fn threads(&self) -> usize {
        self.block.iter().product::<u32>() as usize
    }
}

/// An error, with the instruction and the thread of the block that met it.
struct SimulatedThreadFault {
    error: SimulatedDriverError,
    pc: usize,
    thread: usize,
}

/// What the warps of a block have in common.
struct SimulatedThreadBlock<'a> {
    kernel: &'a DecodedKernel,
    spaces: StateSpaces<'a>,
    /// The warp instructions that the block has executed.
    executed: u64,
    /// The limit on `executed`.
    budget: u64,
}

/// Runs every block of a launch. An error names the PTX line, the block and the thread.
pub fn run(
    kernel: &DecodedKernel,
    geometry: SimulatedLaunchGeometry,
    arguments: Vec<u8>,
    memory: &mut SimulatedGlobalMemory,
    budget: u32,
    shuffler: &mut OrderShuffler,
    counters: Option<&mut SimulatedLaunchCounters>,
) -> Result<()> {
    if let Some(defect) = &kernel.defect {
        return Err(defect.clone());
    }
    let threads = geometry.threads();
    let mut warps: Vec<_> = (0..threads.div_ceil(32)).map(|index| Warp::new(index, threads, kernel.rows)).collect();
    let spaces = StateSpaces::new(kernel, geometry, arguments, memory, counters);
    let mut block = SimulatedThreadBlock { kernel, spaces, executed: 0, budget: budget.into() };
    let mut numbers = Vec::from_iter(0..geometry.grid.iter().map(|&size| u64::from(size)).product());
    shuffler.shuffle(&mut numbers);
    for (turn, number) in numbers.into_iter().enumerate() {
        let position = coordinates(number, geometry.grid);
        for warp in &mut warps {
            // Only the block's position differs from one block to the next.
            for &(row, preset) in
                kernel.presets.iter().filter(|(_, preset)| turn == 0 || matches!(preset, PtxRegisterPreset::Block(_)))
            {
                let values =
                    from_fn(|lane| preset_value(preset, kernel, geometry, position, warp.first_thread() + lane));
                warp.registers.write_row(row, &values, WarpLaneMask::MAX);
            }
        }
        block.run(&mut warps, shuffler).map_err(|SimulatedThreadFault { error, pc, thread }| {
            let [x, y, z] = position;
            let line = kernel.instructions[pc].line;
            error.at(format!("kernel {}, PTX line {line}, block ({x},{y},{z}), thread {thread}", kernel.name))
        })?;
    }
    Ok(())
}

fn coordinates(number: u64, size: [u32; 3]) -> [u32; 3] {
    let [x, y, _] = size.map(u64::from);
    [number % x, number / x % y, number / x / y].map(|coordinate| coordinate as u32)
}

fn preset_value(
    preset: PtxRegisterPreset,
    kernel: &DecodedKernel,
    geometry: SimulatedLaunchGeometry,
    block: [u32; 3],
    thread: usize,
) -> u32 {
    let lane = thread as u32 % 32;
    match preset {
        PtxRegisterPreset::Literal(value) => value,
        PtxRegisterPreset::Thread(axis) => coordinates(thread as u64, geometry.block)[axis],
        PtxRegisterPreset::BlockSize(axis) => geometry.block[axis],
        PtxRegisterPreset::Block(axis) => block[axis],
        PtxRegisterPreset::GridSize(axis) => geometry.grid[axis],
        PtxRegisterPreset::Lane => lane,
        PtxRegisterPreset::Warp => thread as u32 / 32,
        PtxRegisterPreset::Lanes([below, equal, above]) => {
            predicate_bits(below) & ((1 << lane) - 1)
                | predicate_bits(equal) & 1 << lane
                | predicate_bits(above) & !1 << lane
        }
        PtxRegisterPreset::DynamicShared => kernel.next_shared() as u32,
        PtxRegisterPreset::DynamicSharedSize => geometry.shared,
    }
}

impl SimulatedThreadBlock<'_> {
    fn run(&mut self, warps: &mut [Warp], shuffler: &mut OrderShuffler) -> Result<(), SimulatedThreadFault> {
        self.executed = 0;
        self.spaces.start_block();
        let mut pc = 0;
        loop {
            shuffler.shuffle(warps);
            let stops = warps.iter_mut().map(|warp| warp.run(self, pc)).collect::<Result<Vec<_>, _>>()?;
            let Some(barrier) = stops.iter().flatten().next().copied() else {
                if let Some(counters) = &mut self.spaces.counters {
                    counters.instructions += self.executed;
                }
                return Ok(());
            };
            if let Some(absent) = stops.iter().position(|&stop| stop != Some(barrier)) {
                return Err(self.divergent("barrier", barrier, warps[absent].first_thread(), stops[absent]));
            }
            self.pass_barrier(warps, barrier);
            pc = barrier + 1;
        }
    }

    fn pass_barrier(&mut self, warps: &mut [Warp], pc: usize) {
        self.spaces.shared.order.barrier();
        if let InstructionEffect::Barrier(Some((vote, result, condition))) = self.kernel.instructions[pc].operation {
            let yes_votes = warps.iter().map(|warp| (warp.registers.test(condition) & warp.lanes).count_ones()).sum();
            let voters = warps.iter().map(|warp| warp.lanes.count_ones()).sum();
            for warp in warps {
                warp.registers.write_row(
                    result.low,
                    &[collective::vote_result(vote, yes_votes, voters); 32],
                    warp.lanes,
                );
            }
        }
    }

    /// Makes the fault for a thread that misses the barrier or collective at `pc`. `elsewhere` is the instruction at
    /// which that thread waits; `None` if it has exited.
    fn divergent(&self, what: &str, pc: usize, thread: usize, elsewhere: Option<usize>) -> SimulatedThreadFault {
        let state =
            elsewhere.map_or("has exited".into(), |pc| format!("waits at line {}", self.kernel.instructions[pc].line));
        SimulatedThreadFault {
            error: CudaResultCode::ILLEGAL_INSTRUCTION.with_message(format!("divergent {what}: this thread {state}")),
            pc,
            thread,
        }
    }
}
