//! Runs a recurrence over the matrices of some queries and a vector's worth of subjects.
//!
//! ```text
//!              block 0   block 1   ...       A block is a few subject columns, held in registers
//!   query a    | | | |   | | | |             while it moves down the rows. Its scores against each
//!   query b    v v v v   v v v v             letter, the profile, serve all the queries. Between
//!                     edges                  blocks, each row's edge waits in memory.
//! ```

use std::cell::Cell;

use super::gotoh::Gotoh;
use super::plan::{Kernel, Order};
use super::strips::Strips;
use super::tails;
use super::transpose::{STEP, transpose};
use crate::engine::Work;
use crate::error::Result;
use crate::scoring::Scheme;
use crate::sequence::{CODES, PAD};
use crate::simd::{self, Buffer, Job, Lane, Level, Simd, lanes_of};

/// The most rows in one trip down a block. Their edges take 256 KiB, which stays in the second-level cache.
pub const BAND: usize = 2048;
/// How many blocks pass between looks at whether going on is of any use.
const CHECK_EVERY: usize = 8;

/// A row's scores against the columns of a block.
pub type Row<'a, S, const COLUMNS: usize> = &'a [Cell<<S as Simd>::Vector>; COLUMNS];

pub trait Recurrence<S: Simd, const COLUMNS: usize> {
    type Lane: Lane;
    /// The columns that it needs past a subject's last.
    const EXTRA_COLUMNS: usize = 0;
    /// The columns that share a gap state.
    const STRIP: usize = 1;

    fn new(simd: S, scheme: &Scheme) -> Self;
    /// The score 0, which every border and state starts from.
    fn zero(&self) -> S::Vector;
    /// Moves a block down the rows, and raises `best`.
    fn fill(
        &self,
        simd: S,
        rows: &[Row<S, COLUMNS>],
        edges: &mut [[S::Vector; 2]],
        state: &mut [[S::Vector; COLUMNS]; 2],
        best: S::Vector,
    ) -> S::Vector;
    /// What a lane of `best` stands for, unless it has overflowed.
    fn score(&self, best: i32) -> Option<u32>;
}

#[derive(Default)]
pub struct Scratch {
    pub edges: Buffer,
    columns: Buffer,
    profile: Buffer,
    states: Buffer,
}

pub struct Sweep<'a> {
    pub work: Work<'a>,
    pub subjects: &'a [&'a [u8]],
    /// One order, or several with at most [`BAND`] rows in all.
    pub orders: &'a [&'a Order<'a>],
    pub scratch: &'a mut Scratch,
}

/// By order, then by subject; `None` for an overflow.
type Scores = Result<Vec<Option<u32>>>;

struct Exact<'a, L>(Sweep<'a>, std::marker::PhantomData<L>);

impl<L: Lane> Job for Exact<'_, L> {
    type Output = Scores;

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) -> Scores {
        if S::REGISTERS >= 32 { self.0.run::<S, Gotoh<S, L>, 8>(simd) } else { self.0.run::<S, Gotoh<S, L>, 4>(simd) }
    }
}

struct Screen<'a>(Sweep<'a>);

impl Job for Screen<'_> {
    type Output = Scores;

    #[inline(always)]
    fn run<S: Simd>(self, simd: S) -> Scores {
        if S::REGISTERS >= 32 { self.0.run::<S, Strips<S>, 12>(simd) } else { self.0.run::<S, Strips<S>, 8>(simd) }
    }
}

