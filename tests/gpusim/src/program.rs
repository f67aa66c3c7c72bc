//! A decoded kernel, which `decode` builds and `machine` runs, and the register file that it runs on.
//!
//! A register is a row of 32 lanes. A 64-bit register takes two rows. The bits above a narrower register's width are
//! arbitrary, so readers extend it. A predicate is all ones or all zeros. Literals and special registers are rows too.

use std::ops::Range;

use crate::SimulatedDriverError;
use crate::ptx::{OperandType, StateSpace};

/// A 32-bit value for each lane of a warp.
pub type RegisterRow = [u32; 32];
/// One bit for each lane of a warp.
pub type WarpLaneMask = u32;

/// A register, as the indices of the rows that hold its low and high 32 bits.
#[derive(Clone, Copy)]
pub struct PtxRegister {
    pub low: u32,
    pub high: u32,
}

impl PtxRegister {
    /// The register that reads as zero. Its row is the high half of every source of 32 bits or fewer.
    pub const ZERO: Self = Self { low: 0, high: 0 };
    /// The register that is written but never read. Its row is the high half of every destination of 32 bits or fewer.
    pub const SINK: Self = Self { low: 1, high: 1 };
}

/// The value of a row that is set before a block starts: a literal or a special register. A `usize` is an axis.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum PtxRegisterPreset {
    Literal(u32),
    Thread(usize),
    BlockSize(usize),
    Block(usize),
    GridSize(usize),
    Lane,
    Warp,
    /// A `%lanemask_*` register: whether it includes the lanes below, at and above the thread's own.
    Lanes([bool; 3]),
    /// The address of the dynamic shared memory.
    DynamicShared,
    DynamicSharedSize,
}

/// A condition: a predicate register, which may be negated.
#[derive(Clone, Copy)]
pub struct GuardPredicate {
    pub predicate: PtxRegister,
    pub negated: bool,
}

/// An instruction that uses only registers. It writes its results in the lanes of the mask.
pub type InstructionFn = Box<dyn Fn(&mut RegisterFile, WarpLaneMask) + Send + Sync>;

/// What an instruction does to a warp. Branch targets are indices of instructions.
pub enum InstructionEffect {
    Compute(InstructionFn),
    Access(Box<MemoryInstruction>),
    Collective(Box<WarpCollective>),
    /// A barrier of the whole block. That of `bar.red` has a vote, with its destination and its condition.
    Barrier(Option<(VoteMode, PtxRegister, GuardPredicate)>),
    Branch(usize),
    /// An indexed branch, in which the register selects the target.
    Switch(PtxRegister, Box<[usize]>),
    Exit,
    Trap,
}

/// A load, store or atomic at the address `base + offset`.
pub struct MemoryInstruction {
    pub space: StateSpace,
    pub base: PtxRegister,
    pub offset: u64,
    pub ty: OperandType,
    pub transfer: MemoryOp,
}

impl MemoryInstruction {
    /// The number of bytes that each lane accesses.
    pub fn size(&self) -> usize {
        match &self.transfer {
            MemoryOp::Load(registers) | MemoryOp::Store(registers) => registers.len() * self.ty.bytes(),
            MemoryOp::Atomic { .. } => self.ty.bytes(),
        }
    }
}

/// An atomic's operator. It computes the new value in memory from the type, the old value and the operands.
pub type AtomicUpdateFn = fn(OperandType, u64, [u64; 2]) -> u64;

/// The kind of a memory access, with its registers. A vector load or store has one for each element.
pub enum MemoryOp {
    Load(Vec<PtxRegister>),
    Store(Vec<PtxRegister>),
    Atomic { result: PtxRegister, operands: [PtxRegister; 2], update: AtomicUpdateFn },
}

/// An instruction that the lanes named by `members` execute together.
pub struct WarpCollective {
    pub members: PtxRegister,
    pub result: PtxRegister,
    pub exchange: CollectiveOp,
}

/// What the lanes of a collective do together, with its source operands.
pub enum CollectiveOp {
    Synchronize,
    Shuffle { mode: ShuffleMode, value: PtxRegister, lane: PtxRegister, bounds: PtxRegister, in_range: PtxRegister },
    Vote(VoteMode, GuardPredicate),
    Reduce(PtxRegister, OperandType, AtomicUpdateFn),
}

/// How a shuffle chooses the lane to read from.
#[derive(Clone, Copy)]
pub enum ShuffleMode {
    Up,
    Down,
    Butterfly,
    Index,
}

