//! Cuts tasks into units of work for one thread each, with the lanes as full as they can be.

use std::borrow::Cow;
use std::cmp::Reverse;
use std::collections::BTreeSet;
use std::ops::Range;

use swoop_simd::sweep::{self, BAND_ROWS, SweepKernel};
use swoop_simd::{ProfileSlice, SimdLevel};

use crate::bundle::MAX_SPAN;
use crate::database::{Segment, SequenceSet};
use crate::engine::{Precision, ScanContext, ScanTask, SubjectList};

/// Up to this length, neighbours in a protein database are alike enough to share a vector unexamined.
const COMMON_LENGTH: usize = 4096;
const _: () = assert!(MAX_SPAN <= COMMON_LENGTH, "no bundle may be cut");
/// Lanes hold a copy of their subjects, so longer ones are left to the pair kernel.
const MAX_LANE_LENGTH: usize = 1 << 16;
/// In cycles.
const MAX_COALESCED_COST: usize = 1 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum UnitKernel {
    /// One subject in each lane.
    Sweep(SweepKernel),
    /// One subject, with vectors along the query.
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
pub struct PlannedTask<'a> {
    pub task: &'a ScanTask<'a>,
    rows: ProfileSlice<'a>,
    kernel: SweepKernel,
}

impl<'a> PlannedTask<'a> {
    pub fn new(task: &'a ScanTask) -> Self {
        let kernel = match task.precision {
            Precision::Bound { strip_width, .. } if sweep::screen_suits(task.query.unique_rows) => {
                SweepKernel::Screen(strip_width)
            }
            Precision::ExactHigh => SweepKernel::Exact16,
            // Chance scores reach about five times the table's highest.
            _ if task.query.unique_rows.max_entry() > 21 => SweepKernel::Exact16,
            _ => SweepKernel::Exact8,
        };
        Self { task, rows: task.required_rows(), kernel }
    }

    /// For the pieces that have overflowed. No score that a search admits overflows 32 bits.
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

pub struct WorkUnit {
    pub method: UnitKernel,
    pub tasks: Vec<usize>,
    subjects: UnitSubjects,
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

    pub fn is_wanted(&self, task: &ScanTask, subject: u32) -> bool {
        match (&self.subjects, &task.subjects) {
            (UnitSubjects::Range(_), SubjectList::Range(range)) => range.contains(&subject),
            _ => true,
        }
    }
}

/// Joins neighbours that are too small to be handed to a thread alone. Two threads would else verify the same batch.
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

pub struct CpuPlanner<'a> {
    pub level: SimdLevel,
    pub context: ScanContext<'a>,
    pub planned: &'a [PlannedTask<'a>],
}

impl CpuPlanner<'_> {
    /// The costliest units come first.
    pub fn initial_units(&self) -> Vec<WorkUnit> {
        let (sequences, lanes) = (self.context.sequences, self.level.vector_bytes() as u32);
        let common_end = sequences.first_where(|subject| sequences.length(subject) > COMMON_LENGTH) / lanes * lanes;
        let (mut units, mut shared) = (Vec::new(), Vec::new());
        for (index, PlannedTask { task, .. }) in self.planned.iter().enumerate() {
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
            let uses_it =
                |(index, range): &&(usize, Range<u32>)| self.planned[*index].kernel == kernel && !range.is_empty();
            self.plan_shared(kernel, &shared.iter().filter(uses_it).cloned().collect::<Vec<_>>(), &mut units);
        }
        units.sort_by_key(|unit| Reverse(unit.cost));
        units
    }

    /// Units for the pieces that a narrower kernel could not score, by task.
    pub fn overflow_units(&self, overflows: Vec<Vec<Segment>>) -> Vec<WorkUnit> {
        let mut units = Vec::new();
        for (task, segments) in overflows.into_iter().enumerate() {
            self.plan_segments(task, segments, &mut units);
        }
        units.sort_by_key(|unit| Reverse(unit.cost));
        units
    }

    /// Tasks that want the same run of subjects share its transposition and its score profiles.
    fn plan_shared(&self, kernel: SweepKernel, ranges: &[(usize, Range<u32>)], units: &mut Vec<WorkUnit>) {
        let (lanes, method) = (kernel.lanes(self.level) as u32, UnitKernel::Sweep(kernel));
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
                let more = self.planned[*task].padded_rows();
                if rows + more > BAND_ROWS {
                    units.push(WorkUnit {
                        method,
                        tasks: Vec::new(),
                        subjects: UnitSubjects::Range(run.clone()),
                        cost: 0,
                    });
                    rows = 0;
                }
                rows += more;
                if let Some(unit) = units.last_mut() {
                    unit.tasks.push(*task);
                    unit.cost = longest * method.column_cost(self.level, rows);
                }
            }
        }
    }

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

    /// Groups pieces by length, and gives to the pair kernel those that would leave a vector mostly empty.
    fn plan_segments(&self, task: usize, mut segments: Vec<Segment>, units: &mut Vec<WorkUnit>) {
        segments.sort_by_key(|segment| Reverse(segment.len()));
        let kernel = self.planned[task].kernel;
        let (lanes, rows) = (kernel.lanes(self.level), self.planned[task].padded_rows());
        let (together, alone) =
            (UnitKernel::Sweep(kernel).column_cost(self.level, rows), UnitKernel::Pair.column_cost(self.level, rows));
        let mut rest = &segments[..];
        while !rest.is_empty() {
            let length = |at: usize| rest.get(at).map_or(0, |segment| segment.len());
            let mut peeled = 0;
            let peeling_pays = (1..=lanes.min(rest.len())).any(|count| {
                peeled += length(count - 1) * alone;
                // Peeling a whole vector's worth saves nothing while others wait to move up.
                (count < lanes || count == rest.len()) && peeled + length(count) * together < length(0) * together
            });
            let (method, count, column) =
                match (peeling_pays && !self.context.sequences.holds_bundles) || length(0) > MAX_LANE_LENGTH {
                    true => (UnitKernel::Pair, 1, alone),
                    false => (UnitKernel::Sweep(kernel), lanes.min(rest.len()), together),
                };
            units.push(WorkUnit {
                method,
                tasks: vec![task],
                subjects: UnitSubjects::List(rest[..count].to_vec()),
                cost: length(0) * column,
            });
            rest = &rest[count..];
        }
    }
}