impl Sweep<'_> {
    pub fn with(self, kernel: Kernel, level: Level) -> Scores {
        match kernel {
            Kernel::Strips => level.run(Screen(self)),
            Kernel::Exact8 => level.run(Exact::<i8>(self, Default::default())),
            Kernel::Exact16 => level.run(Exact::<i16>(self, Default::default())),
            Kernel::Exact32 | Kernel::Pair => level.run(Exact::<i32>(self, Default::default())),
        }
    }

    #[inline(always)]
    fn run<S: Simd, R: Recurrence<S, COLUMNS>, const COLUMNS: usize>(self, simd: S) -> Scores {
        let Self { work, subjects, orders, scratch } = self;
        let recurrence = R::new(simd, work.scheme);
        let zero = recurrence.zero();
        let length = subjects.iter().map(|subject| subject.len()).max().unwrap_or(0);
        let blocks = (length + R::EXTRA_COLUMNS).div_ceil(COLUMNS);
        let columns = scratch.columns.take((blocks * COLUMNS).next_multiple_of(STEP));
        transpose::<S, R::Lane>(simd, subjects, columns);
        let columns = &columns.as_chunks::<COLUMNS>().0[..blocks];

        let profile = scratch.profile.take::<[S::Vector; COLUMNS]>(CODES);
        profile[usize::from(PAD)] = [simd.splat(R::Lane::narrow(work.scheme.matrix.lowest())); COLUMNS];
        let profile = Cell::from_mut(profile.as_flattened_mut()).as_slice_of_cells().as_chunks::<COLUMNS>().0;
        let longest = orders.iter().map(|order| order.rows.len()).max().unwrap_or(0);
        let states = scratch.states.take::<[[S::Vector; COLUMNS]; 2]>(if longest > BAND { blocks } else { 0 });
        let mut courses: Vec<_> = orders.iter().map(|_| Course { rows: 0, blocks, best: zero }).collect();

        let trims = |order: &Order| order.kernel == Kernel::Strips && order.task.spare() > 0;
        if let Some(enough) = orders.iter().filter(|order| trims(order)).map(|order| order.task.floor).max() {
            let tails = tails::potentials(simd, &work.scheme.matrix, columns, enough);
            for (order, course) in orders.iter().zip(&mut courses).filter(|(order, _)| trims(order)) {
                let spared = tails.partition_point(|&tail| tail <= order.task.spare());
                course.blocks = match tails.get(blocks - 1) {
                    Some(&whole) if whole < order.task.floor => 0,
                    _ => blocks - spared,
                };
            }
        }

        for band in (0..longest).step_by(BAND) {
            let (mut rows, mut letters) = (Vec::with_capacity(BAND), 0_u32);
            for (order, course) in orders.iter().zip(&mut courses) {
                let residues = &order.rows[band..order.rows.len().min(band + BAND)];
                course.rows = residues.len();
                rows.extend(residues.iter().map(|&residue| &profile[usize::from(residue) % CODES]));
                letters = residues.iter().fold(letters, |set, &residue| set | 1 << residue);
            }
            let mut tables = Vec::with_capacity(CODES);
            for letter in (0..PAD).filter(|letter| letters >> letter & 1 == 1) {
                tables.push((simd::table(simd, work.scheme.matrix.row(letter)), &profile[usize::from(letter)]));
            }
            let edges = scratch.edges.take(rows.len());
            edges.fill([zero; 2]);

            for (block, columns) in columns.iter().enumerate() {
                if courses.iter().all(|course| course.blocks <= block) {
                    break;
                }
                build_profile::<S, R::Lane, COLUMNS>(simd, &tables, columns);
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
                        course.best =
                            recurrence.fill(simd, &rows[span.clone()], &mut edges[span], &mut state, course.best);
                        if let Some(saved) = states.get_mut(block) {
                            copy(&state, saved, R::STRIP);
                        }
                    }
                }
                if block % CHECK_EVERY == 0 {
                    work.control.check()?;
                    for course in &mut courses {
                        if lanes_of::<_, R::Lane>(&course.best)[..subjects.len()]
                            .iter()
                            .all(|&best| recurrence.score(best.into()).is_none())
                        {
                            course.blocks = 0;
                        }
                    }
                }
            }
        }
        let lanes = courses.iter().flat_map(|course| &lanes_of::<_, R::Lane>(&course.best)[..subjects.len()]);
        Ok(lanes.map(|&best| recurrence.score(best.into())).collect())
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

/// Takes four columns at a time, for which the lookups' masks stay in registers.
#[inline(always)]
fn build_profile<S: Simd, L: Lane, const COLUMNS: usize>(
    simd: S,
    tables: &[([S::Vector; 2], Row<S, COLUMNS>)],
    columns: &[S::Vector; COLUMNS],
) {
    for (group, &columns) in columns.as_chunks::<4>().0.iter().enumerate() {
        for &(table, scores) in tables {
            for (score, column) in scores[4 * group..][..4].iter().zip(columns) {
                score.set(simd.high_byte::<L>(simd.lookup(table, column)));
            }
        }
    }
}