/// How a vote combines the threads' predicates.
#[derive(Clone, Copy)]
pub enum VoteMode {
    All,
    Any,
    Uniform,
    Ballot,
    Count,
}

/// A decoded instruction, with its line in the PTX. It runs only in the lanes where its guard holds.
pub struct Instruction {
    pub line: u32,
    pub guard: Option<GuardPredicate>,
    pub operation: InstructionEffect,
}

/// A kernel that is ready to run: its instructions, and the layout of its memory and registers.
#[derive(Default)]
pub struct DecodedKernel {
    pub name: String,
    pub target: u32,
    /// Where each parameter lies among the argument bytes.
    pub parameters: Vec<Range<usize>>,
    pub max_threads: Option<u32>,
    pub required_block: Option<[u32; 3]>,
    /// The addresses of the static shared variables, with gaps between them to catch overruns.
    pub shared: Vec<Range<usize>>,
    /// The bytes of local memory for each thread.
    pub local_size: usize,
    /// The number of rows in the register file.
    pub rows: u32,
    /// The rows to set before a block starts, with their values.
    pub presets: Vec<(u32, PtxRegisterPreset)>,
    /// The instructions, of which the last is always an exit.
    pub instructions: Vec<Instruction>,
    /// Why the kernel cannot run, whether or not a thread would reach the instruction.
    pub defect: Option<SimulatedDriverError>,
}

impl DecodedKernel {
    pub fn static_shared(&self) -> usize {
        self.shared.iter().map(Range::len).sum()
    }

    /// The address for the next static shared variable. Once decoding is done, it is that of the dynamic shared memory.
    pub fn next_shared(&self) -> usize {
        self.shared.last().map_or(0, |last| last.end).next_multiple_of(1024) + 1024
    }
}

/// The lanes of a mask, lowest first.
#[inline]
pub fn lanes(mut mask: WarpLaneMask) -> impl Iterator<Item = usize> {
    std::iter::from_fn(move || {
        let lane = (mask != 0).then(|| mask.trailing_zeros() as usize);
        mask &= mask.wrapping_sub(1);
        lane
    })
}

/// A predicate's value in a register: all ones or all zeros.
#[inline]
pub fn predicate_bits(holds: bool) -> u32 {
    u32::from(holds).wrapping_neg()
}

const LANE_BITS: RegisterRow = {
    let mut bits = [1; 32];
    let mut lane = 0;
    while lane < 32 {
        bits[lane] <<= lane;
        lane += 1;
    }
    bits
};

/// The registers of one warp.
pub struct RegisterFile(Vec<RegisterRow>);

impl RegisterFile {
    /// Registers start with a value that no program would count on.
    pub fn new(rows: u32) -> Self {
        let mut rows = vec![[0xA5A5_A5A5; 32]; rows as usize];
        rows[PtxRegister::ZERO.low as usize] = [0; 32];
        Self(rows)
    }

    #[inline]
    pub fn row(&self, row: u32) -> &RegisterRow {
        &self.0[row as usize]
    }

    #[inline]
    pub fn write_row(&mut self, row: u32, values: &RegisterRow, mask: WarpLaneMask) {
        let row = &mut self.0[row as usize];
        if mask == WarpLaneMask::MAX {
            *row = *values;
        } else {
            blend(row, values, mask);
        }
    }

    #[inline]
    pub fn get(&self, register: PtxRegister, lane: usize) -> u64 {
        u64::from(self.row(register.high)[lane]) << 32 | u64::from(self.row(register.low)[lane])
    }

    #[inline]
    pub fn set(&mut self, register: PtxRegister, lane: usize, value: u64) {
        self.0[register.low as usize][lane] = value as u32;
        self.0[register.high as usize][lane] = (value >> 32) as u32;
    }

    /// The lanes in which a condition holds.
    #[inline]
    pub fn test(&self, condition: GuardPredicate) -> WarpLaneMask {
        let row = self.row(condition.predicate.low);
        row.iter().zip(&LANE_BITS).fold(0, |mask, (value, bit)| mask | value & bit) ^ predicate_bits(condition.negated)
    }
}

#[inline(never)]
fn blend(row: &mut RegisterRow, values: &RegisterRow, mask: WarpLaneMask) {
    for ((old, new), bit) in row.iter_mut().zip(values).zip(&LANE_BITS) {
        *old ^= (*old ^ new) & predicate_bits(mask & bit != 0);
    }
}
