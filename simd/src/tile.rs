//! The striped kernel: fills one tile of one pair's matrix, with vectors along the query. Traceback and pairwise
//! alignment use it, and so does ranking for subjects that would leave a sweep's vector mostly empty.
//!
//! Rows are striped: with n vectors to a column, lane l of vector k is row l·n + k. A vertical gap
//! runs down a lane as the column is filled. What crosses into later lanes is found by a prefix
//! maximum and applied while the next column is filled, so the cost does not depend on the data.
//!
//! Range: lanes hold H - base, where no H of the tile is below the base. The tile's edges bound
//! its values on both sides, and 16-bit lanes are used when that range fits, however high the scores.
//! Most tiles of a local alignment hold only chance scores, so a tile with low edges is first tried in 8
//! bits. No addition wraps while the best is at least the profile's highest score below 127.

use bytemuck::{Pod, Zeroable, cast_slice, cast_slice_mut};

use crate::forbidden::{DiagonalRun, ForbiddenCells};
use crate::level::SimdLevel;
use crate::profile::{CODES, GapCosts, PAD, ProfileSlice};
use crate::vector::{self, Lane, Simd, SimdJob, VectorScratch, lanes_of};

/// The rows and columns of a tile. Its working set fills about half of a 32 KiB cache.
pub const SIDE: usize = 1024;

/// A cell next to a tile.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct EdgeCell {
    pub h: i32,
    /// The best score here with a gap open towards the tile: max(E or F, H - open).
    pub gap: i32,
}

/// What a fill records besides the tile's edges and its best score.
pub enum TileOutputMode<'a> {
    /// Nothing more.
    Best,
    /// Raises each row's entry to the row's highest H.
    RowBests(&'a mut [i32]),
    /// Keeps every H, for traceback.
    Cells(&'a mut TileCells),
}

/// Every H of a tile, as its lanes held them. Column 0 is the one to the left of the tile.
#[derive(Default)]
pub struct TileCells {
    memory: VectorScratch,
    /// For each column, the lanes of the best score up to it.
    bests: VectorScratch,
    /// The highest H next to the tile.
    max_edge: i32,
    base: i32,
    is_32_bit: bool,
    rows: usize,
    columns: usize,
    lanes: usize,
    vectors: usize,
}

impl TileCells {
    /// The H of a cell. Rows count from 0, and the tile's own columns from 1.
    #[inline]
    pub fn h(&self, row: usize, column: usize) -> i32 {
        let index = (column * self.vectors + row % self.vectors) * self.lanes + row / self.vectors;
        self.base
            + if self.is_32_bit {
                self.memory.as_slice::<i32>()[index]
            } else {
                self.memory.as_slice::<i16>()[index].into()
            }
    }

    /// The first column of the tile that has this H, and the first row in it.
    pub fn find(&self, h: i32) -> Option<(usize, usize)> {
        let size = self.lanes * self.vectors;
        let may_hold = |&column: &usize| match self.is_32_bit {
            true => contains(&self.memory.as_slice()[column * size..][..size], h - self.base),
            false => contains(&self.memory.as_slice()[column * size..][..size], (h - self.base) as i16),
        };
        // An H above all edges comes from an aligned pair in its column or an earlier one, so `bests` can be searched.
        let is_reached = |column: usize| match self.is_32_bit {
            true => self.bests.as_slice::<i32>()[column * self.lanes..][..self.lanes]
                .iter()
                .any(|&best| best >= h - self.base),
            false => self.bests.as_slice::<i16>()[column * self.lanes..][..self.lanes]
                .iter()
                .any(|&best| i32::from(best) >= h - self.base),
        };
        let (mut before, mut end) = (0, if h > self.max_edge.max(self.base) { self.columns } else { 0 });
        while before < end {
            let middle = before.midpoint(end);
            if is_reached(middle) { end = middle } else { before = middle + 1 }
        }
        (before + 1..=self.columns)
            .filter(may_hold)
            .find_map(|column| Some((column, (0..self.rows).find(|&row| self.h(row, column) == h)?)))
    }
}

/// `slice::contains` without the early exit, which would keep the compiler from vectorising it.
fn contains<L: Lane>(lanes: &[L], value: L) -> bool {
    lanes.iter().fold(false, |found, &lane| found | (lane == value))
}

/// The highest lane, or 0.
#[inline(always)]
fn highest<V: Pod, L: Lane>(vector: V) -> i32 {
    lanes_of::<_, L>(&vector).iter().copied().fold(L::narrow(0), L::max).into()
}

// The variants of `TileOutputMode`, as values of the const parameter `OUTPUT`.
const BEST: u8 = 0;
const ROWS: u8 = 1;
const CELLS: u8 = 2;

/// A tile to fill: its part of the query and of the subject, and the edges that it starts from.
pub struct Tile<'a> {
    pub gaps: GapCosts,
    /// Whether H has a floor of 0.
    pub local: bool,
    /// At most [`SIDE`] rows.
    pub query: ProfileSlice<'a>,
    pub subject: &'a [u8],
    /// For a local alignment: the cells in which it may not pair letters. Its gaps may cross them.
    pub forbidden: &'a [DiagonalRun],
    /// H above and to the left of the first cell.
    pub corner: i32,
    /// The row above, which becomes the last row. Its gaps are right only if the rows are a multiple of 64.
    pub top: &'a mut [EdgeCell],
    /// The column to the left, which becomes the last column.
    pub left: &'a mut [EdgeCell],
    pub output: TileOutputMode<'a>,
    pub scratch: &'a mut VectorScratch,
}

