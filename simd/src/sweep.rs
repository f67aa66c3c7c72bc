//! The inter-sequence kernel, which does most of the work of ranking on the CPU. A sweep runs the screen's recurrence
//! or the exact one for some queries against as many subjects as a vector has lanes, one subject in each lane.
//!
//! Subjects are transposed as they are read, and scores come from byte shuffles. If the query profiles have few
//! distinct rows, as under a matrix or its correction for composition, each is looked up once for a block; otherwise
//! each cell has its own lookup. The screen orders its steps in another way where there are only 16 registers.
//!
//! ```text
//!              block 0   block 1   ...       A block is a few subject columns, held in registers
//!   query a    | | | |   | | | |             while it moves down the rows. Its scores against each
//!   query b    v v v v   v v v v             distinct row, if there are few, serve all the queries.
//!                     edges                  Between blocks, each row's edge waits in memory.
//! ```

mod gotoh;
mod recurrence;
mod scores;
mod screen;
mod tails;
mod transpose;

use std::cell::Cell;
use std::marker::PhantomData;

use gotoh::GotohRecurrence;
use recurrence::{Recurrence, SweepScoring};
use scores::{
    LookupScores, PairedLookupScores, ScoreProfileIndex, ScoreProfileReader, build_paired_score_profile,
    build_score_profile,
};
use screen::ScreenRecurrence;
pub use screen::can_screen;
use transpose::{TRANSPOSE_COLUMNS, transpose};

use crate::level::SimdLevel;
use crate::profile::{CODES, GapCosts, ProfileSlice};
use crate::vector::{self, Lane, Simd, SimdJob, VectorScratch, lanes_of};

/// The most rows in a band, which is the rows that a block moves down before the next block starts. Their edges take
/// 256 KiB, which stays in the second-level cache.
pub const BAND_ROWS: usize = 2048;
/// The blocks between two checks for cancellation, and for queries whose lanes have all overflowed.
const CHECK_EVERY: usize = 8;

/// How wide the screen's strips are. Wider ones are faster, and give higher bounds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum StripWidth {
    Narrow,
    Medium,
    Wide,
}

impl StripWidth {
    pub const ALL: [Self; 3] = [Self::Narrow, Self::Medium, Self::Wide];
}

/// The recurrence that a sweep runs, and the bits in its lanes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum SweepKernel {
    /// The screen, which gives upper bounds.
    Screen(StripWidth),
    Exact8,
    Exact16,
    Exact32,
}

impl SweepKernel {
    /// The most subjects in one sweep.
    pub fn lanes(self, level: SimdLevel) -> usize {
        match self {
            Self::Screen(_) | Self::Exact8 => level.vector_bytes(),
            Self::Exact16 => level.vector_bytes() / 2,
            Self::Exact32 => level.vector_bytes() / 4,
        }
    }

    /// The rows that the kernel computes for a query, with padding.
    pub fn padded_rows(self, rows: usize) -> usize {
        if matches!(self, Self::Screen(_)) { rows.next_multiple_of(screen::SAMPLE_ROWS) } else { rows }
    }
}

/// A query in a sweep.
#[derive(Clone, Copy)]
pub struct SweepQuery<'a> {
    pub rows: ProfileSlice<'a>,
    /// The screen may leave out the subjects' ends as far as they could add at most this score. Every kernel adds it to
    /// its results.
    pub slack: u32,
    /// The lowest score to report, with the slack added.
    pub min_score: u32,
}

/// Memory that a thread reuses from one sweep to the next.
#[derive(Default)]
pub struct SweepScratch {
    pub edges: VectorScratch,
    columns: VectorScratch,
    score_profile: VectorScratch,
    states: VectorScratch,
}

/// The input of one sweep.
pub struct InterSequenceSweep<'a> {
    pub kernel: SweepKernel,
    pub gaps: GapCosts,
    /// At most [`SweepKernel::lanes`] subjects.
    pub subjects: &'a [&'a [u8]],
    /// For the screen only: whether the subjects are bundles, which have two codes for each column. The code with the
    /// higher score counts.
    pub holds_bundles: bool,
    /// One query, or several with at most [`BAND_ROWS`] padded rows in all.
    pub queries: &'a [SweepQuery<'a>],
    pub is_cancelled: &'a dyn Fn() -> bool,
    pub scratch: &'a mut SweepScratch,
}

/// A subject that has reached a query's `min_score`, or overflowed. `query` and `subject` index the sweep's lists.
pub struct SweepScore {
    pub query: usize,
    pub subject: usize,
    /// The score or bound with the query's slack added, or `None` for an overflow.
    pub score: Option<u32>,
}

