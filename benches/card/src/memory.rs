//! The memory of all modelled GPUs, kept in host memory. An address is an allocation's number, followed by an offset of
//! `OFFSET_BITS` bits.

use std::collections::HashMap;
use std::sync::{Arc, LazyLock, Mutex, RwLock};

use bytemuck::Pod;

const OFFSET_BITS: u32 = 40;

/// One allocation of GPU memory.
#[derive(Default)]
pub struct ModeledAllocation {
    /// The contents, as far as they have been written. They are stored as words for alignment.
    words: RwLock<Vec<u64>>,
    /// For each sequence span stored here, the sequence's id in the score cache; 0 if it is not known yet.
    pub sequence_ids: Mutex<Vec<u32>>,
}

static ALLOCATIONS: LazyLock<Mutex<HashMap<u64, Arc<ModeledAllocation>>>> = LazyLock::new(Mutex::default);

/// Returns the address of a new allocation, which grows as it is written.
pub fn allocate() -> u64 {
    let mut allocations = ALLOCATIONS.lock().unwrap();
    let number = allocations.len() as u64 + 1;
    allocations.insert(number, Arc::default());
    number << OFFSET_BITS
}

pub fn free(address: u64) {
    ALLOCATIONS.lock().unwrap().insert(address >> OFFSET_BITS, Arc::default());
}

/// The allocation that an address lies in, and the offset in it.
pub fn find(address: u64) -> (Arc<ModeledAllocation>, usize) {
    (ALLOCATIONS.lock().unwrap()[&(address >> OFFSET_BITS)].clone(), (address % (1 << OFFSET_BITS)) as usize)
}

pub fn write(address: u64, bytes: &[u8]) {
    let (allocation, offset) = find(address);
    allocation.sequence_ids.lock().unwrap().clear();
    let mut words = allocation.words.write().unwrap();
    let length = words.len().max((offset + bytes.len()).div_ceil(8));
    words.resize(length, 0);
    bytemuck::cast_slice_mut(&mut words)[offset..][..bytes.len()].copy_from_slice(bytes);
}

/// Calls `reader` with the bytes from `address` to the end of what has been written.
pub fn with<T>(address: u64, reader: impl FnOnce(&[u8]) -> T) -> T {
    let (allocation, offset) = find(address);
    reader(&bytemuck::cast_slice(&allocation.words.read().unwrap())[offset..])
}

pub fn read<T: Pod>(address: u64, count: usize) -> Vec<T> {
    with(address, |bytes| bytemuck::pod_collect_to_vec(&bytes[..count * size_of::<T>()]))
}
