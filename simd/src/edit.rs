//! The edit-distance kernel: fills one tile of a matrix under unit costs, 64 rows to a machine word (Myers 1999, in
//! Hyyrö's form for blocks). `swoop align --mode edit` runs the tiles on all threads, whereas the `bio` crate's Myers'
//! distance follows one pattern on one thread.
//!
//! Neighbouring distances differ by at most 1, so a column is two bit sets: the rows where the
//! distance rises, and those where it falls. Scores are distances negated.
//!
//! Word w is w columns behind the first, so the words of one step do not depend on each other, and
//! the compiler makes vectors of them. Data for each column is stored last column first, which
//! puts it in the words' order. Letters are compared bit by bit, since a lookup table would need a gather.

use crate::level::SimdLevel;
use crate::profile::CODES;
use crate::tile::EdgeCell;
use crate::vector::{Simd, SimdJob};

/// The rows and columns of a tile. In a smaller tile, converting the edges to bits and back would take most of the
/// time.
pub const SIDE: usize = 4096;
const BITS: usize = u64::BITS as usize;
/// The 64-bit words in the widest vector.
const VECTOR_WORDS: usize = 8;

/// A tile to fill, where every substitution, insertion and deletion costs 1. The fields are as in
/// [`crate::tile::Tile`].
pub struct EditTile<'a> {
    pub query: &'a [u8],
    pub subject: &'a [u8],
    pub corner: i32,
    pub top: &'a mut [EdgeCell],
    pub left: &'a mut [EdgeCell],
}

impl SimdJob for EditTile<'_> {
    type Output = ();

    #[inline(always)]
    fn run<S: Simd>(self, _: S) {
        let present = self.query.iter().chain(self.subject).fold(0_u32, |set, &residue| set | 1 << residue);
        let numbers: [u32; CODES] = std::array::from_fn(|residue| (present & ((1 << residue) - 1)).count_ones());
        if present.count_ones() <= 4 {
            self.fill_with_planes::<2>(&numbers)
        } else {
            self.fill_with_planes::<5>(&numbers)
        }
    }
}

/// Packs one bit for each item into words, the first item in the lowest bit.
#[inline(always)]
fn pack_bits<T>(items: &[T], bit: impl Fn(&T) -> bool) -> Vec<u64> {
    items
        .chunks(BITS)
        .map(|items| {
            items.iter().enumerate().fold(0, |word, (bit_index, item)| word | u64::from(bit(item)) << bit_index)
        })
        .collect()
}

/// The change of score from each cell of an edge to the next, starting at the corner.
#[inline(always)]
fn edge_deltas(corner: i32, edges: &[EdgeCell]) -> Vec<i32> {
    std::iter::once(edges[0].h - corner).chain(edges.windows(2).map(|pair| pair[1].h - pair[0].h)).collect()
}

