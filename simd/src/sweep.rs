//! Runs a recurrence over the matrices of some queries and a vector's worth of subjects.
//!
//! ```text
//!              block 0   block 1   ...       A block is a few subject columns, held in registers
//!   query a    | | | |   | | | |             while it moves down the rows. Its scores against each
//!   query b    v v v v   v v v v             kind of row, if there are few, serve all the queries.
//!                     edges                  Between blocks, each row's edge waits in memory.
//! ```

mod gotoh;
mod recurrence;
mod scores;
mod strips;
mod tails;
mod transpose;

use std::cell::Cell;
use std::marker::PhantomData;

use gotoh::Gotoh;
use recurrence::{Costs, Recurrence};
use scores::{Distinct, Lookups, PairedLookups, Profile, build_paired_profile, build_profile};
use strips::Strips;
pub use strips::suits as screen_suits;
use transpose::{STEP, transpose};

use crate::level::Level;
use crate::table::{CODES, Gaps, Rows};
use crate::vector::{self, Buffer, Job, Lane, Simd, lanes_of};

/// The most rows in one trip down a block. Their edges take 256 KiB, which stays in the second-level cache.
pub const BAND: usize = 2048;
/// How many blocks pass between looks at whether going on is of any use.
const CHECK_EVERY: usize = 8;

/// How wide the screen's strips are. Wider ones are faster, and give higher bounds.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Grain {
    Fine,
    Medium,
    Coarse,
}

impl Grain {
    pub const ALL: [Self; 3] = [Self::Fine, Self::Medium, Self::Coarse];
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Kernel {
    /// The screen, which gives upper bounds.
    Strips(Grain),
    Exact8,
    Exact16,
    Exact32,
}

impl Kernel {
    pub fn lanes(self, level: Level) -> usize {
        match self {
            Self::Strips(_) | Self::Exact8 => level.bytes(),
            Self::Exact16 => level.bytes() / 2,
            Self::Exact32 => level.bytes() / 4,
        }
    }

    /// The rows that it computes for a query, with padding.
    pub fn height(self, rows: usize) -> usize {
        if matches!(self, Self::Strips(_)) { rows.next_multiple_of(strips::STRIDE) } else { rows }
    }
}

/// A query in a sweep.
#[derive(Clone, Copy)]
pub struct Order<'a> {
    pub rows: Rows<'a>,
    /// The screen may leave out the subjects' ends as far as they could add at most this.
    pub spare: u32,
    /// The lowest score wanted, with the spare added.
    pub floor: u32,
}

#[derive(Default)]
pub struct Scratch {
    pub edges: Buffer,
    columns: Buffer,
    profile: Buffer,
    states: Buffer,
}

pub struct Sweep<'a> {
    pub kernel: Kernel,
    pub gaps: Gaps,
    pub subjects: &'a [&'a [u8]],
    /// For the screen only: whether the subjects have two codes for each column, of which the better counts.
    pub is_paired: bool,
    /// One order, or several with a height of at most [`BAND`] in all.
    pub orders: &'a [Order<'a>],
    pub is_cancelled: &'a dyn Fn() -> bool,
    pub scratch: &'a mut Scratch,
}

/// A subject that has reached an order's floor.
pub struct Reached {
    pub order: usize,
    pub subject: usize,
    /// With the order's spare added, or `None` for an overflow.
    pub score: Option<u32>,
}

/// A cancelled sweep has none.
type Scores = Option<Vec<Reached>>;

/// Where a kernel's scores come from.
const PROFILE: u8 = 0;
const LOOKUPS: u8 = 1;
const PAIRED_LOOKUPS: u8 = 2;

/// A sweep with the rows of its profile, if it has one.
struct Exact<'a, L, const SOURCE: u8>(Sweep<'a>, Distinct<'a>, PhantomData<L>);

impl<L: Lane, const SOURCE: u8> Job for Exact<'_, L, SOURCE> {
    type Output = Scores;

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) -> Scores {
        if const { S::REGISTERS >= 32 } {
            self.0.run::<S, Gotoh<S, L>, 8, SOURCE>(simd, &self.1)
        } else {
            self.0.run::<S, Gotoh<S, L>, 4, SOURCE>(simd, &self.1)
        }
    }
}

/// A block has 12 columns where 32 registers can hold it, and else `COLUMNS`.
struct Screen<'a, const STRIP: usize, const COLUMNS: usize, const SOURCE: u8>(Sweep<'a>, Distinct<'a>);

impl<const STRIP: usize, const COLUMNS: usize, const SOURCE: u8> Job for Screen<'_, STRIP, COLUMNS, SOURCE> {
    type Output = Scores;

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) -> Scores {
        // With lookups, each column's letters take a register too.
        if const { S::REGISTERS >= 32 && SOURCE == PROFILE } {
            self.0.run::<S, Strips<S, STRIP>, 12, SOURCE>(simd, &self.1)
        } else {
            self.0.run::<S, Strips<S, STRIP>, COLUMNS, SOURCE>(simd, &self.1)
        }
    }
}

