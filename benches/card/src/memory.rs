//! The cards' memory, which is the host's. An address is an allocation's number and an offset.

use std::collections::HashMap;
use std::sync::{Arc, LazyLock, Mutex, RwLock};

use bytemuck::Pod;

const OFFSET_BITS: u32 = 40;

#[derive(Default)]
pub struct ModeledAllocation {
    /// As far as they have been written. They are words for the sake of alignment.
    words: RwLock<Vec<u64>>,
    /// The numbers of the sequences whose spans are here, by place; 0 if not known yet.
    pub sequences: Mutex<Vec<u32>>,
}

static ALLOCATIONS: LazyLock<Mutex<HashMap<u64, Arc<ModeledAllocation>>>> = LazyLock::new(Mutex::default);

pub fn allocate() -> u64 {
    let mut all = ALLOCATIONS.lock().unwrap();
    let number = all.len() as u64 + 1;
    all.insert(number, Arc::default());
    number << OFFSET_BITS
}

pub fn free(address: u64) {
    ALLOCATIONS.lock().unwrap().insert(address >> OFFSET_BITS, Arc::default());
}

/// The allocation, and the offset in it.
pub fn find(address: u64) -> (Arc<ModeledAllocation>, usize) {
    (ALLOCATIONS.lock().unwrap()[&(address >> OFFSET_BITS)].clone(), (address % (1 << OFFSET_BITS)) as usize)
}

pub fn write(address: u64, bytes: &[u8]) {
    let (allocation, offset) = find(address);
    allocation.sequences.lock().unwrap().clear();
    let mut words = allocation.words.write().unwrap();
    let length = words.len().max((offset + bytes.len()).div_ceil(8));
    words.resize(length, 0);
    bytemuck::cast_slice_mut(&mut words)[offset..][..bytes.len()].copy_from_slice(bytes);
}

/// Lends all from the address on.
pub fn with<T>(address: u64, reader: impl FnOnce(&[u8]) -> T) -> T {
    let (allocation, offset) = find(address);
    reader(&bytemuck::cast_slice(&allocation.words.read().unwrap())[offset..])
}

pub fn read<T: Pod>(address: u64, count: usize) -> Vec<T> {
    with(address, |bytes| bytemuck::pod_collect_to_vec(&bytes[..count * size_of::<T>()]))
}
