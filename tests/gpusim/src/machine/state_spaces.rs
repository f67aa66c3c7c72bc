//! Carries out a warp's loads, stores and atomics in the state space (PTX's word for a kind of memory) that each
//! address lies in.

use super::shared_memory::SimulatedSharedMemory;
use super::{SimulatedLaunchCounters, SimulatedLaunchGeometry};
use crate::memory::{MemoryAccessKind, SimulatedGlobalMemory, WriteTrackedBytes};
use crate::program::{DecodedKernel, MemoryInstruction, MemoryOp, RegisterFile, WarpLaneMask, lanes};
use crate::ptx::StateSpace;
use crate::{CudaResultCode, Result, SimulatedDriverError};

/// All the memory that a launch can access: global, shared and local memory, and its arguments.
pub struct StateSpaces<'a> {
    pub shared: SimulatedSharedMemory,
    pub counters: Option<&'a mut SimulatedLaunchCounters>,
    global: &'a mut SimulatedGlobalMemory,
    /// `local_size` bytes for each thread.
    local: WriteTrackedBytes,
    local_size: usize,
    arguments: Vec<u8>,
}

impl<'a> StateSpaces<'a> {
    pub fn new(
        kernel: &DecodedKernel,
        geometry: SimulatedLaunchGeometry,
        arguments: Vec<u8>,
        global: &'a mut SimulatedGlobalMemory,
        counters: Option<&'a mut SimulatedLaunchCounters>,
    ) -> Self {
        let mut variables = kernel.shared.clone();
        variables.push(kernel.next_shared()..kernel.next_shared() + geometry.shared as usize);
        Self {
            shared: SimulatedSharedMemory::new(variables, geometry.threads().div_ceil(32)),
            counters,
            global,
            local: WriteTrackedBytes::new(kernel.local_size * geometry.threads()),
            local_size: kernel.local_size,
            arguments,
        }
    }

    pub fn start_block(&mut self) {
        self.shared.reset();
        self.local.mark_unwritten();
    }

    /// Executes a memory instruction in the `active` lanes. An error comes with the lane that caused it.
    pub fn execute(
        &mut self,
        access: &MemoryInstruction,
        line: u32,
        pc: usize,
        registers: &mut RegisterFile,
        first_thread: usize,
        active: WarpLaneMask,
    ) -> Result<(), (usize, SimulatedDriverError)> {
        let ty = access.ty;
        let size = access.size();
        let kind = match access.transfer {
            MemoryOp::Load(_) => MemoryAccessKind::Read,
            MemoryOp::Store(_) => MemoryAccessKind::Write,
            MemoryOp::Atomic { .. } => MemoryAccessKind::Atomic,
        };
        if let Some(counters) = &mut self.counters {
            let locations: Vec<_> = lanes(active).map(|lane| (lane, locate(access, registers, lane))).collect();
            counters.record(pc, line, kind, size, &locations);
        }
        for lane in lanes(active) {
            let (space, address) = locate(access, registers, lane);
            let bytes = self.bytes(space, address, size, kind, first_thread + lane).map_err(|error| (lane, error))?;
            let width = ty.bytes();
            match &access.transfer {
                MemoryOp::Load(results) => {
                    for (i, &result) in results.iter().enumerate() {
                        registers.set(result, lane, ty.extend(load(&bytes[i * width..][..width])));
                    }
                }
                MemoryOp::Store(sources) => {
                    for (i, &source) in sources.iter().enumerate() {
                        store(&mut bytes[i * width..][..width], registers.get(source, lane));
                    }
                }
                MemoryOp::Atomic { result, operands, update } => {
                    let old = ty.extend(load(bytes));
                    store(bytes, update(ty, old, operands.map(|operand| ty.extend(registers.get(operand, lane)))));
                    registers.set(*result, lane, old);
                }
            }
        }
        Ok(())
    }

    #[inline]
    fn bytes(
        &mut self,
        space: StateSpace,
        address: u64,
        size: usize,
        kind: MemoryAccessKind,
        thread: usize,
    ) -> Result<&mut [u8]> {
        let fault = |code, cause: &str| fault(code, space, address, size, kind, cause);
        let illegal = |cause: &str| fault(CudaResultCode::ILLEGAL_ADDRESS, cause);
        // Every size is a power of two.
        if address & (size as u64 - 1) != 0 {
            return Err(fault(CudaResultCode::MISALIGNED_ADDRESS, "misaligned"));
        }
        let start = address as usize;
        match space {
            StateSpace::Generic | StateSpace::Global | StateSpace::Const => self.global.access(address, size, kind),
            StateSpace::Shared => {
                self.shared.access(start..start + size, kind, thread).map_err(|cause| illegal(&cause))
            }
            StateSpace::Local if start + size > self.local_size => Err(illegal("out of range")),
            StateSpace::Local => {
                let start = thread * self.local_size + start;
                self.local.access(start..start + size, kind).map_err(|_| illegal("unwritten memory"))
            }
            StateSpace::Param if kind != MemoryAccessKind::Read => Err(illegal("parameters are read-only")),
            StateSpace::Param => self.arguments.get_mut(start..start + size).ok_or_else(|| illegal("out of range")),
        }
    }
}

#[cold]
fn fault(
    code: CudaResultCode,
    space: StateSpace,
    address: u64,
    size: usize,
    kind: MemoryAccessKind,
    cause: &str,
) -> SimulatedDriverError {
    let space = format!("{space:?}").to_lowercase();
    code.with_message(format!("{space} {} of {size} bytes at {address:#x}: {cause}", kind.name()))
}

/// The state space and the address that a lane accesses. Shared, local and parameter addresses wrap at 32 bits.
#[inline]
fn locate(access: &MemoryInstruction, registers: &RegisterFile, lane: usize) -> (StateSpace, u64) {
    let address = registers.get(access.base, lane).wrapping_add(access.offset);
    let space = if access.space == StateSpace::Generic { StateSpace::of(address) } else { access.space };
    (space, if space.window() == 0 { address } else { address & 0xFFFF_FFFF })
}

#[inline]
fn load(bytes: &[u8]) -> u64 {
    match *bytes {
        [a, b, c, d] => u32::from_le_bytes([a, b, c, d]).into(),
        _ => bytes.iter().rev().fold(0, |value, &byte| value << 8 | u64::from(byte)),
    }
}

#[inline]
fn store(bytes: &mut [u8], value: u64) {
    match <&mut [u8; 4]>::try_from(&mut *bytes) {
        Ok(word) => *word = (value as u32).to_le_bytes(),
        Err(_) => bytes.iter_mut().zip(value.to_le_bytes()).for_each(|(byte, value)| *byte = value),
    }
}
