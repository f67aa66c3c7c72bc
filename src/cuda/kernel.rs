//! The kernels as the planner sees them: which to choose for a query's length, and what work and memory each needs.
//!
//! A kernel computes `lanes * rows` query rows at a time, which is one *band*. A longer query takes several bands, and
//! the last row of each, its *edge*, is kept in GPU memory for the next.

use std::fmt;

use super::abi::{ANTIDIAGONAL_THREADS, CARRY_VECTORS, EDGE_VECTOR_BYTES, PACKED_THREADS};

/// The lanes that share a pair of subjects in the narrow and in the wide packed kernels.
const NARROW_LANES: usize = 8;
const WIDE_LANES: usize = 32;

/// What a kernel computes. All but `Antidiagonal` are *packed*: a register holds the 16-bit scores of two subjects.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum KernelFamily {
    /// An upper bound of the score.
    Screen,
    /// The screen for bundles, which have two codes in each column.
    Bundle,
    /// The exact score, unless it overflows.
    Exact,
    /// The exact score, or the row scores, in 32 bits.
    Antidiagonal,
}

/// One kernel with its tile shape. `Display` gives the name that `kernels/` exports it under.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct CudaKernel {
    pub family: KernelFamily,
    /// The threads that share a subject.
    lanes: usize,
    /// The query rows of each lane.
    rows: usize,
}

impl fmt::Display for CudaKernel {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let width = if self.lanes == WIDE_LANES { "wide_" } else { "" };
        let rows = self.rows;
        match self.family {
            KernelFamily::Screen => write!(formatter, "{width}screen_{rows}"),
            KernelFamily::Bundle => write!(formatter, "bundle_{rows}"),
            KernelFamily::Exact => write!(formatter, "{width}exact_{rows}"),
            KernelFamily::Antidiagonal => formatter.write_str("antidiagonal"),
        }
    }
}

impl CudaKernel {
    /// The 8-lane packed kernel with the least work for a query of this length.
    pub fn narrow(family: KernelFamily, query_len: usize) -> Self {
        let shapes: &[usize] = match family {
            KernelFamily::Screen => &[2, 3, 4, 5, 6, 8, 10, 12, 14, 15, 16, 18, 20, 22, 24, 26, 28, 30, 32],
            KernelFamily::Bundle => &[4, 8, 12, 16, 20, 24, 28, 32],
            _ => &[2, 4, 6, 8, 12, 16, 20, 24, 28, 32],
        };
        Self::cheapest(family, NARROW_LANES, shapes, query_len)
    }

    /// The 32-lane packed kernel with the least work. Each lane has as little as a quarter of a narrow kernel's work
    /// for a pair, and the total is a little more. There is no wide kernel for bundles.
    pub fn wide(family: KernelFamily, query_len: usize) -> Self {
        Self::cheapest(family, WIDE_LANES, &[4, 8, 12, 16], query_len)
    }

    pub fn antidiagonal(query_len: usize) -> Self {
        let lanes = query_len.div_ceil(4).next_power_of_two().clamp(32, ANTIDIAGONAL_THREADS);
        Self { family: KernelFamily::Antidiagonal, lanes, rows: 4 }
    }

    /// Chooses among `shapes`, the numbers of rows for each lane. A column's fixed cost is about that of two rows.
    fn cheapest(family: KernelFamily, lanes: usize, shapes: &[usize], query_len: usize) -> Self {
        let kernels = shapes.iter().map(|&rows| Self { family, lanes, rows });
        kernels.min_by_key(|kernel| kernel.bands(query_len) * (kernel.rows + 2)).expect("there are shapes")
    }

    /// The number of bands for a query. The screen needs one more row, of padding.
    pub fn bands(self, query_len: usize) -> usize {
        (query_len + usize::from(matches!(self.family, KernelFamily::Screen | KernelFamily::Bundle)))
            .div_ceil(self.lanes * self.rows)
    }

    /// The work of one band for one subject, in cells of the screen.
    pub fn band_cost(self, length: usize) -> usize {
        // The cost of one cell, in thirds of a cell of the screen.
        let thirds = match self.family {
            KernelFamily::Screen => 3,
            KernelFamily::Bundle => 4,
            KernelFamily::Exact => 5,
            KernelFamily::Antidiagonal => 15,
        };
        (length + self.lanes) * self.lanes * (self.rows + 2) * thirds / 3
    }

    /// The threads in a block.
    pub fn threads(self) -> usize {
        if self.family == KernelFamily::Antidiagonal { self.lanes } else { PACKED_THREADS }
    }

    /// The number of sequences in a chunk, which is what a block takes at a time.
    pub fn chunk_size(self) -> usize {
        if self.family == KernelFamily::Antidiagonal { 1 } else { 2 * PACKED_THREADS / self.lanes }
    }

    /// The bytes of edge (H and the gap state) for four columns of a chunk.
    fn edge_word_bytes(self) -> usize {
        2 * EDGE_VECTOR_BYTES * self.threads() / self.lanes
    }

    /// The bytes that a block needs for the edges of sequences of up to `longest` columns.
    pub fn edge_bytes(self, longest: usize) -> usize {
        CARRY_VECTORS * EDGE_VECTOR_BYTES + (longest + 1).div_ceil(4) * self.edge_word_bytes()
    }

    /// The longest sequence for which a block's edges fit in `bytes`.
    pub fn max_length_within(self, bytes: usize) -> usize {
        (bytes.saturating_sub(CARRY_VECTORS * EDGE_VECTOR_BYTES) / self.edge_word_bytes() * 4).saturating_sub(1)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_screen_pads_a_query_by_under_a_third_from_12_rows_and_by_under_a_sixth_from_100() {
        for query_len in 12..40_000 {
            let kernel = CudaKernel::narrow(KernelFamily::Screen, query_len);
            let used = query_len as f64 / (kernel.bands(query_len) * kernel.lanes * kernel.rows) as f64;
            assert!(used < 1.0 && used >= if query_len < 100 { 2.0 / 3.0 } else { 5.0 / 6.0 }, "{query_len}: {kernel}");
        }
    }

    #[test]
    fn every_kernel_that_is_chosen_is_built() {
        let built = include_str!("../../kernels/costs.tsv");
        for query_len in 1..1100 {
            let narrow = [KernelFamily::Screen, KernelFamily::Bundle, KernelFamily::Exact]
                .map(|family| CudaKernel::narrow(family, query_len));
            let wide = [KernelFamily::Screen, KernelFamily::Exact].map(|family| CudaKernel::wide(family, query_len));
            for kernel in narrow.into_iter().chain(wide).chain([CudaKernel::antidiagonal(query_len)]) {
                assert!(built.contains(&format!("\t{kernel}\t")), "{kernel}");
                assert!(kernel.max_length_within(kernel.edge_bytes(query_len)) >= query_len);
                assert!(kernel.edge_bytes(kernel.max_length_within(9000 + query_len)) <= 9000 + query_len);
            }
        }
    }
}
