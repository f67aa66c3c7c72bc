//! The kernels, and what each needs for a query and a subject.

use std::fmt;

use super::abi::{ANTIDIAGONAL_THREADS, CARRY_VECTORS, EDGE_VECTOR_BYTES, PACKED_THREADS};

const NARROW_LANES: usize = 8;
const WIDE_LANES: usize = 32;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum KernelFamily {
    Screen,
    /// The screen, for two codes in each column.
    Bundle,
    Exact,
    Antidiagonal,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Kernel {
    pub family: KernelFamily,
    /// The threads that share a subject, and the query rows of each.
    lanes: usize,
    rows: usize,
}

impl fmt::Display for Kernel {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        let (width, rows) = (if self.lanes == WIDE_LANES { "wide_" } else { "" }, self.rows);
        match self.family {
            KernelFamily::Screen => write!(formatter, "{width}screen_{rows}"),
            KernelFamily::Bundle => write!(formatter, "bundle_{rows}"),
            KernelFamily::Exact => write!(formatter, "{width}exact_{rows}"),
            KernelFamily::Antidiagonal => formatter.write_str("antidiagonal"),
        }
    }
}

impl Kernel {
    /// The packed kernel with the least work for a query.
    pub fn narrow(family: KernelFamily, query_len: usize) -> Self {
        let shapes: &[usize] = match family {
            KernelFamily::Screen => &[2, 3, 4, 5, 6, 8, 10, 12, 14, 15, 16, 18, 20, 22, 24, 26, 28, 30, 32],
            KernelFamily::Bundle => &[4, 8, 12, 16, 20, 24, 28, 32],
            _ => &[2, 4, 6, 8, 12, 16, 20, 24, 28, 32],
        };
        Self::cheapest(family, NARROW_LANES, shapes, query_len)
    }

    /// One that finishes a pair up to four times as soon, for a little more work. Bundles have none.
    pub fn wide(family: KernelFamily, query_len: usize) -> Self {
        Self::cheapest(family, WIDE_LANES, &[4, 8, 12, 16], query_len)
    }

    pub fn antidiagonal(query_len: usize) -> Self {
        let lanes = query_len.div_ceil(4).next_power_of_two().clamp(32, ANTIDIAGONAL_THREADS);
        Self { family: KernelFamily::Antidiagonal, lanes, rows: 4 }
    }

    /// Each step costs a lane about two rows more than it has.
    fn cheapest(family: KernelFamily, lanes: usize, shapes: &[usize], query_len: usize) -> Self {
        let kernels = shapes.iter().map(|&rows| Self { family, lanes, rows });
        kernels.min_by_key(|kernel| kernel.bands(query_len) * (kernel.rows + 2)).expect("there are shapes")
    }

    pub fn bands(self, query_len: usize) -> usize {
        (query_len + usize::from(matches!(self.family, KernelFamily::Screen | KernelFamily::Bundle)))
            .div_ceil(self.lanes * self.rows)
    }

    /// The work of one band for one subject, in cells of the screen.
    pub fn band_cost(self, length: usize) -> usize {
        let thirds = match self.family {
            KernelFamily::Screen => 3,
            KernelFamily::Bundle => 4,
            KernelFamily::Exact => 5,
            KernelFamily::Antidiagonal => 15,
        };
        (length + self.lanes) * self.lanes * (self.rows + 2) * thirds / 3
    }

    pub fn threads(self) -> usize {
        if self.family == KernelFamily::Antidiagonal { self.lanes } else { PACKED_THREADS }
    }

    /// The sequences that a block takes at a time.
    pub fn chunk_size(self) -> usize {
        if self.family == KernelFamily::Antidiagonal { 1 } else { 2 * PACKED_THREADS / self.lanes }
    }

    /// The bytes of H and the gap state for four columns of a chunk.
    fn edge_word_bytes(self) -> usize {
        2 * EDGE_VECTOR_BYTES * self.threads() / self.lanes
    }

    /// What a block needs for the edges between bands.
    pub fn edge_bytes(self, longest: usize) -> usize {
        CARRY_VECTORS * EDGE_VECTOR_BYTES + (longest + 1).div_ceil(4) * self.edge_word_bytes()
    }

    /// The longest sequence whose edges fit in so many bytes.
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
            let kernel = Kernel::narrow(KernelFamily::Screen, query_len);
            let used = query_len as f64 / (kernel.bands(query_len) * kernel.lanes * kernel.rows) as f64;
            assert!(used < 1.0 && used >= if query_len < 100 { 2.0 / 3.0 } else { 5.0 / 6.0 }, "{query_len}: {kernel}");
        }
    }

    #[test]
    fn every_kernel_that_is_chosen_is_built() {
        let built = include_str!("../../kernels/costs.tsv");
        for query_len in 1..1100 {
            let narrow = [KernelFamily::Screen, KernelFamily::Bundle, KernelFamily::Exact]
                .map(|family| Kernel::narrow(family, query_len));
            let wide = [KernelFamily::Screen, KernelFamily::Exact].map(|family| Kernel::wide(family, query_len));
            for kernel in narrow.into_iter().chain(wide).chain([Kernel::antidiagonal(query_len)]) {
                assert!(built.contains(&format!("\t{kernel}\t")), "{kernel}");
                assert!(kernel.max_length_within(kernel.edge_bytes(query_len)) >= query_len);
                assert!(kernel.edge_bytes(kernel.max_length_within(9000 + query_len)) <= 9000 + query_len);
            }
        }
    }
}