/// The screen with a profile, in blocks that take all of 32 registers.
#[cfg(target_arch = "x86_64")]
struct WideScreen<'a, const STRIP: usize, const COLUMNS: usize>(Sweep<'a>, Distinct<'a>);

#[cfg(target_arch = "x86_64")]
impl<const STRIP: usize, const COLUMNS: usize> Job for WideScreen<'_, STRIP, COLUMNS> {
    type Output = Scores;

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) -> Scores {
        self.0.run::<S, Strips<S, STRIP>, COLUMNS, PROFILE>(simd, &self.1)
    }
}

impl<'a> Sweep<'a> {
    #[inline(never)]
    pub fn fill(self, level: Level) -> Scores {
        let none = Distinct::default();
        match (self.kernel, Distinct::of(self.orders.iter().map(|order| order.rows))) {
            #[cfg(target_arch = "x86_64")]
            (Kernel::Strips(grain), Some(rows)) if let Some(simd) = level.with_wide_blocks() => match grain {
                Grain::Fine => simd.run(WideScreen::<4, 16>(self, rows)),
                // A strip of 12 makes the wait so much longer that it saves nothing.
                Grain::Medium | Grain::Coarse => simd.run(WideScreen::<6, 18>(self, rows)),
            },
            (Kernel::Strips(Grain::Fine), Some(rows)) => level.run(Screen::<4, 8, PROFILE>(self, rows)),
            (Kernel::Strips(Grain::Medium), Some(rows)) => level.run(Screen::<6, 12, PROFILE>(self, rows)),
            (Kernel::Strips(Grain::Coarse), Some(rows)) => level.run(Screen::<12, 12, PROFILE>(self, rows)),
            // Beside the lookups, wider strips would save too little.
            (Kernel::Strips(_), None) if self.is_paired => level.run(Screen::<4, 4, PAIRED_LOOKUPS>(self, none)),
            (Kernel::Strips(_), None) => level.run(Screen::<4, 8, LOOKUPS>(self, none)),
            (_, Some(rows)) => self.fill_exactly::<PROFILE>(level, rows),
            (_, None) => self.fill_exactly::<LOOKUPS>(level, none),
        }
    }

    fn fill_exactly<const SOURCE: u8>(self, level: Level, distinct: Distinct<'a>) -> Scores {
        match self.kernel {
            Kernel::Exact8 => level.run(Exact::<i8, SOURCE>(self, distinct, PhantomData)),
            Kernel::Exact16 => level.run(Exact::<i16, SOURCE>(self, distinct, PhantomData)),
            _ => level.run(Exact::<i32, SOURCE>(self, distinct, PhantomData)),
        }
    }

    /// Also gives the most that each subject letter can score.
    #[inline(never)]
    fn costs(&self) -> (Costs, [i8; CODES]) {
        let (mut costs, mut best) = (Costs { gaps: self.gaps, highest: 0, lowest: -1 }, [0; CODES]);
        let alike = self.orders.chunk_by(|a, b| std::ptr::eq(a.rows.palette, b.rows.palette));
        for palette in alike.map(|orders| orders[0].rows.palette) {
            (costs.highest, costs.lowest) = (costs.highest.max(palette.highest()), costs.lowest.min(palette.lowest()));
            best.iter_mut().zip(palette.best_in_columns()).for_each(|(best, &score)| *best = score.max(*best));
        }
        (costs, best)
    }

