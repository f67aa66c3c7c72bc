//! Plans a scan for the CPU engine: cuts its tasks into work units for one thread each, with the lanes as full as they
//! can be.

use std::borrow::Cow;
use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::ops::Range;

use swoop_simd::sweep::{self, BAND_ROWS, SweepKernel};
use swoop_simd::{ProfileSlice, SimdLevel};

use crate::bundle::MAX_SPAN;
use crate::database::{Segment, SequenceSet};
use crate::engine::{ScanContext, ScanPrecision, ScanTask, SubjectList};

/// Up to this length, consecutive subjects of a protein database are so close in length that they share a vector
/// without further planning. Longer subjects may be split.
const COMMON_LENGTH: usize = 4096;
const _: () = assert!(MAX_SPAN <= COMMON_LENGTH, "no bundle may be cut");
/// The longest segment in a sweep. A sweep copies its subjects, so longer ones go to [`UnitKernel::Pair`].
const MAX_LANE_LENGTH: usize = 1 << 16;
/// The most cycles of work that [`coalesce`] joins into one group.
const MAX_COALESCED_COST: usize = 1 << 20;

/// The kernel that computes a work unit.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum UnitKernel {
    /// One subject in each lane.
    Sweep(SweepKernel),
    /// One subject in the tile kernel, with vectors along the query.
    Pair,
}

impl UnitKernel {
    /// Rough cycles for one subject column, from the kernels' instruction counts.
    fn column_cost(self, level: SimdLevel, rows: usize) -> usize {
        match self {
            Self::Pair => 7 * rows.div_ceil(level.vector_bytes() / 2) + 50 + rows / 16,
            Self::Sweep(SweepKernel::Screen(_)) => 5 * rows / 2 + 60,
            Self::Sweep(_) => 5 * rows + 60,
        }
    }
}

/// A task, and how it is to be computed.
pub struct PlannedCpuTask<'a> {
    pub task: &'a ScanTask<'a>,
    rows: ProfileSlice<'a>,
    kernel: SweepKernel,
}

impl<'a> PlannedCpuTask<'a> {
    pub fn new(task: &'a ScanTask) -> Self {
        let kernel = match task.precision {
            ScanPrecision::Bound { strip_width, .. } if sweep::can_screen(task.query.unique_rows) => {
                SweepKernel::Screen(strip_width)
            }
            ScanPrecision::ExactHigh => SweepKernel::Exact16,
            // Chance scores reach about five times the profile's highest entry.
            _ if task.query.unique_rows.max_entry() > 21 => SweepKernel::Exact16,
            _ => SweepKernel::Exact8,
        };
        Self { task, rows: task.required_rows(), kernel }
    }

    /// Moves to wider lanes, for the segments that have overflowed. No score that a search admits overflows 32 bits.
    pub fn widen(&mut self) {
        self.kernel = if self.kernel == SweepKernel::Exact8 { SweepKernel::Exact16 } else { SweepKernel::Exact32 };
    }

    pub fn sweep_query(&self) -> sweep::SweepQuery<'a> {
        sweep::SweepQuery { rows: self.rows, slack: self.task.slack(), min_score: self.task.min_score }
    }

    fn padded_rows(&self) -> usize {
        self.kernel.padded_rows(self.rows.len())
    }
}

enum UnitSubjects {
    /// Consecutive subjects, of which a task may want only some.
    Range(Range<u32>),
    List(Vec<Segment>),
}

/// One call of a kernel: some tasks against at most one vector of subjects.
pub struct WorkUnit {
    pub kernel: UnitKernel,
    /// Indices among the scan's tasks.
    pub tasks: Vec<usize>,
    subjects: UnitSubjects,
    /// Estimated cycles.
    cost: usize,
}

impl WorkUnit {
    pub fn segments(&self, sequences: SequenceSet) -> Cow<'_, [Segment]> {
        match &self.subjects {
            UnitSubjects::Range(run) => {
                let mut segments = Vec::with_capacity(run.len());
                for subject in run.clone() {
                    segments.push(sequences.whole_segment(subject));
                }
                Cow::Owned(segments)
            }
            UnitSubjects::List(segments) => Cow::Borrowed(segments),
        }
    }

    /// Whether a task asked for this subject of the unit. A unit that tasks share may hold others too.
    pub fn is_wanted(&self, task: &ScanTask, subject: u32) -> bool {
        match (&self.subjects, &task.subjects) {
            (UnitSubjects::Range(_), SubjectList::Range(range)) => range.contains(&subject),
            _ => true,
        }
    }
}

/// Groups consecutive units that are too small to be handed to a thread alone. Otherwise two threads would verify the
/// same part of the database.
pub fn coalesce(mut units: &[WorkUnit]) -> impl Iterator<Item = &[WorkUnit]> {
    let total: usize = units.iter().map(|unit| unit.cost).sum();
    let max_cost = (total / (8 * rayon::current_num_threads())).min(MAX_COALESCED_COST);
    std::iter::from_fn(move || {
        let mut cost = 0;
        let fits = |unit: &&WorkUnit| {
            cost += unit.cost;
            cost <= max_cost
        };
        units.split_off(..units.iter().take_while(fits).count().max(1))
    })
}

/// Makes the work units of one scan.
pub struct CpuPlanner<'a> {
    pub level: SimdLevel,
    pub context: ScanContext<'a>,
    pub planned: &'a [PlannedCpuTask<'a>],
}