impl SimdJob for Tile<'_> {
    type Output = i32;

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) -> i32 {
        // Even checking for forbidden cells slows a short query's columns.
        if self.forbidden.is_empty() {
            self.fill_narrowest::<S, false>(simd)
        } else {
            self.fill_narrowest::<S, true>(simd)
        }
    }
}

/// Visits each row with its number and its index among the lanes of striped vectors.
#[inline(always)]
fn for_each_striped<T>(rows: &mut [T], lanes: usize, vectors: usize, mut visit: impl FnMut(&mut T, usize, usize)) {
    for (lane, rows) in rows.chunks_mut(vectors).enumerate() {
        for (vector, row) in rows.iter_mut().enumerate() {
            visit(row, lane * vectors + vector, vector * lanes + lane);
        }
    }
}

/// `each * times` in every lane. A cost past the lane's range is capped, and still takes any lane to 0 or below.
#[inline(always)]
fn splat_cost<S: Simd, L: Lane>(simd: S, each: i32, times: usize) -> S::Vector {
    simd.splat(L::narrow((i64::from(each) * times as i64).min(L::HIGHEST.into()) as i32))
}

/// One subject letter's scores, for a profile with too many unique rows for a shuffle.
#[inline(never)]
fn gather_scores<L: Lane>(column: &[i8], row_ids: &[u16], scores: &mut [L]) {
    scores.iter_mut().zip(row_ids).for_each(|(score, &row_id)| *score = L::narrow(column[usize::from(row_id)].into()));
}