/// `None` if the sweep was cancelled.
type SweepResult = Option<Vec<SweepScore>>;

// The values of `SOURCE`, which says where a kernel's scores come from. `scores.rs` describes them.
const SCORE_PROFILE: u8 = 0;
const LOOKUPS: u8 = 1;
const PAIRED_LOOKUPS: u8 = 2;

/// A sweep with the exact recurrence. The index is empty unless `SOURCE` is the score profile.
struct ExactJob<'a, L, const SOURCE: u8>(InterSequenceSweep<'a>, ScoreProfileIndex<'a>, PhantomData<L>);

impl<L: Lane, const SOURCE: u8> SimdJob for ExactJob<'_, L, SOURCE> {
    type Output = SweepResult;

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) -> SweepResult {
        if const { S::REGISTERS >= 32 } {
            self.0.run::<S, GotohRecurrence<S, L>, 8, SOURCE>(simd, &self.1)
        } else {
            self.0.run::<S, GotohRecurrence<S, L>, 4, SOURCE>(simd, &self.1)
        }
    }
}

/// A sweep with the screen's recurrence. A block has 12 columns where 32 registers can hold it, and else `COLUMNS`.
struct ScreenJob<'a, const STRIP: usize, const COLUMNS: usize, const SOURCE: u8>(
    InterSequenceSweep<'a>,
    ScoreProfileIndex<'a>,
);

impl<const STRIP: usize, const COLUMNS: usize, const SOURCE: u8> SimdJob for ScreenJob<'_, STRIP, COLUMNS, SOURCE> {
    type Output = SweepResult;

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) -> SweepResult {
        // With lookups, each column's letters take a register too.
        if const { S::REGISTERS >= 32 && SOURCE == SCORE_PROFILE } {
            self.0.run::<S, ScreenRecurrence<S, STRIP>, 12, SOURCE>(simd, &self.1)
        } else {
            self.0.run::<S, ScreenRecurrence<S, STRIP>, COLUMNS, SOURCE>(simd, &self.1)
        }
    }
}

/// The screen with a score profile, in blocks that take all 32 registers.
#[cfg(target_arch = "x86_64")]
struct WideScreenJob<'a, const STRIP: usize, const COLUMNS: usize>(InterSequenceSweep<'a>, ScoreProfileIndex<'a>);

#[cfg(target_arch = "x86_64")]
impl<const STRIP: usize, const COLUMNS: usize> SimdJob for WideScreenJob<'_, STRIP, COLUMNS> {
    type Output = SweepResult;

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) -> SweepResult {
        self.0.run::<S, ScreenRecurrence<S, STRIP>, COLUMNS, SCORE_PROFILE>(simd, &self.1)
    }
}

impl<'a> InterSequenceSweep<'a> {
    /// Runs the sweep. Returns the subjects that pass for each query, or `None` if it was cancelled.
    #[inline(never)]
    pub fn fill(self, level: SimdLevel) -> SweepResult {
        let no_index = ScoreProfileIndex::default();
        match (self.kernel, ScoreProfileIndex::build(self.queries.iter().map(|query| query.rows))) {
            #[cfg(target_arch = "x86_64")]
            (SweepKernel::Screen(strip_width), Some(rows)) if let Some(simd) = level.with_wide_blocks() => {
                match strip_width {
                    StripWidth::Narrow => simd.run(WideScreenJob::<4, 16>(self, rows)),
                    // Strips of 12 would lengthen the wait for the row above so much that they save nothing.
                    StripWidth::Medium | StripWidth::Wide => simd.run(WideScreenJob::<6, 18>(self, rows)),
                }
            }
            (SweepKernel::Screen(StripWidth::Narrow), Some(rows)) => {
                level.run(ScreenJob::<4, 8, SCORE_PROFILE>(self, rows))
            }
            (SweepKernel::Screen(StripWidth::Medium), Some(rows)) => {
                level.run(ScreenJob::<6, 12, SCORE_PROFILE>(self, rows))
            }
            (SweepKernel::Screen(StripWidth::Wide), Some(rows)) => {
                level.run(ScreenJob::<12, 12, SCORE_PROFILE>(self, rows))
            }
            // Next to the cost of a lookup for each cell, wider strips would save too little.
            (SweepKernel::Screen(_), None) if self.holds_bundles => {
                level.run(ScreenJob::<4, 4, PAIRED_LOOKUPS>(self, no_index))
            }
            (SweepKernel::Screen(_), None) => level.run(ScreenJob::<4, 8, LOOKUPS>(self, no_index)),
            (_, Some(rows)) => self.fill_exact::<SCORE_PROFILE>(level, rows),
            (_, None) => self.fill_exact::<LOOKUPS>(level, no_index),
        }
    }

