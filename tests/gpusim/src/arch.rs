//! The limits of each GPU architecture, which the driver reports as attributes and enforces on launches.

pub const MAX_THREADS: u32 = 1024;
pub const MAX_BLOCK: [u32; 3] = [1024, 1024, 64];
pub const MAX_GRID: [u32; 3] = [i32::MAX as u32, 65535, 65535];
/// Shared memory that a block may use without opting in to more.
pub const DEFAULT_SHARED: u32 = 48 << 10;

/// One architecture's limits on shared memory (in bytes), threads and blocks.
#[derive(Clone, Copy, Debug)]
pub struct SimulatedArchLimits {
    /// Ten times the major compute capability, plus the minor.
    pub number: u32,
    pub shared_per_block: u32,
    shared_per_multiprocessor: u32,
    threads_per_multiprocessor: u32,
    blocks_per_multiprocessor: u32,
}

impl SimulatedArchLimits {
    /// Returns `None` for an architecture that is not simulated.
    pub fn new(number: u32) -> Option<Self> {
        let (block_kib, multiprocessor_kib, threads, blocks) = match number {
            61 => (48, 96, 2048, 32),
            70 => (96, 96, 2048, 32),
            75 => (64, 64, 1024, 16),
            80 => (163, 164, 2048, 32),
            86 => (99, 100, 1536, 16),
            89 | 120 => (99, 100, 1536, 24),
            90 | 100 => (227, 228, 2048, 32),
            _ => return None,
        };
        Some(Self {
            number,
            shared_per_block: block_kib << 10,
            shared_per_multiprocessor: multiprocessor_kib << 10,
            threads_per_multiprocessor: threads,
            blocks_per_multiprocessor: blocks,
        })
    }

    /// The bytes of shared memory that CUDA itself takes for each block.
    fn reserved_shared(self) -> u32 {
        if self.number >= 80 { 1024 } else { 0 }
    }

    /// The number of blocks that fit one multiprocessor. The limit on registers is left out, as PTX does not give their
    /// number.
    pub fn occupancy(self, threads: u32, shared: usize) -> u32 {
        let shared = shared.saturating_add(self.reserved_shared() as usize).max(1);
        let by_shared = self.shared_per_multiprocessor as usize / shared;
        let by_threads = self.threads_per_multiprocessor / threads.max(1).next_multiple_of(32);
        self.blocks_per_multiprocessor.min(by_threads).min(by_shared as u32)
    }

    /// The value of a `CUdevice_attribute`.
    pub fn attribute(self, attribute: u32, ordinal: usize) -> Option<u32> {
        Some(match attribute {
            1 => MAX_THREADS,
            2..=4 => MAX_BLOCK[attribute as usize - 2],
            5..=7 => MAX_GRID[attribute as usize - 5],
            8 => DEFAULT_SHARED,
            9 | 12 | 82 => 65536,    // constant bytes; registers per block and per multiprocessor
            10 => 32,                // warp size
            13 | 36 => 1000,         // clocks, in kHz: placeholders
            15 | 31 | 41 | 115 => 1, // overlap, concurrent kernels, unified addressing, memory pools
            16 | 40 => 2,            // multiprocessors, copy engines
            17..=20 | 32 | 34 | 35 | 50 | 83 | 84 | 95 => 0, // features that are absent; PCI device and domain
            33 => ordinal as u32 + 1, // PCI bus
            37 => 32,                // bus width: a placeholder
            38 => 1 << 20,           // L2 bytes: a placeholder
            39 => self.threads_per_multiprocessor,
            75 => self.number / 10,
            76 => self.number % 10,
            81 => self.shared_per_multiprocessor,
            97 => self.shared_per_block,
            106 => self.blocks_per_multiprocessor,
            111 => self.reserved_shared(),
            _ => return None,
        })
    }
}
