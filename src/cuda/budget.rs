//! How a card's memory and time are divided.

/// The least device memory that the pipeline can work in.
pub const MIN_MEMORY: usize = 1 << 20;

/// No launch of a batch may need more than this.
#[derive(Clone, Copy, Debug)]
pub struct GpuBudget {
    /// How many launches may be under way at once.
    pub slots: usize,
    /// Bytes for each: a batch that does not stay, its orders, its output, and the edges between bands.
    pub sequence_bytes: usize,
    pub input_bytes: usize,
    pub output_bytes: usize,
    pub edge_bytes: usize,
    /// Bytes for all the batches that stay.
    pub resident_bytes: usize,
    pub multiprocessors: usize,
}

/// More blocks than any processor can hold at once, so that none idles and each soon ends.
const BLOCKS_PER_SM: usize = 16;
/// The work of a launch for each processor, in cells of the screen: some 7 million cycles.
const MAX_COST_PER_SM: usize = 1 << 28;

impl GpuBudget {
    pub fn new(total_bytes: usize, multiprocessors: usize) -> Self {
        let slots = (total_bytes >> 22).clamp(3, 8);
        let slot_bytes = (total_bytes / 2 / slots).min((total_bytes / 8 / slots).clamp(64 << 20, 640 << 20));
        let (sequence_bytes, input_bytes, output_bytes) =
            ((slot_bytes / 4).min(32 << 20), (slot_bytes / 8).min(16 << 20), (slot_bytes / 8).min(16 << 20));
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

    /// The lanes that are kept for urgent work.
    pub fn reserved_slots(&self) -> usize {
        self.slots / 3
    }

    pub fn max_cost(&self) -> usize {
        MAX_COST_PER_SM * self.multiprocessors
    }

    /// The most columns that a group of lanes passes in one launch, over all its bands. A longer piece is left to the CPU.
    /// A small budget is that of a card which has other work, so it gets shorter launches too.
    pub fn max_columns(&self) -> usize {
        (self.sequence_bytes / 4).min(256 << 10)
    }

    /// The most blocks of a launch, if each needs so many bytes for its edges.
    pub fn max_blocks(&self, block_edge_bytes: usize) -> usize {
        (BLOCKS_PER_SM * self.multiprocessors).min(self.edge_bytes.checked_div(block_edge_bytes).unwrap_or(usize::MAX))
    }
}
