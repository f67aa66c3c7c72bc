//! The structs and constants that the host shares with the kernels. They must agree with `kernels/`, where `launch.cuh`
//! explains the fields.

use bytemuck::{Pod, Zeroable};

/// The size in bytes of a GPU memory sector. Sequences start at multiples of it.
pub const ALIGNMENT: usize = 32;
/// The most threads in a block of the antidiagonal kernel.
pub const ANTIDIAGONAL_THREADS: usize = 256;
/// The threads in a block of a packed kernel.
pub const PACKED_THREADS: usize = 128;
/// The size of a `uint4`, the unit of the edge buffer. An edge is a band's last row, kept for the next band.
pub const EDGE_VECTOR_BYTES: usize = 16;
/// The vectors at the start of a block's edge buffer, which carry each thread's best score to the next launch.
pub const CARRY_VECTORS: usize = 64;

/// Where one sequence lies among a batch's residues.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct BatchSequenceSpan {
    pub offset: u32,
    pub length: u32,
}

/// One query profile against consecutive sequences of a batch.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct WorkItem {
    pub task: u32,
    pub unique_rows_offset: u32,
    pub row_ids_offset: u32,
    pub rows: u32,
    pub first: u32,
    pub count: u32,
    pub min_score: u32,
    pub slack: u32,
    pub first_chunk: u32,
}

/// A score or bound that reached its work item's `min_score`.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct KernelScore {
    pub task: u32,
    pub sequence: u32,
    pub score: u32,
}

/// The one argument of every kernel. The `u64` fields are addresses in GPU memory.
#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct LaunchArgs {
    pub residues: u64,
    pub spans: u64,
    pub profiles: u64,
    pub items: u64,
    pub reported_count: u64,
    pub reported: u64,
    pub row_scores: u64,
    pub edges: u64,
    pub edge_stride: u32,
    pub item_count: u32,
    pub chunk_count: u32,
    pub first_band: u32,
    pub end_band: u32,
    pub open: i32,
    pub extend: i32,
    /// Stands for the padding that C adds at the end of the struct.
    pub padding: u32,
}
