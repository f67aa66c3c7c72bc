//! The first step of a sweep: turns subjects that are stored one after another into columns with one subject in each
//! lane.

use crate::profile::PAD;
use crate::vector::{Lane, Simd};

/// The columns that are transposed at once.
pub const TRANSPOSE_COLUMNS: usize = 16;

/// Every byte of lane l of column j gets letter j of subject l, or padding.
#[inline(always)]
pub fn transpose<S: Simd, L: Lane>(simd: S, subjects: &[&[u8]], columns: &mut [S::Vector]) {
    let squares = columns.as_chunks_mut::<TRANSPOSE_COLUMNS>().0;
    // Reading few subjects at a time, each from start to end, lets the hardware prefetch them.
    for row in 0..TRANSPOSE_COLUMNS {
        let source = |block: usize| {
            subjects.get((row + block * TRANSPOSE_COLUMNS) % S::BYTES / L::BYTES).copied().unwrap_or_default()
        };
        let sources = [source(0), source(1), source(2), source(3)];
        let [a, b, c, d] = sources.map(|source| source.as_chunks::<TRANSPOSE_COLUMNS>().0);
        let common = a.len().min(b.len()).min(c.len()).min(d.len());
        for (square, ((a, b), (c, d))) in squares.iter_mut().zip(a.iter().zip(b).zip(c.iter().zip(d))) {
            square[row] = simd.join([a, b, c, d]);
        }
        for (step, square) in squares.iter_mut().enumerate().skip(common) {
            let blocks: &mut [[u8; TRANSPOSE_COLUMNS]] = bytemuck::cast_slice_mut(&mut square[row..=row]);
            for (block, source) in blocks.iter_mut().zip(sources) {
                *block = padded_letters(source, step * TRANSPOSE_COLUMNS);
            }
        }
    }
    for square in squares {
        // Each zip trades one bit of the vector's number for one of the byte's.
        zip::<S, 8>(simd, square);
        zip::<S, 4>(simd, square);
        zip::<S, 2>(simd, square);
        zip::<S, 1>(simd, square);
    }
}

/// The letters from `start` on, padded.
#[inline(always)]
fn padded_letters(subject: &[u8], start: usize) -> [u8; TRANSPOSE_COLUMNS] {
    let rest = subject.get(start..).unwrap_or_default();
    let mut block = [PAD; TRANSPOSE_COLUMNS];
    match (rest.first_chunk(), subject.last_chunk::<TRANSPOSE_COLUMNS>()) {
        (Some(whole), _) => block = *whole,
        _ if rest.is_empty() => {}
        (None, Some(&last)) => {
            let kept = u128::from_le_bytes(last) >> (8 * (TRANSPOSE_COLUMNS - rest.len()));
            let padding = u128::from_le_bytes(block);
            block = (kept | padding << (8 * rest.len())).to_le_bytes();
        }
        (None, None) => block[..rest.len()].copy_from_slice(rest),
    }
    block
}

#[inline(always)]
fn zip<S: Simd, const DISTANCE: usize>(simd: S, square: &mut [S::Vector; TRANSPOSE_COLUMNS]) {
    for pair in 0..TRANSPOSE_COLUMNS / 2 {
        let low = pair / DISTANCE * 2 * DISTANCE + pair % DISTANCE;
        [square[low], square[low + DISTANCE]] = simd.zip(square[low], square[low + DISTANCE]);
    }
}
