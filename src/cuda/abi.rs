//! What must agree with `kernels/`. `launch.cuh` explains the fields.

use bytemuck::{Pod, Zeroable};

/// Sequences start at multiples of this, the size of a memory sector.
pub const ALIGNMENT: usize = 32;
pub const ANTIDIAGONAL_THREADS: usize = 256;
pub const PACKED_THREADS: usize = 128;
/// The bytes of one vector of a band's edge, and the vectors in front of a block's.
pub const EDGE_VECTOR_BYTES: usize = 16;
pub const CARRY_VECTORS: usize = 64;

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct SequenceSpan {
    pub offset: u32,
    pub length: u32,
}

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

#[derive(Clone, Copy, Pod, Zeroable)]
#[repr(C)]
pub struct ReportedScore {
    pub task: u32,
    pub sequence: u32,
    pub score: u32,
}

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
    /// C pads the end alike.
    pub padding: u32,
}