    fn fill_exact<const SOURCE: u8>(self, level: SimdLevel, row_index: ScoreProfileIndex<'a>) -> SweepResult {
        match self.kernel {
            SweepKernel::Exact8 => level.run(ExactJob::<i8, SOURCE>(self, row_index, PhantomData)),
            SweepKernel::Exact16 => level.run(ExactJob::<i16, SOURCE>(self, row_index, PhantomData)),
            _ => level.run(ExactJob::<i32, SOURCE>(self, row_index, PhantomData)),
        }
    }

    /// The range of all the queries' scores, and the most that each subject letter can score in any of them.
    #[inline(never)]
    fn scoring(&self) -> (SweepScoring, [i8; CODES]) {
        let mut scoring = SweepScoring { gaps: self.gaps, max_entry: 0, min_entry: -1 };
        let mut best = [0; CODES];
        let sharing_rows = self.queries.chunk_by(|a, b| std::ptr::eq(a.rows.unique_rows, b.rows.unique_rows));
        for unique_rows in sharing_rows.map(|queries| queries[0].rows.unique_rows) {
            (scoring.max_entry, scoring.min_entry) =
                (scoring.max_entry.max(unique_rows.max_entry()), scoring.min_entry.min(unique_rows.min_entry()));
            best.iter_mut().zip(unique_rows.best_in_columns()).for_each(|(best, &score)| *best = score.max(*best));
        }
        (scoring, best)
    }

