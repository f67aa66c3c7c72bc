//! A device's global memory, which copies and kernels access. It tracks which bytes have been written, and which bytes
//! each operation touches, for the check for races between streams.
//!
//! ```text
//! address   bits 58..63: device    36..57: allocation, never reused    0..35: 2^35 + offset
//! ```
//!
//! So a stray pointer still names the allocation that it came from. Allocation 0 is never used: its addresses
//! are the generic addresses of shared, local and parameter memory.

use std::ops::Range;

use crate::{CudaResultCode, Result, SimulatedDriverError};

pub const MAX_DEVICES: usize = 32;
const DEVICE_SHIFT: u32 = 58;
const SLOT_SHIFT: u32 = 36;
const SLOTS: usize = 1 << (DEVICE_SHIFT - SLOT_SHIFT);
const ORIGIN: u64 = 1 << (SLOT_SHIFT - 1);

/// How memory is accessed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MemoryAccessKind {
    Read,
    Write,
    Atomic,
}

impl MemoryAccessKind {
    pub const ALL: [Self; 3] = [Self::Read, Self::Write, Self::Atomic];

    /// Whether two such accesses to the same bytes race if nothing orders them.
    pub fn conflicts_with(self, other: Self) -> bool {
        self != other || self == Self::Write
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::Read => "read",
            Self::Write => "write",
            Self::Atomic => "atomic update",
        }
    }
}

/// A buffer that records, in one bit for each byte, which bytes have been written.
pub struct WriteTrackedBytes {
    data: Vec<u8>,
    written: Vec<u64>,
}

impl WriteTrackedBytes {
    pub fn new(size: usize) -> Self {
        Self { data: vec![0; size], written: vec![0; size.div_ceil(64)] }
    }

    pub fn mark_unwritten(&mut self) {
        self.written.fill(0);
    }

    /// The bytes of `range`, or the offset of the first that would be read unwritten.
    #[inline]
    pub fn access(&mut self, range: Range<usize>, kind: MemoryAccessKind) -> Result<&mut [u8], usize> {
        let mut at = range.start;
        while at < range.end {
            let count = (64 - at % 64).min(range.end - at);
            let bits = u64::MAX >> (64 - count) << (at % 64);
            let word = &mut self.written[at / 64];
            if kind == MemoryAccessKind::Write {
                *word |= bits;
            } else if bits & !*word != 0 {
                return Err(at / 64 * 64 + (bits & !*word).trailing_zeros() as usize);
            }
            at += count;
        }
        Ok(&mut self.data[range])
    }
}

/// For each [`MemoryAccessKind`], the smallest range that covers one operation's accesses to one allocation.
#[derive(Clone, Default)]
pub struct AccessedRanges([Option<Range<usize>>; 3]);

impl AccessedRanges {
    #[inline]
    fn cover(&mut self, range: &Range<usize>, kind: MemoryAccessKind) {
        let covered = self.0[kind as usize].get_or_insert(range.clone());
        *covered = covered.start.min(range.start)..covered.end.max(range.end);
    }

    /// Finds a race with another operation: this one's kind of access, the other's, and the bytes that both cover.
    pub fn find_conflict(&self, other: &Self) -> Option<(MemoryAccessKind, MemoryAccessKind, Range<usize>)> {
        let pairs =
            MemoryAccessKind::ALL.into_iter().flat_map(|ours| MemoryAccessKind::ALL.map(|theirs| (ours, theirs)));
        pairs.filter(|(ours, theirs)| ours.conflicts_with(*theirs)).find_map(|(ours, theirs)| {
            let (a, b) = (self.0[ours as usize].as_ref()?, other.0[theirs as usize].as_ref()?);
            let common = a.start.max(b.start)..a.end.min(b.end);
            (!common.is_empty()).then_some((ours, theirs, common))
        })
    }
}

/// The memory that one operation touched: the address of each allocation, with the ranges in it.
pub type SimulatedMemoryAccesses = Vec<(u64, AccessedRanges)>;

enum SimulatedAllocationState {
    /// The address is handed out, but its stream has not reached the allocation yet.
    Reserved(usize),
    Live(Box<SimulatedAllocation>),
    Freed,
}

struct SimulatedAllocation {
    bytes: WriteTrackedBytes,
    touched: Option<AccessedRanges>,
}

/// All the allocations of one device.
pub struct SimulatedGlobalMemory {
    device: usize,
    /// Every allocation ever made, by the number in its address.
    slots: Vec<SimulatedAllocationState>,
    /// The slots that have been accessed since the last `take_footprint`.
    touched: Vec<usize>,
    /// The allocations that have been freed since the last `take_footprint`.
    released: SimulatedMemoryAccesses,
}

