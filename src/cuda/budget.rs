//! Divides a GPU's memory between stream slots and cached batches, and limits the work of one launch. The planner sizes
//! jobs by this budget, and the scheduler and the pipeline allocate by it.

/// The least device memory that the pipeline can work in.
pub const MIN_MEMORY: usize = 1 << 20;

/// The limits for one GPU. No job may need more than one slot's buffers.
#[derive(Clone, Copy, Debug)]
pub struct GpuBudget {
    /// The number of stream slots, and so of the jobs that may run at once.
    pub slots: usize,
    /// Bytes for each slot, for the sequences of a batch that is not cached.
    pub sequence_bytes: usize,
    /// Bytes for each slot, for a job's query profiles and work items.
    pub input_bytes: usize,
    /// Bytes for each slot, for a job's scores.
    pub output_bytes: usize,
    /// Bytes for each slot, for the edges between bands.
    pub edge_bytes: usize,
    /// Bytes for all the batches that stay in GPU memory from one scan to the next.
    pub resident_bytes: usize,
    pub multiprocessors: usize,
}

/// The most blocks of a launch for each multiprocessor (SM). It is more than an SM can hold at once, so that no SM
/// idles and each block is short.
const BLOCKS_PER_SM: usize = 16;
/// The most work of a launch for each SM, in cells of the screen: an estimated 7 million cycles.
const MAX_COST_PER_SM: usize = 1 << 28;

impl GpuBudget {
    pub fn new(total_bytes: usize, multiprocessors: usize) -> Self {
        let slots = (total_bytes >> 22).clamp(3, 8);
        let slot_bytes = (total_bytes / 2 / slots).min((total_bytes / 8 / slots).clamp(64 << 20, 640 << 20));
        let sequence_bytes = (slot_bytes / 4).min(32 << 20);
        let input_bytes = (slot_bytes / 8).min(16 << 20);
        let output_bytes = (slot_bytes / 8).min(16 << 20);
        let edge_bytes = slot_bytes - sequence_bytes - input_bytes - output_bytes;
        Self {
            slots,
            sequence_bytes,
            input_bytes,
            output_bytes,
            edge_bytes,
            resident_bytes: total_bytes - slots * slot_bytes,
            multiprocessors,
        }
    }

    /// The number of slots that only urgent scans may use.
    pub fn reserved_slots(&self) -> usize {
        self.slots / 3
    }

    /// The most work of one launch, in cells of the screen.
    pub fn max_cost(&self) -> usize {
        MAX_COST_PER_SM * self.multiprocessors
    }

    /// The most subject columns that one pair may take in one launch, summed over its bands. A longer segment is left
    /// to the CPU. A small budget suggests that the GPU has other work, so it gets shorter launches too.
    pub fn max_columns(&self) -> usize {
        (self.sequence_bytes / 4).min(256 << 10)
    }

    /// The most blocks of a launch, if each needs `block_edge_bytes` for its edges.
    pub fn max_blocks(&self, block_edge_bytes: usize) -> usize {
        (BLOCKS_PER_SM * self.multiprocessors).min(self.edge_bytes.checked_div(block_edge_bytes).unwrap_or(usize::MAX))
    }
}