impl Tile<'_> {
    /// Fills the tile. For a local alignment, returns the tile's highest score that ends in a pair of letters.
    #[inline(never)]
    pub fn fill(self, level: SimdLevel) -> i32 {
        level.run(self)
    }

    /// Fills the tile in the narrowest lanes that will do.
    #[inline(always)]
    fn fill_narrowest<S: Simd, const HAS_FORBIDDEN: bool>(mut self, simd: S) -> i32 {
        let (mut low, mut high) = (self.corner, self.corner);
        for edges in [&*self.top, &*self.left] {
            for edge in edges {
                (low, high) = (low.min(edge.h), high.max(edge.h));
            }
        }
        // Every cell is within `side` steps of an edge, in a gap or along its diagonal.
        let side = self.query.len().min(self.subject.len()) as i64;
        let gaps = self.gaps;
        let lowest = i64::from(low) - 2 * i64::from(gaps.first_letter()) - side * i64::from(gaps.extend);
        let highest = i64::from(high) + side * i64::from(self.query.unique_rows.max_entry());
        let base = if self.local { lowest.max(0) } else { lowest };
        // Gaps are not floored within a column, so their cost down one lane must fit too.
        let deepest = |lanes: usize| {
            i64::from(gaps.first_letter()) + self.query.len().div_ceil(lanes) as i64 * i64::from(gaps.extend)
        };
        let fits_8 = deepest(S::BYTES) <= i8::MAX.into();
        let fits_16 = (highest - base).max(deepest(S::BYTES / 2)) <= i16::MAX.into();

        if let TileOutputMode::Cells(cells) = &mut self.output {
            cells.max_edge = high;
        }
        let limit = i32::from(i8::MAX) - self.query.unique_rows.max_entry();
        if fits_8 && self.local && high <= limit / 2 && matches!(self.output, TileOutputMode::Best) {
            let edges = (self.top.to_vec(), self.left.to_vec());
            let best = self.fill_with_lanes::<S, i8, BEST, HAS_FORBIDDEN>(simd, 0);
            if best <= limit {
                return best;
            }
            self.top.copy_from_slice(&edges.0);
            self.left.copy_from_slice(&edges.1);
        }
        match (fits_16, &self.output) {
            (true, TileOutputMode::Best) => self.fill_with_lanes::<S, i16, BEST, HAS_FORBIDDEN>(simd, base as i32),
            (true, TileOutputMode::RowBests(_)) => {
                self.fill_with_lanes::<S, i16, ROWS, HAS_FORBIDDEN>(simd, base as i32)
            }
            (true, TileOutputMode::Cells(_)) => self.fill_with_lanes::<S, i16, CELLS, HAS_FORBIDDEN>(simd, base as i32),
            (false, TileOutputMode::Best) => self.fill_with_lanes::<S, i32, BEST, HAS_FORBIDDEN>(simd, base as i32),
            (false, TileOutputMode::RowBests(_)) => {
                self.fill_with_lanes::<S, i32, ROWS, HAS_FORBIDDEN>(simd, base as i32)
            }
            (false, TileOutputMode::Cells(_)) => {
                self.fill_with_lanes::<S, i32, CELLS, HAS_FORBIDDEN>(simd, base as i32)
            }
        }
    }

    #[inline(always)]
    fn fill_with_lanes<S: Simd, L: Lane, const OUTPUT: u8, const HAS_FORBIDDEN: bool>(
        &mut self,
        simd: S,
        base: i32,
    ) -> i32 {
        let Self {
            gaps,
            query,
            subject,
            forbidden,
            corner,
            ref mut top,
            ref mut left,
            ref mut output,
            ref mut scratch,
            ..
        } = *self;
        let lanes = S::BYTES / L::BYTES;
        let vectors = query.len().div_ceil(lanes);
        let relative = |score: i32| L::narrow(score.saturating_sub(base).max(0));

        let memory = scratch.reserve_slice::<S::Vector>((4 + usize::from(PAD)) * vectors);
        let (state, profile) = memory.split_at_mut(4 * vectors);
        state.fill(Zeroable::zeroed());
        let (hs, rest) = state.split_at_mut(vectors);
        let (es, rest) = rest.split_at_mut(vectors);
        let (mut kept, codes) = rest.split_at_mut(vectors);
        let mut bests: &mut [S::Vector] = &mut [];
        if let TileOutputMode::Cells(cells) = output {
            (cells.base, cells.is_32_bit, cells.lanes, cells.vectors) = (base, L::BYTES == 4, lanes, vectors);
            (cells.rows, cells.columns) = (query.len(), subject.len());
            kept = cells.memory.reserve_slice((subject.len() + 1) * vectors);
            bests = cells.bests.reserve_slice(subject.len());
        }
        let kept_step = if OUTPUT == CELLS { vectors } else { 0 };
        // The row id after the last is padding. Row ids go into the lanes' highest bytes if a lookup can take them.
        let padding = query.unique_rows.rows().len();
        let mut wide_row_ids = vec![padding as u16; if padding < CODES { 0 } else { lanes * vectors }];
        cast_slice_mut::<_, u8>(codes).fill(padding as u8);
        let (h_lanes, e_lanes, code_bytes): (&mut [L], &mut [L], &mut [u8]) =
            (cast_slice_mut(hs), cast_slice_mut(es), cast_slice_mut(codes));
        for_each_striped(left, lanes, vectors, |edge, row, index| {
            (h_lanes[index], e_lanes[index]) = (relative(edge.h), relative(edge.gap));
            code_bytes[(index + 1) * L::BYTES - 1] = query.row_ids[row] as u8;
            if let Some(row_id) = wide_row_ids.get_mut(index) {
                *row_id = query.row_ids[row];
            }
        });
        let present = subject.iter().fold(0_u32, |set, &residue| set | 1 << residue);
        for (residue, scores) in profile.chunks_exact_mut(vectors).enumerate() {
            let column = query.unique_rows.column(residue);
            match column.as_array() {
                _ if present >> residue & 1 == 0 => {}
                Some(column) => {
                    let table = vector::table(simd, column);
                    for (score, &codes) in scores.iter_mut().zip(&*codes) {
                        *score = simd.high_byte::<L>(simd.lookup(table, simd.codes(codes)));
                    }
                }
                None => gather_scores::<L>(column, &wide_row_ids, cast_slice_mut(scores)),
            }
        }
        let forbidden_cells = ForbiddenCells::new(forbidden, subject.len(), lanes, vectors);

        let (first, extend) =
            (splat_cost::<S, L>(simd, gaps.first_letter(), 1), splat_cost::<S, L>(simd, gaps.extend, 1));
        let (last_lane, last_vector) = ((query.len() - 1) / vectors, (query.len() - 1) % vectors);
        let to_last_vector = splat_cost::<S, L>(simd, gaps.extend, vectors - 1);
        let to_last_row = splat_cost::<S, L>(simd, gaps.extend, last_vector);
        let zero = S::Vector::zeroed();
        let mut across_lanes = [zero; 6];
        for (step, step_cost) in across_lanes.iter_mut().enumerate() {
            *step_cost = splat_cost::<S, L>(simd, gaps.extend, vectors << step);
        }
        // `sub_floor` of this vector clears every lane but the first.
        let but_first = simd.shift_up(simd.splat(L::narrow(L::HIGHEST)), L::BYTES);

        let mut best = zero;
        let mut carry = zero;
        let mut corner = relative(corner);
        for (column, (&residue, edge)) in subject.iter().zip(top.iter_mut()).enumerate() {
            let bottom = simd.max::<L>(hs[vectors - 1], simd.sub_floor::<L>(carry, to_last_vector));
            let from_corner = simd.sub_floor::<L>(simd.splat(corner), but_first);
            let mut diagonal = simd.max::<L>(simd.shift_up(bottom, L::BYTES), from_corner);
            let mut f = simd.sub_floor::<L>(simd.splat(relative(edge.gap - gaps.extend)), but_first);
            corner = relative(edge.h);

            let scores = &mut profile[usize::from(residue) * vectors..][..vectors];
            let forbidden_cells = if HAS_FORBIDDEN { forbidden_cells.in_column(column) } else { &[] };
            // No H is below 0, so the lowest score cannot wrap, and pairing the letters loses to every other move.
            for &(_, index) in forbidden_cells {
                cast_slice_mut::<_, L>(scores)[usize::from(index)] = L::narrow(L::LOWEST);
            }
            for (((h, e), kept), &score) in
                hs.iter_mut().zip(&mut *es).zip(&mut kept[column * kept_step..]).zip(&*scores)
            {
                let h_left = simd.max::<L>(*h, carry);
                carry = simd.sub::<L>(carry, extend);
                *e = simd.max::<L>(simd.sub::<L>(*e, extend), simd.sub_floor::<L>(h_left, first));
                let paired = simd.add::<L>(diagonal, score);
                let without_f = simd.max::<L>(paired, *e);
                *h = simd.max::<L>(without_f, f);
                f = simd.max::<L>(simd.sub::<L>(f, extend), simd.sub::<L>(without_f, first));
                diagonal = h_left;
                best = simd.max_on_other_port::<L>(best, paired);
                if OUTPUT != BEST {
                    *kept = if OUTPUT == ROWS { simd.max::<L>(*kept, h_left) } else { h_left };
                }
            }
            for &(row, index) in forbidden_cells {
                cast_slice_mut::<_, L>(scores)[usize::from(index)] = L::narrow(query.score(row.into(), residue));
            }

            if OUTPUT == CELLS {
                bests[column] = best;
            }
            if L::BYTES == 1 && column % 32 == 31 && highest::<_, L>(best) > L::HIGHEST - query.unique_rows.max_entry()
            {
                return L::HIGHEST + 1;
            }

            f = simd.max::<L>(f, zero);
            for (step, &step_cost) in across_lanes.iter().enumerate() {
                if 1 << step < lanes {
                    f = simd.max::<L>(f, simd.sub_floor::<L>(simd.shift_up(f, L::BYTES << step), step_cost));
                }
            }
            carry = simd.shift_up(f, L::BYTES);
            let last = simd.max::<L>(hs[last_vector], simd.sub_floor::<L>(carry, to_last_row));
            edge.h = base + lanes_of::<_, L>(&last)[last_lane].into();
            edge.gap = edge_gap_score(edge.h, base, lanes_of::<_, L>(&f)[lanes - 1].into(), gaps.extend, gaps.open);
        }

        for (h, kept) in hs.iter_mut().zip(&mut kept[subject.len() * kept_step..]) {
            *h = simd.max::<L>(*h, carry);
            *kept = if OUTPUT == ROWS { simd.max::<L>(*kept, *h) } else { *h };
            carry = simd.sub_floor::<L>(carry, extend);
        }
        let row_bests = if OUTPUT == ROWS { cast_slice::<_, L>(kept).to_vec() } else { Vec::new() };
        let (hs, es): (&[L], &[L]) = (cast_slice(hs), cast_slice(es));
        for_each_striped(left, lanes, vectors, |edge, _, index| {
            edge.h = base + hs[index].into();
            edge.gap = edge_gap_score(edge.h, base, es[index].into(), 0, gaps.open);
        });
        if let TileOutputMode::RowBests(rows) = output {
            for_each_striped(rows, lanes, vectors, |best, _, index| {
                *best = (*best).max(base + row_bests[index].into())
            });
        }
        base + highest::<_, L>(best)
    }
}

/// [`EdgeCell::gap`] from a lane of E or F that has already paid `paid` for the next letter. A lane at 0 may have been
/// clamped, and is ignored.
#[inline(always)]
fn edge_gap_score(h: i32, base: i32, lane: i32, paid: i32, open: i32) -> i32 {
    if lane > 0 { (base + lane + paid).max(h - open) } else { h - open }
}