impl EditTile<'_> {
    /// Replaces `top` with the tile's last row, and `left` with its last column.
    #[inline(never)]
    pub fn fill(self, level: SimdLevel) {
        level.run(self);
    }

    /// `numbers` gives each letter of the tile a number of `PLANES` bits.
    #[inline(always)]
    fn fill_with_planes<const PLANES: usize>(self, numbers: &[u32; CODES]) {
        let Self { query, subject, corner, top, left } = self;
        let bit = |residue: u8, plane: usize| numbers[usize::from(residue) % CODES] >> plane & 1 == 1;
        let rows: [Vec<u64>; PLANES] = std::array::from_fn(|plane| pack_bits(query, |&residue| bit(residue, plane)));
        let columns: [Vec<u64>; PLANES] = std::array::from_fn(|plane| {
            let masks: [u64; CODES] =
                std::array::from_fn(|residue| u64::from(bit(residue as u8, plane)).wrapping_neg());
            subject.iter().rev().map(|&residue| masks[usize::from(residue) % CODES]).collect()
        });
        let (down, across) = (edge_deltas(corner, left), edge_deltas(corner, top));
        let [mut rises, mut falls] = [-1, 1].map(|sign| pack_bits(&down, |&change| change == sign));
        let [mut rises_across, mut falls_across] = [-1, 1]
            .map(|sign| Vec::from_iter(across.iter().rev().map(|&change| u64::from(change == sign) << (BITS - 1))));

        for step in 0..subject.len() + rises.len() - 1 {
            let words = (step + 1).saturating_sub(subject.len())..rises.len().min(step + 1);
            let at = subject.len() - 1 + words.start - step;
            let mut state = [
                &mut rises[words.clone()],
                &mut falls[words.clone()],
                &mut rises_across[at..],
                &mut falls_across[at..],
            ];
            let whole = words.len() / VECTOR_WORDS * VECTOR_WORDS;
            for first in (0..whole).step_by(VECTOR_WORDS) {
                advance(
                    equal::<VECTOR_WORDS, PLANES>(&rows, words.start + first, &columns, at + first),
                    &mut state,
                    first,
                );
            }
            for word in whole..words.len() {
                advance(equal::<1, PLANES>(&rows, words.start + word, &columns, at + word), &mut state, word);
            }
        }

        let (mut right, mut bottom) = (top[top.len() - 1].h, left[left.len() - 1].h);
        let last_bit = (query.len() - 1) % BITS;
        let change = |rises: u64, falls: u64, bit_index: usize| {
            (falls >> bit_index & 1) as i32 - (rises >> bit_index & 1) as i32
        };
        for (row, edge) in left.iter_mut().enumerate() {
            right += change(rises[row / BITS], falls[row / BITS], row % BITS);
            *edge = EdgeCell { h: right, gap: right };
        }
        for (edge, (&rises, &falls)) in top.iter_mut().zip(rises_across.iter().zip(&falls_across).rev()) {
            bottom += change(rises, falls, last_bit);
            *edge = EdgeCell { h: bottom, gap: bottom };
        }
    }
}

#[inline(always)]
fn load<const N: usize>(words: &[u64], first: usize) -> [u64; N] {
    let mut loaded = [0; N];
    loaded.copy_from_slice(&words[first..first + N]);
    loaded
}

/// For each of `N` words, the bits of the rows whose letter equals that of the column which the word has reached.
#[inline(always)]
fn equal<const N: usize, const PLANES: usize>(
    rows: &[Vec<u64>; PLANES],
    word: usize,
    columns: &[Vec<u64>; PLANES],
    column: usize,
) -> [u64; N] {
    let mut equal = [u64::MAX; N];
    for (rows, columns) in rows.iter().zip(columns) {
        let (rows, columns) = (load::<N>(rows, word), load::<N>(columns, column));
        for word in 0..N {
            equal[word] &= !(rows[word] ^ columns[word]);
        }
    }
    equal
}

/// Moves `N` words on by one column. Each takes the horizontal change from the top bits of the word above.
#[inline(always)]
fn advance<const N: usize>(equal: [u64; N], state: &mut [&mut [u64]; 4], first: usize) {
    let (mut rises, mut falls) = (load::<N>(state[0], first), load::<N>(state[1], first));
    let (mut rises_across, mut falls_across) = (load::<N>(state[2], first), load::<N>(state[3], first));
    for word in 0..N {
        let (rises_in, falls_in) = (rises_across[word] >> (BITS - 1), falls_across[word] >> (BITS - 1));
        let free_down = equal[word] | falls[word];
        let seeds = equal[word] | falls_in;
        let free_across = ((seeds & rises[word]).wrapping_add(rises[word]) ^ rises[word]) | seeds;
        (rises_across[word], falls_across[word]) =
            (falls[word] | !(free_across | rises[word]), rises[word] & free_across);
        let (rises_above, falls_above) = (rises_across[word] << 1 | rises_in, falls_across[word] << 1 | falls_in);
        (rises[word], falls[word]) = (falls_above | !(free_down | rises_above), rises_above & free_down);
    }
    for (words, new) in state.iter_mut().zip([rises, falls, rises_across, falls_across]) {
        words[first..first + N].copy_from_slice(&new);
    }
}