    #[inline(always)]
    fn run<S: Simd, R: Recurrence<S, COLUMNS>, const COLUMNS: usize, const SOURCE: u8>(
        self,
        simd: S,
        row_index: &ScoreProfileIndex,
    ) -> SweepResult {
        let (scoring, best_in_columns) = self.scoring();
        let Self { kernel, subjects, holds_bundles, queries, is_cancelled, scratch, .. } = self;
        let holds_bundles = R::STRIP > 1 && holds_bundles;
        let recurrence = R::new(simd, scoring);
        let zero = recurrence.zero();
        let width = 1 + usize::from(holds_bundles);
        let length = subjects.iter().map(|subject| subject.len()).max().unwrap_or(0) / width;
        let blocks = (length + R::EXTRA_COLUMNS).div_ceil(COLUMNS);
        let columns = scratch.columns.reserve_slice((blocks * COLUMNS * width).next_multiple_of(TRANSPOSE_COLUMNS));
        transpose::<S, R::Lane>(simd, subjects, columns);
        let columns = columns[..blocks * COLUMNS * width].chunks_exact(COLUMNS * width);

        let longest = queries.iter().map(|query| kernel.padded_rows(query.rows.len())).max().unwrap_or(0);
        let states =
            scratch.states.reserve_slice::<[[S::Vector; COLUMNS]; 2]>(if longest > BAND_ROWS { blocks } else { 0 });
        let mut query_states: Vec<_> =
            queries.iter().map(|_| SweepQueryState { rows: 0, blocks, best: zero }).collect();

        let trims = |query: &SweepQuery| R::STRIP > 1 && query.slack > 0;
        if let Some(limit) = queries.iter().filter(|query| trims(query)).map(|query| query.min_score).max() {
            let tails = tails::max_tail_scores(simd, &best_in_columns, columns.clone(), holds_bundles, limit);
            for (query, query_state) in queries.iter().zip(&mut query_states).filter(|(query, _)| trims(query)) {
                let skipped = tails.partition_point(|&tail| tail <= query.slack);
                query_state.blocks = match tails.get(blocks - 1) {
                    Some(&whole) if whole < query.min_score => 0,
                    _ => blocks - skipped,
                };
            }
        }

        let padding = [scoring.min_entry as i8; CODES];
        let score_profile = scratch.score_profile.reserve_slice::<[S::Vector; COLUMNS]>(1 + row_index.rows.len());
        score_profile[0] = [simd.splat(R::Lane::narrow(scoring.min_entry)); COLUMNS];
        let score_profile =
            Cell::from_mut(score_profile.as_flattened_mut()).as_slice_of_cells().as_chunks::<COLUMNS>().0;
        let mut entries = Vec::with_capacity(row_index.rows.len());
        for (scores, row) in row_index.rows.iter().zip(&score_profile[1..]) {
            entries.push((vector::table(simd, scores), row));
        }

        let capacity = if SOURCE == SCORE_PROFILE { (longest * queries.len()).min(BAND_ROWS) } else { 0 };
        for band in (0..longest).step_by(BAND_ROWS) {
            let mut rows = Vec::new();
            let mut profile_rows = Vec::with_capacity(capacity);
            let mut height = 0;
            for (index, (SweepQuery { rows: query, .. }, query_state)) in
                queries.iter().zip(&mut query_states).enumerate()
            {
                query_state.rows = kernel.padded_rows(query.len()).saturating_sub(band).min(BAND_ROWS);
                height += query_state.rows;
                let row_ids =
                    query.row_ids[band.min(query.len())..].iter().take(BAND_ROWS).map(|&row_id| usize::from(row_id));
                if SOURCE != SCORE_PROFILE {
                    rows.extend(row_ids.map(|row_id| &query.unique_rows.rows()[row_id]));
                    rows.resize(height, &padding);
                } else {
                    profile_rows.extend(row_ids.map(|row_id| {
                        &score_profile[usize::from(row_index.indices[row_index.query_starts[index] + row_id])]
                    }));
                    profile_rows.resize(height, &score_profile[0]);
                }
            }
            let edges = scratch.edges.reserve_slice(height);
            edges.fill([zero; 2]);

            for (block, columns) in columns.clone().enumerate() {
                if query_states.iter().all(|query_state| query_state.blocks <= block) {
                    break;
                }
                match SOURCE {
                    SCORE_PROFILE if holds_bundles => build_paired_score_profile(simd, &entries, columns),
                    SCORE_PROFILE => build_score_profile::<S, R::Lane, COLUMNS>(simd, &entries, columns),
                    _ => {}
                }
                let mut start = 0;
                for query_state in &mut query_states {
                    let span = start..start + query_state.rows;
                    start = span.end;
                    if block < query_state.blocks {
                        // Copying vector by vector keeps the state in registers, where a whole copy calls memcpy.
                        let mut state = [[zero; COLUMNS]; 2];
                        if band > 0 {
                            copy_state(&states[block], &mut state, R::STRIP);
                        }
                        let edges = &mut edges[span.clone()];
                        let best = query_state.best;
                        let state = &mut state;
                        query_state.best = if const { SOURCE == SCORE_PROFILE } {
                            recurrence.fill(
                                simd,
                                ScoreProfileReader::default(),
                                &profile_rows[span],
                                edges,
                                state,
                                best,
                            )
                        } else if const { SOURCE == LOOKUPS } {
                            let codes = &scores::codes(simd, columns, 1);
                            recurrence.fill(simd, LookupScores(codes), &rows[span], edges, state, best)
                        } else {
                            let codes = &[scores::codes(simd, columns, 2), scores::codes(simd, &columns[1..], 2)];
                            recurrence.fill(simd, PairedLookupScores(codes), &rows[span], edges, state, best)
                        };
                        if let Some(saved) = states.get_mut(block) {
                            copy_state(state, saved, R::STRIP);
                        }
                    }
                }
                if block % CHECK_EVERY == 0 {
                    if is_cancelled() {
                        return None;
                    }
                    for query_state in &mut query_states {
                        let lanes = &lanes_of::<_, R::Lane>(&query_state.best)[..subjects.len()];
                        if lanes.iter().all(|&best| recurrence.score(best.into()).is_none()) {
                            query_state.blocks = 0;
                        }
                    }
                }
            }
        }
        let mut passed = Vec::new();
        for (query, (query_state, SweepQuery { slack, min_score, .. })) in query_states.iter().zip(queries).enumerate()
        {
            let score = |best: R::Lane| recurrence.score(best.into()).map(|score| score.saturating_add(*slack));
            let lanes = lanes_of::<_, R::Lane>(&query_state.best);
            let passes = |best| score(best).is_none_or(|score| score >= *min_score);
            if passes(lanes.iter().copied().fold(lanes[0], Ord::max)) {
                let passing = lanes[..subjects.len()].iter().enumerate().filter(|&(_, &best)| passes(best));
                passed.extend(passing.map(|(subject, &best)| SweepScore { query, subject, score: score(best) }));
            }
        }
        Some(passed)
    }
}

/// Copies a block's state without its unused gap states, which would otherwise occupy registers throughout the band.
#[inline(always)]
fn copy_state<V: Copy, const COLUMNS: usize>(from: &[[V; COLUMNS]; 2], to: &mut [[V; COLUMNS]; 2], strip: usize) {
    for column in 0..COLUMNS {
        to[0][column] = from[0][column];
        to[1][column / strip] = from[1][column / strip];
    }
}

/// One query's progress through the sweep.
struct SweepQueryState<V> {
    /// The query's rows in the current band.
    rows: usize,
    /// How many blocks must be computed for the query.
    blocks: usize,
    best: V,
}