impl CpuPlanner<'_> {
    /// The units that cover every task, costliest first.
    pub fn initial_units(&self) -> Vec<WorkUnit> {
        let sequences = self.context.sequences;
        let lanes = self.level.vector_bytes() as u32;
        let common_end = sequences.first_where(|subject| sequences.length(subject) > COMMON_LENGTH) / lanes * lanes;
        let mut units = Vec::new();
        let mut shared = Vec::new();
        for (index, PlannedCpuTask { task, .. }) in self.planned.iter().enumerate() {
            let listed: Vec<Segment> = match &task.subjects {
                SubjectList::Range(range) => {
                    let split = common_end.clamp(range.start, range.end);
                    shared.push((index, range.start..split));
                    (split..range.end).map(|subject| sequences.whole_segment(subject)).collect()
                }
                SubjectList::List(list) => list.clone(),
            };
            self.plan_segments(index, self.split_long(task, listed), &mut units);
        }
        for kernel in BTreeSet::from_iter(self.planned.iter().map(|task| task.kernel)) {
            let uses_kernel =
                |(index, range): &&(usize, Range<u32>)| self.planned[*index].kernel == kernel && !range.is_empty();
            self.plan_shared(kernel, &shared.iter().filter(uses_kernel).cloned().collect::<Vec<_>>(), &mut units);
        }
        units.sort_by_key(|unit| Reverse(unit.cost));
        units
    }

    /// The units for the segments that overflowed a narrower kernel. `overflows` has a list for each task.
    pub fn overflow_units(&self, overflows: Vec<Vec<Segment>>) -> Vec<WorkUnit> {
        let mut units = Vec::new();
        for (task, segments) in overflows.into_iter().enumerate() {
            self.plan_segments(task, segments, &mut units);
        }
        units.sort_by_key(|unit| Reverse(unit.cost));
        units
    }

    /// Adds units for ranges of subjects. Tasks that want the same vector of subjects share a unit, and so its
    /// transposition and its score profiles.
    fn plan_shared(&self, kernel: SweepKernel, ranges: &[(usize, Range<u32>)], units: &mut Vec<WorkUnit>) {
        let lanes = kernel.lanes(self.level) as u32;
        let kernel = UnitKernel::Sweep(kernel);
        let mut runs: Vec<Range<u32>> =
            ranges.iter().map(|(_, range)| range.start / lanes..range.end.div_ceil(lanes)).collect();
        runs.sort_by_key(|runs| runs.start);
        let mut next = 0;
        for run in runs.into_iter().flatten() {
            if run < next {
                continue;
            }
            next = run + 1;
            let run = run * lanes..next * lanes;
            let longest = self.context.sequences.length(run.end - 1);
            let mut rows = BAND_ROWS;
            for (task, _) in ranges.iter().filter(|(_, range)| range.start < run.end && run.start < range.end) {
                let task_rows = self.planned[*task].padded_rows();
                if rows + task_rows > BAND_ROWS {
                    units.push(WorkUnit {
                        kernel,
                        tasks: Vec::new(),
                        subjects: UnitSubjects::Range(run.clone()),
                        cost: 0,
                    });
                    rows = 0;
                }
                rows += task_rows;
                if let Some(unit) = units.last_mut() {
                    unit.tasks.push(*task);
                    unit.cost = longest * kernel.column_cost(self.level, rows);
                }
            }
        }
    }

    /// Splits long segments into shorter ones that overlap by the query's `max_span`.
    fn split_long(&self, task: &ScanTask, segments: Vec<Segment>) -> Vec<Segment> {
        if segments.iter().all(|segment| segment.len() <= COMMON_LENGTH) {
            return segments;
        }
        // Long enough to waste little on overlaps, and short enough to give every thread full vectors.
        let max_span = task.query.max_span(self.context.gaps);
        let total: usize = segments.iter().map(|segment| segment.len()).sum();
        let share = total / (2 * rayon::current_num_threads() * self.level.vector_bytes());
        let length = share.max(4 * max_span.unwrap_or(0)).clamp(COMMON_LENGTH, MAX_LANE_LENGTH);
        let length = match max_span {
            Some(max_span) if max_span > length / 2 => 8 * max_span,
            _ => length,
        };
        segments.into_iter().flat_map(|segment| segment.split(max_span, length)).collect()
    }

    /// Adds units for one task's segments, grouped by length. Those that would leave a vector mostly empty go to
    /// [`UnitKernel::Pair`].
    fn plan_segments(&self, task: usize, mut segments: Vec<Segment>, units: &mut Vec<WorkUnit>) {
        segments.sort_by_key(|segment| Reverse(segment.len()));
        let kernel = self.planned[task].kernel;
        let lanes = kernel.lanes(self.level);
        let rows = self.planned[task].padded_rows();
        let (sweep_cost, pair_cost) =
            (UnitKernel::Sweep(kernel).column_cost(self.level, rows), UnitKernel::Pair.column_cost(self.level, rows));
        let mut rest = &segments[..];
        while !rest.is_empty() {
            let length = |at: usize| rest.get(at).map_or(0, |segment| segment.len());
            // Whether it is cheaper to score the longest few segments one by one, and sweep the rest.
            let mut peeled = 0;
            let peeling_pays = (1..=lanes.min(rest.len())).any(|count| {
                peeled += length(count - 1) * pair_cost;
                // Taking out a whole vector's worth saves nothing if more segments would fill its lanes.
                (count < lanes || count == rest.len()) && peeled + length(count) * sweep_cost < length(0) * sweep_cost
            });
            let (kernel, count, column_cost) =
                match (peeling_pays && !self.context.sequences.holds_bundles) || length(0) > MAX_LANE_LENGTH {
                    true => (UnitKernel::Pair, 1, pair_cost),
                    false => (UnitKernel::Sweep(kernel), lanes.min(rest.len()), sweep_cost),
                };
            units.push(WorkUnit {
                kernel,
                tasks: vec![task],
                subjects: UnitSubjects::List(rest[..count].to_vec()),
                cost: length(0) * column_cost,
            });
            rest = &rest[count..];
        }
    }
}
