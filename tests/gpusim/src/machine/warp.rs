//! Runs one warp of a block up to its next barrier. Lanes that diverge at a branch become separate paths. The path at
//! the earliest instruction runs first, so that the paths reconverge.

use super::{SimulatedThreadBlock, SimulatedThreadFault, collective};
use crate::program::{InstructionEffect, RegisterFile, WarpLaneMask, lanes};
use crate::{CudaResultCode, Result, SimulatedDriverError};

/// The lanes of a warp that are at the same instruction.
#[derive(Clone, Copy)]
struct DivergentPath {
    pc: usize,
    lanes: WarpLaneMask,
    /// Whether the path waits at a barrier or a collective for more lanes.
    waiting: bool,
}

/// The registers and paths of up to 32 threads of a block.
pub struct Warp {
    pub registers: RegisterFile,
    /// The lanes that exist: the last warp of a block may be short.
    pub lanes: WarpLaneMask,
    index: usize,
    /// The paths that have not exited. No two share a `pc`.
    paths: Vec<DivergentPath>,
}

impl Warp {
    pub fn new(index: usize, threads: usize, rows: u32) -> Self {
        let lanes = !WarpLaneMask::MAX.unbounded_shl((threads - 32 * index) as u32);
        Self { registers: RegisterFile::new(rows), lanes, index, paths: Vec::new() }
    }

    pub fn first_thread(&self) -> usize {
        32 * self.index
    }

    /// Runs all lanes from `pc`. Returns the `pc` of the barrier at which they wait; `None` if they have exited.
    pub(super) fn run(
        &mut self,
        block: &mut SimulatedThreadBlock,
        pc: usize,
    ) -> Result<Option<usize>, SimulatedThreadFault> {
        self.paths.clear();
        self.add(pc, self.lanes, false);
        while let Some(next) =
            (0..self.paths.len()).filter(|&i| !self.paths[i].waiting).min_by_key(|&i| self.paths[i].pc)
        {
            let path = self.paths.swap_remove(next);
            self.follow(block, path)?;
        }
        let Some(&path) = self.paths.first() else {
            return Ok(None);
        };
        let (what, needed) = match &block.kernel.instructions[path.pc].operation {
            InstructionEffect::Collective(collective) => {
                let members = self.registers.row(collective.members.low);
                (collective::name(collective), lanes(path.lanes).fold(0, |all, lane| all | members[lane]) & self.lanes)
            }
            _ => ("barrier", self.lanes),
        };
        let Some(absent) = lanes(needed & !path.lanes).next() else {
            return Ok(Some(path.pc));
        };
        let elsewhere = self.paths.iter().find(|other| other.lanes >> absent & 1 != 0).map(|other| other.pc);
        Err(block.divergent(what, path.pc, self.first_thread() + absent, elsewhere))
    }

    /// Puts lanes on the path at `pc`. If they join a waiting path, that path tries its instruction again.
    fn add(&mut self, pc: usize, lanes: WarpLaneMask, waiting: bool) {
        if lanes == 0 {
            return;
        }
        match self.paths.iter_mut().find(|path| path.pc == pc) {
            Some(path) => *path = DivergentPath { pc, lanes: path.lanes | lanes, waiting: false },
            None => self.paths.push(DivergentPath { pc, lanes, waiting }),
        }
    }

    /// Runs one path until it splits, waits, exits or reaches another.
    fn follow(
        &mut self,
        block: &mut SimulatedThreadBlock,
        DivergentPath { mut pc, lanes: present, .. }: DivergentPath,
    ) -> Result<(), SimulatedThreadFault> {
        let kernel = block.kernel;
        let first_thread = self.first_thread();
        let meeting = self.paths.iter().map(|path| path.pc).filter(|&other| other > pc).min();
        while Some(pc) != meeting {
            let instruction = &kernel.instructions[pc];
            let active = instruction.guard.map_or(present, |guard| present & self.registers.test(guard));
            let fault = move |(lane, error): (usize, SimulatedDriverError)| SimulatedThreadFault {
                error,
                pc,
                thread: first_thread + lane,
            };
            let first = active.trailing_zeros() as usize;
            block.executed += 1;
            if block.executed > block.budget {
                let cause = format!("runaway kernel: the block ran more than {} warp instructions", block.budget);
                return Err(fault((
                    present.trailing_zeros() as usize,
                    CudaResultCode::LAUNCH_TIMEOUT.with_message(cause),
                )));
            }
            // The lanes that do not go on to the next instruction.
            let leaving = match &instruction.operation {
                _ if active == 0 => 0,
                InstructionEffect::Compute(compute) => {
                    compute(&mut self.registers, active);
                    0
                }
                InstructionEffect::Access(access) => {
                    block
                        .spaces
                        .execute(access, instruction.line, pc, &mut self.registers, first_thread, active)
                        .map_err(fault)?;
                    0
                }
                InstructionEffect::Collective(collective) => {
                    let order = &mut block.spaces.shared.order;
                    let done = collective::execute(collective, &mut self.registers, active, self.lanes, |group| {
                        order.synchronize(self.index, group)
                    });
                    let waiting = active & !done.map_err(fault)?;
                    self.add(pc, waiting, true);
                    waiting
                }
                InstructionEffect::Barrier(_) => {
                    self.add(pc, active, true);
                    active
                }
                InstructionEffect::Branch(target) => {
                    self.add(*target, active, false);
                    active
                }
                InstructionEffect::Switch(index, targets) => {
                    for lane in lanes(active) {
                        let target = targets.get(self.registers.row(index.low)[lane] as usize);
                        let stray =
                            || fault((lane, CudaResultCode::INVALID_PC.with_message("branch index out of range")));
                        self.add(*target.ok_or_else(stray)?, 1 << lane, false);
                    }
                    active
                }
                InstructionEffect::Exit => active,
                InstructionEffect::Trap => {
                    return Err(fault((first, CudaResultCode::LAUNCH_FAILED.with_message("trap"))));
                }
            };
            pc += 1;
            if leaving != 0 {
                self.add(pc, present & !leaving, false);
                return Ok(());
            }
        }
        self.add(pc, present, false);
        Ok(())
    }
}
