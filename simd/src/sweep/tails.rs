//! How many columns the screen may leave out: those whose letters could add little to any score.

use std::slice::ChunksExact;

use bytemuck::Zeroable;

use crate::profile::CODES;
use crate::vector::{self, MAX_BYTES, Simd, lanes_of};

/// Entry n is the most that any lane can add to a score from the last n + 1 blocks and the column
/// before them, which is sampled only if they are computed. The list ends early at `enough`.
#[inline(always)]
pub fn max_tail_scores<S: Simd>(
    simd: S,
    best_in_columns: &[i8; CODES],
    blocks: ChunksExact<S::Vector>,
    is_paired: bool,
    limit: u32,
) -> Vec<u32> {
    let (table, highest) = (vector::table(simd, best_in_columns), best_in_columns.iter().copied().fold(0, i8::max));
    let (mut lanes, mut max_scores) = ([0_u32; MAX_BYTES], Vec::with_capacity(blocks.len()));
    // So many columns at a time that their sum fits a byte.
    let (width, summed) = (1 + usize::from(is_paired), 255 / highest.max(1) as usize);
    for block in blocks.rev() {
        let mut most = 0;
        for part in block.chunks(summed * width) {
            let mut sum = S::Vector::zeroed();
            for column in part.chunks_exact(width) {
                let mut best = simd.lookup(table, simd.codes(column[0]));
                if is_paired {
                    best = simd.max::<i8>(best, simd.lookup(table, simd.codes(column[1])));
                }
                sum = simd.add::<i8>(sum, best);
            }
            for (lane, &more) in lanes.iter_mut().zip(lanes_of::<_, i8>(&sum)) {
                *lane += u32::from(more as u8);
                most = most.max(*lane);
            }
        }
        max_scores.push(most + highest as u32);
        if most >= limit {
            break;
        }
    }
    max_scores
}
