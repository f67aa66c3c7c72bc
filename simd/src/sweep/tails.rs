//! Bounds what the subjects' last columns could add to a score, so that the screen can skip those within its slack.
//! `docs/screen.md` has the proof.

use std::slice::ChunksExact;

use bytemuck::Zeroable;

use crate::profile::CODES;
use crate::vector::{self, MAX_BYTES, Simd, lanes_of};

/// Entry n is the most that any lane can add to a score from the last n + 1 blocks and the column before them. That
/// column counts because the screen sees its scores only as the next column's diagonal. The list ends early once an
/// entry reaches `limit`.
#[inline(always)]
pub fn max_tail_scores<S: Simd>(
    simd: S,
    best_in_columns: &[i8; CODES],
    blocks: ChunksExact<S::Vector>,
    holds_bundles: bool,
    limit: u32,
) -> Vec<u32> {
    let table = vector::table(simd, best_in_columns);
    let highest = best_in_columns.iter().copied().fold(0, i8::max);
    let mut lanes = [0_u32; MAX_BYTES];
    let mut max_scores = Vec::with_capacity(blocks.len());
    let width = 1 + usize::from(holds_bundles);
    // The most columns whose sum fits a byte.
    let columns_per_sum = 255 / highest.max(1) as usize;
    for block in blocks.rev() {
        let mut max_sum = 0;
        for chunk in block.chunks(columns_per_sum * width) {
            let mut sum = S::Vector::zeroed();
            for column in chunk.chunks_exact(width) {
                let mut best = simd.lookup(table, simd.codes(column[0]));
                if holds_bundles {
                    best = simd.max::<i8>(best, simd.lookup(table, simd.codes(column[1])));
                }
                sum = simd.add::<i8>(sum, best);
            }
            for (lane, &chunk_sum) in lanes.iter_mut().zip(lanes_of::<_, i8>(&sum)) {
                *lane += u32::from(chunk_sum as u8);
                max_sum = max_sum.max(*lane);
            }
        }
        max_scores.push(max_sum + highest as u32);
        if max_sum >= limit {
            break;
        }
    }
    max_scores
}