    #[inline(always)]
    fn run<S: Simd, R: Recurrence<S, COLUMNS>, const COLUMNS: usize, const SOURCE: u8>(
        self,
        simd: S,
        distinct: &Distinct,
    ) -> Scores {
        let (costs, best_in_columns) = self.costs();
        let Self { kernel, subjects, is_paired, orders, is_cancelled, scratch, .. } = self;
        let is_paired = R::STRIP > 1 && is_paired;
        let recurrence = R::new(simd, costs);
        let zero = recurrence.zero();
        let width = 1 + usize::from(is_paired);
        let length = subjects.iter().map(|subject| subject.len()).max().unwrap_or(0) / width;
        let blocks = (length + R::EXTRA_COLUMNS).div_ceil(COLUMNS);
        let columns = scratch.columns.take((blocks * COLUMNS * width).next_multiple_of(STEP));
        transpose::<S, R::Lane>(simd, subjects, columns);
        let columns = columns[..blocks * COLUMNS * width].chunks_exact(COLUMNS * width);

        let longest = orders.iter().map(|order| kernel.height(order.rows.len())).max().unwrap_or(0);
        let states = scratch.states.take::<[[S::Vector; COLUMNS]; 2]>(if longest > BAND { blocks } else { 0 });
        let mut courses: Vec<_> = orders.iter().map(|_| Course { rows: 0, blocks, best: zero }).collect();

        let trims = |order: &Order| R::STRIP > 1 && order.spare > 0;
        if let Some(enough) = orders.iter().filter(|order| trims(order)).map(|order| order.floor).max() {
            let tails = tails::potentials(simd, &best_in_columns, columns.clone(), is_paired, enough);
            for (order, course) in orders.iter().zip(&mut courses).filter(|(order, _)| trims(order)) {
                let spared = tails.partition_point(|&tail| tail <= order.spare);
                course.blocks = match tails.get(blocks - 1) {
                    Some(&whole) if whole < order.floor => 0,
                    _ => blocks - spared,
                };
            }
        }

        let padding = [costs.lowest as i8; CODES];
        let profile = scratch.profile.take::<[S::Vector; COLUMNS]>(1 + distinct.rows.len());
        profile[0] = [simd.splat(R::Lane::narrow(costs.lowest)); COLUMNS];
        let profile = Cell::from_mut(profile.as_flattened_mut()).as_slice_of_cells().as_chunks::<COLUMNS>().0;
        let mut tables = Vec::with_capacity(distinct.rows.len());
        for (scores, row) in distinct.rows.iter().zip(&profile[1..]) {
            tables.push((vector::table(simd, scores), row));
        }

        let room = if SOURCE == PROFILE { (longest * orders.len()).min(BAND) } else { 0 };
        for band in (0..longest).step_by(BAND) {
            let (mut rows, mut profile_rows, mut height) = (Vec::new(), Vec::with_capacity(room), 0);
            for (index, (Order { rows: table, .. }, course)) in orders.iter().zip(&mut courses).enumerate() {
                course.rows = kernel.height(table.len()).saturating_sub(band).min(BAND);
                height += course.rows;
                let kinds = table.kinds[band.min(table.len())..].iter().take(BAND).map(|&kind| usize::from(kind));
                if SOURCE != PROFILE {
                    rows.extend(kinds.map(|kind| &table.palette.rows()[kind]));
                    rows.resize(height, &padding);
                } else {
                    profile_rows.extend(
                        kinds.map(|kind| &profile[usize::from(distinct.places[distinct.firsts[index] + kind])]),
                    );
                    profile_rows.resize(height, &profile[0]);
                }
            }
            let edges = scratch.edges.take(height);
            edges.fill([zero; 2]);

            for (block, columns) in columns.clone().enumerate() {
                if courses.iter().all(|course| course.blocks <= block) {
                    break;
                }
                match SOURCE {
                    PROFILE if is_paired => build_paired_profile(simd, &tables, columns),
                    PROFILE => build_profile::<S, R::Lane, COLUMNS>(simd, &tables, columns),
                    _ => {}
                }
                let mut start = 0;
                for course in &mut courses {
                    let span = start..start + course.rows;
                    start = span.end;
                    if block < course.blocks {
                        // Copying vector by vector keeps the state in registers, where a whole copy calls memcpy.
                        let mut state = [[zero; COLUMNS]; 2];
                        if band > 0 {
                            copy(&states[block], &mut state, R::STRIP);
                        }
                        let edges = &mut edges[span.clone()];
                        let (best, state) = (course.best, &mut state);
                        course.best = if const { SOURCE == PROFILE } {
                            recurrence.fill(simd, Profile::default(), &profile_rows[span], edges, state, best)
                        } else if const { SOURCE == LOOKUPS } {
                            let codes = &scores::codes(simd, columns, 1);
                            recurrence.fill(simd, Lookups(codes), &rows[span], edges, state, best)
                        } else {
                            let codes = &[scores::codes(simd, columns, 2), scores::codes(simd, &columns[1..], 2)];
                            recurrence.fill(simd, PairedLookups(codes), &rows[span], edges, state, best)
                        };
                        if let Some(saved) = states.get_mut(block) {
                            copy(state, saved, R::STRIP);
                        }
                    }
                }
                if block % CHECK_EVERY == 0 {
                    if is_cancelled() {
                        return None;
                    }
                    for course in &mut courses {
                        let lanes = &lanes_of::<_, R::Lane>(&course.best)[..subjects.len()];
                        if lanes.iter().all(|&best| recurrence.score(best.into()).is_none()) {
                            course.blocks = 0;
                        }
                    }
                }
            }
        }
        let mut reached = Vec::new();
        for (order, (course, Order { spare, floor, .. })) in courses.iter().zip(orders).enumerate() {
            let score = |best: R::Lane| recurrence.score(best.into()).map(|score| score.saturating_add(*spare));
            let (lanes, reaches) =
                (lanes_of::<_, R::Lane>(&course.best), |best| score(best).is_none_or(|score| score >= *floor));
            if reaches(lanes.iter().copied().fold(lanes[0], Ord::max)) {
                let own = lanes[..subjects.len()].iter().enumerate().filter(|&(_, &best)| reaches(best));
                reached.extend(own.map(|(subject, &best)| Reached { order, subject, score: score(best) }));
            }
        }
        Some(reached)
    }
}

/// Leaves out the gap states that are not in use, which would otherwise hold registers all the way down.
#[inline(always)]
fn copy<V: Copy, const COLUMNS: usize>(from: &[[V; COLUMNS]; 2], to: &mut [[V; COLUMNS]; 2], strip: usize) {
    for column in 0..COLUMNS {
        to[0][column] = from[0][column];
        to[1][column / strip] = from[1][column / strip];
    }
}

/// One order's way through the sweep.
struct Course<V> {
    /// Its rows in the current band.
    rows: usize,
    /// The blocks that it needs.
    blocks: usize,
    best: V,
}