impl SimulatedGlobalMemory {
    pub fn new(device: usize) -> Self {
        Self { device, slots: vec![SimulatedAllocationState::Freed], touched: Vec::new(), released: Vec::new() }
    }

    fn address(&self, slot: usize) -> u64 {
        (self.device as u64) << DEVICE_SHIFT | (slot as u64) << SLOT_SHIFT | ORIGIN
    }

    fn slot(address: u64) -> usize {
        (address >> SLOT_SHIFT) as usize % SLOTS
    }

    /// Returns the address of a new allocation, which cannot be used until [`Self::commit`].
    pub fn reserve(&mut self, size: usize) -> Result<u64> {
        if size as u64 >= ORIGIN || self.slots.len() == SLOTS {
            return Err(CudaResultCode::OUT_OF_MEMORY.into());
        }
        self.slots.push(SimulatedAllocationState::Reserved(size));
        Ok(self.address(self.slots.len() - 1))
    }

    /// Makes a reserved address usable.
    pub fn commit(&mut self, address: u64) {
        let slot = &mut self.slots[Self::slot(address)];
        if let SimulatedAllocationState::Reserved(size) = *slot {
            *slot = SimulatedAllocationState::Live(Box::new(SimulatedAllocation {
                bytes: WriteTrackedBytes::new(size),
                touched: None,
            }));
        }
    }

    /// Frees an allocation, which counts as writing all of it.
    pub fn release(&mut self, address: u64) -> Result<()> {
        let SimulatedAllocationState::Live(allocation) =
            std::mem::replace(&mut self.slots[Self::slot(address)], SimulatedAllocationState::Freed)
        else {
            return Err(CudaResultCode::ILLEGAL_ADDRESS
                .with_message(format!("{address:#x} is freed before its stream allocates it")));
        };
        let mut ranges = AccessedRanges::default();
        ranges.cover(&(0..allocation.bytes.data.len()), MemoryAccessKind::Write);
        self.released.push((address, ranges));
        Ok(())
    }

    pub fn release_all(&mut self) {
        self.slots.fill_with(|| SimulatedAllocationState::Freed);
        self.take_footprint();
    }

    #[inline]
    pub fn access(&mut self, address: u64, size: usize, kind: MemoryAccessKind) -> Result<&mut [u8]> {
        let fault = |cause: &str| fault(address, size, kind, cause);
        let slot = Self::slot(address);
        let ours = (address >> DEVICE_SHIFT) as usize == self.device;
        let offset = address.wrapping_sub(self.address(slot));
        let allocation = match self.slots.get_mut(slot) {
            _ if slot == 0 => return Err(fault("not a device address")),
            _ if !ours => return Err(fault("another device's memory, or not a device address")),
            None => return Err(fault("not a device address")),
            Some(SimulatedAllocationState::Freed) => return Err(fault("freed memory")),
            Some(SimulatedAllocationState::Reserved(_)) => {
                return Err(fault("not ordered after the stream that allocates it"));
            }
            Some(SimulatedAllocationState::Live(allocation)) => allocation,
        };
        let length = allocation.bytes.data.len();
        if offset > length as u64 || size > length - offset as usize {
            return Err(fault(&format!("out of range, at offset {} of {length} bytes", offset as i64)));
        }
        let range = offset as usize..offset as usize + size;
        let ranges = allocation.touched.get_or_insert_with(|| {
            self.touched.push(slot);
            AccessedRanges::default()
        });
        ranges.cover(&range, kind);
        allocation
            .bytes
            .access(range, kind)
            .map_err(|at| fault(&format!("unwritten memory, at offset {at} of {length} bytes")))
    }

    /// Returns the memory that has been touched since the last call.
    pub fn take_footprint(&mut self) -> SimulatedMemoryAccesses {
        let mut footprint = std::mem::take(&mut self.released);
        while let Some(slot) = self.touched.pop() {
            let address = self.address(slot);
            if let SimulatedAllocationState::Live(allocation) = &mut self.slots[slot] {
                footprint.extend(allocation.touched.take().map(|ranges| (address, ranges)));
            }
        }
        footprint
    }
}

#[cold]
fn fault(address: u64, size: usize, kind: MemoryAccessKind, cause: &str) -> SimulatedDriverError {
    CudaResultCode::ILLEGAL_ADDRESS
        .with_message(format!("global {} of {size} bytes at {address:#x}: {cause}", kind.name()))
}
